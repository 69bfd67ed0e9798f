"""What all plots share: colours, the frame and the legend."""

from typing import Any

from matplotlib.axes import Axes

from rydqutip.model import checks

#: The palette of Okabe and Ito, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#F0E442")
#: Markers to go with the colours, so that print in grey works too.
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
# The usual jump channels look the same in every plot.
_USUAL = {"localisation": 0, "detection": 2, "scattering": 4, "output": 3}


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    """Return ``ax``, or the axes of a new figure of ``size`` inches."""
    if ax is not None:
        return checks.instance("ax", ax, Axes, "one Matplotlib Axes")
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def legend_above(ax: Axes, columns: int = 3, **options: Any) -> None:
    """Put the legend above the axes, where it hides no data."""
    look: dict[str, Any] = {"frameon": False, "fontsize": "small", "columnspacing": 1.0} | options
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, **look)


def shade_errors(ax: Axes, x: Any, y: Any, errors: Any, colour: str, step: Any = None) -> None:
    """Shade one standard error to either side of a curve."""
    ax.fill_between(x, y - errors, y + errors, color=colour, alpha=0.25, linewidth=0, step=step)


def channel_style(name: str, channels: tuple[str, ...]) -> int:
    """Return the place in `COLOURS` and `MARKERS` of one of a result's jump channels."""
    if name in _USUAL:
        return _USUAL[name]
    spare = [style for style in range(len(COLOURS)) if style not in _USUAL.values()]
    return spare[[other for other in channels if other not in _USUAL].index(name) % len(spare)]


def literal(text: Any) -> str:
    """Return a user's name so that Matplotlib does not take its dollar signs for mathematics."""
    return str(text).replace("$", r"\$")
