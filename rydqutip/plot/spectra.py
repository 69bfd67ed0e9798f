"""Figures against the frequency of the light."""

import numpy as np
from matplotlib.axes import Axes

from rydqutip.model import checks
from rydqutip.plot.style import COLOURS, Units, axes, legend_above
from rydqutip.solvers.exact.efficiency_spectrum import EfficiencySpectrum


def efficiency_spectrum(
    spectrum: EfficiencySpectrum, *, laboratory: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw the efficiency against the control photon's detuning, with its peak and bandwidth.

    Parameters
    ----------
    spectrum : EfficiencySpectrum
        From `rydqutip.efficiency_spectrum`.
    laboratory : bool
        Whether the device is in the units of `rydqutip.lab`. The axes then say µs, µm and MHz.
    ax : Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import rydqutip as rq
    >>> import numpy as np
    >>> spectrum = rq.efficiency_spectrum(rq.example_device("cavity"), np.linspace(-1, 1, 41))
    >>> rq.plot.efficiency_spectrum(spectrum).get_ylabel()
    'efficiency'
    """
    checks.instance("spectrum", spectrum, EfficiencySpectrum, "a result of efficiency_spectrum")
    units, order = Units.of(spectrum.device, laboratory), np.argsort(spectrum.frequencies)
    ax = axes(ax)
    ax.plot(
        spectrum.frequencies[order] / units.turn,
        spectrum.efficiency[order],
        color=COLOURS[0],
        marker="o" if len(order) < 30 else "",
        label="the device's pulse" if spectrum.pulsed else "monochromatic photon",
    )
    if spectrum.frequencies.min() <= spectrum.peak_frequency <= spectrum.frequencies.max():
        width = f"FWHM {spectrum.bandwidth / units.turn:.3g} {units.frequency}"
        label = f"{'monochromatic ' * spectrum.pulsed}peak {spectrum.peak_efficiency:.3g}, {width}"
        peak = spectrum.peak_frequency / units.turn, spectrum.peak_efficiency
        ax.plot(*peak, "D", color=COLOURS[3], label=label)
    ax.set(xlabel=f"detuning of the control photon ({units.frequency})", ylabel="efficiency")
    ax.set_ylim(bottom=0)
    legend_above(ax, 2)
    return ax
