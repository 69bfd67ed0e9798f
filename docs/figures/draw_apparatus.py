"""Draw apparatus.svg, beside this file: python docs/figures/draw_apparatus.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Arc, Circle, Wedge

from rydqutip.plot.style import COLOURS

PROBE, CONTROL, CLICK, GREY = COLOURS[0], COLOURS[3], COLOURS[2], "0.35"


def label(ax, x, y, text, colour="black", ha="center", **style):
    ax.text(x, y, text, color=colour, ha=ha, va="center", linespacing=1.15, **style)


def arrow(ax, start, end, colour, width=1.5, heads="-|>", **style):
    look = {"arrowstyle": heads, "color": colour, "lw": width, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", end, start, arrowprops=look | {"mutation_scale": 9 + 2 * width} | style)


def wavy(ax, start, end, colour):
    """Draw a photon that is emitted spontaneously."""
    start, step = complex(*start), complex(*end) - complex(*start)
    along = np.linspace(0, abs(step) - 2.2, 200)
    waves = max(round(along[-1] / 1.8), 1)
    path = start + (along + 0.45j * np.sin(2 * np.pi * waves * along / along[-1])) * step / abs(
        step
    )
    ax.plot(path.real, path.imag, color=colour, lw=1)
    arrow(ax, (path[-1].real, path[-1].imag), end, colour, 1)


def pulse(ax, x, y):
    """Draw the control photon on its way to the right."""
    along = np.linspace(-5, 5, 300)
    ax.plot(x + along, y + 1.7 * np.exp(-(along**2) / 6) * np.cos(5 * along), color=CONTROL, lw=1.2)
    arrow(ax, (x + 5, y), (x + 8, y), CONTROL, 1.2)


def cloud(ax, centre, widths, count, radius):
    """Draw the atoms, with one excitation and the atoms that it blockades."""
    offsets = np.random.default_rng(3).normal(size=(count, 2))
    atoms = centre + widths * offsets[np.hypot(*offsets.T) < 2.1]
    blocked = np.hypot(*(atoms - centre).T) < radius
    ax.add_patch(Circle(centre, radius, fc=(CONTROL, 0.13), ec=CONTROL, ls="--", lw=0.9, zorder=3))
    ax.scatter(*atoms.T, s=6, c=np.where(blocked, "black", "0.65"), lw=0, zorder=3)
    ax.scatter(*centre, s=55, color=CONTROL, ec="white", zorder=4)


def plate(ax, x, y, slope, colour):
    """Draw a mirror or a beam splitter."""
    ax.plot([x - 1.7, x + 1.7], [y - 1.7 * slope, y + 1.7 * slope], color=colour, lw=3, zorder=5)


def free_space(ax):
    beam, reference = 69, 53
    label(ax, 0, 84, "a   In free space, with a nulled detector", ha="left", weight="bold")
    arrow(ax, (0, beam), (29, beam), PROBE, 2.5)
    ax.plot([28, 78], [beam, beam], color=PROBE, lw=2.5, alpha=0.3)
    arrow(ax, (62, beam), (75, beam), PROBE, 1.2)
    label(ax, 0, beam + 2.6, "probe, $F$", PROBE, "left")
    label(ax, 68.5, beam - 2.8, r"$\sqrt{F}\,M$", PROBE)
    pulse(ax, 22, beam + 4)
    label(ax, 22, beam + 8, "control photon", CONTROL)

    cloud(ax, (46, beam), (7.2, 2.3), 330, 3.8)
    wavy(ax, (48.5, beam + 2), (55, beam + 9), PROBE)
    label(ax, 56, beam + 9.6, "scattered probe photons\nlocalise the excitation", PROBE, "left")
    ax.plot([46, 42], [beam, beam + 6.5], color=CONTROL, lw=0.7, zorder=3)
    label(ax, 41.5, beam + 9, "stored\nexcitation", CONTROL)
    ax.plot([48.4, 53], [beam - 3, beam - 7.5], color=CONTROL, lw=0.7)
    label(ax, 53.5, beam - 8.5, "blockaded atoms", CONTROL, "left")
    for x, colour in ((38, PROBE), (42, CONTROL)):
        arrow(ax, (x, beam - 11.5), (x, beam - 5.2), colour, 3.5)
    label(ax, 36, beam - 9, r"drives $\Omega_p$, $\Omega_c$", ha="right")

    ax.plot([13, 13, 78, 78], [beam, reference, reference, beam], color=PROBE, lw=1)
    arrow(ax, (20, reference), (24, reference), PROBE, 1)
    label(ax, 46, reference - 2.3, "reference beam: cancels the probe of the empty cloud", PROBE)
    for x, slope in ((13, -1), (78, 1)):
        plate(ax, x, beam, slope, COLOURS[5])
        plate(ax, x, reference, slope, GREY)
    arrow(ax, (78, beam), (91.5, beam), CLICK, 1.5)
    ax.add_patch(Wedge((92, beam), 3, -90, 90, color=CLICK))
    label(ax, 94, beam + 5, "clicks", CLICK)
    label(ax, 89.5, beam - 6, r"$\sqrt{F}\,(M-M^0)$", CLICK)


def cavity(ax):
    axis = 22
    label(ax, 0, 43, "b   In a cavity", ha="left", weight="bold")
    along = np.linspace(17.3, 36.7, 50)
    width = 3.2 * np.hypot(1, (along - 27) / 7)
    ax.fill_between(along, axis - width, axis + width, color=PROBE, alpha=0.13, lw=0)
    ax.add_patch(Arc((32, axis), 32, 32, theta1=152, theta2=208, color=COLOURS[5], lw=3))
    ax.add_patch(Arc((22, axis), 32, 32, theta1=-28, theta2=28, color=GREY, lw=5))
    cloud(ax, (27, axis), (2.7, 2.2), 130, 2.4)
    pulse(ax, 5, axis + 7)
    label(ax, 0, axis + 11, "control photon", CONTROL, "left")
    arrow(ax, (0, axis + 0.5), (15, axis + 0.5), PROBE, 2.5)
    label(ax, 0, axis + 3, "probe, $F$", PROBE, "left")
    arrow(ax, (15, axis - 2.8), (0, axis - 2.8), PROBE, 1.2)
    label(ax, 0, axis - 7.5, "$\\sqrt{F}\\,M$, to\nthe detector", PROBE, "left")
    for x, colour in ((25, PROBE), (29, CONTROL)):
        arrow(ax, (x, axis - 12), (x, axis - 5.7), colour, 3.5)
    label(ax, 27, axis - 14.5, r"drives $\Omega_p$, $\Omega_c$")
    wavy(ax, (28, axis + 2), (31, axis + 12), PROBE)


def levels(ax):
    left, right, ground, middle, top = 59, 86, 3, 17.5, 32
    label(ax, 46, 43, "c   The levels of each atom", ha="left", weight="bold")

    def level(x, y, colour="black", **style):
        ax.plot([x - 5, x + 5], [y, y], **{"color": colour, "lw": 2} | style)

    ax.plot([left - 5, right + 5], [ground, ground], color="black", lw=2)
    label(ax, left - 8, ground, r"$|g\rangle$")
    label(ax, left, ground - 2.6, "probe branch", PROBE)
    label(ax, right, ground - 2.6, "control branch", CONTROL)

    for y, name in ((middle, r"$|e_p\rangle$"), (top, r"$|r_p\rangle$")):
        level(left, y)
        label(ax, left - 8, y, name)
    arrow(ax, (left - 1, ground), (left - 1, middle), PROBE)
    arrow(ax, (left - 1, middle), (left - 1, top), PROBE, 3.5, "<|-|>")
    label(ax, left - 2.3, (ground + middle) / 2, "probe", PROBE, "right")
    label(ax, left - 2.8, (middle + top) / 2, r"$\Omega_p$", PROBE, "right")
    wavy(ax, (left + 3.5, middle - 0.4), (left + 3.5, ground + 0.3), GREY)
    label(ax, left + 6.5, (ground + middle) / 2, r"$\gamma_p$", GREY)
    level(left, top + 6, CONTROL, ls=(0, (3, 1.5)), lw=1.5)
    arrow(ax, (left + 3.5, top), (left + 3.5, top + 6), CONTROL, 1)
    label(ax, left + 6, top + 3.4, "shift $V$ near an\natom in $|r\\rangle$", CONTROL, "left")

    for y, gap, name, detuning in ((middle, 4.5, "e", r"\Delta"), (top, 2.5, "r", r"\delta")):
        level(right, y - 1.5 + gap)
        level(right, y - 1.5, GREY, ls=":", lw=1)
        label(ax, right + 8.5, y - 0.7 + gap, rf"$|{name}\rangle$")
        arrow(
            ax,
            (right - 4.5, y - 1.5),
            (right - 4.5, y - 1.5 + gap),
            GREY,
            0.7,
            "|-|",
            mutation_scale=1.5,
        )
        label(ax, right - 6.5, y - 1.7 + gap / 2, f"${detuning}$", GREY)
    arrow(ax, (right - 1, ground), (right - 1, middle - 1.5), CONTROL)
    arrow(ax, (right - 1, middle - 1.5), (right - 1, top - 1.5), CONTROL, 3.5, "<|-|>")
    label(ax, right - 2.3, (ground + middle) / 2 - 1, "control\nphoton", CONTROL, "right")
    label(ax, right - 2.8, (middle + top) / 2 + 0.5, r"$\Omega_c$", CONTROL, "right")
    wavy(ax, (right + 3.5, middle + 2.6), (right + 3.5, ground + 0.3), GREY)
    label(ax, right + 6, (ground + middle) / 2, r"$\gamma$", GREY)


def main():
    plt.rcParams.update({"font.size": 10, "svg.hashsalt": "apparatus"})
    figure = plt.figure(figsize=(7.4, 6.4))
    ax = figure.add_axes((0, 0, 1, 1), xlim=(-2, 102), ylim=(-3, 87), aspect="equal")
    ax.set_axis_off()
    for panel in (free_space, cavity, levels):
        panel(ax)
    figure.savefig(
        Path(__file__).with_name("apparatus.svg"), metadata={"Date": None, "Creator": None}
    )


if __name__ == "__main__":
    main()
