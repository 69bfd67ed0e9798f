"""Where the control photon goes."""

from matplotlib.axes import Axes

from rydqutip.model import checks
from rydqutip.plot.style import COLOURS, axes, channel_style, literal
from rydqutip.records import Estimate
from rydqutip.solvers.results import Result

_OUTPUT = {"cavity": "leaves the cavity", "free_space": "leaves the cloud forward"}


def loss_budget(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the efficiency and each loss as bars. They sum to 1.

    Parameters
    ----------
    result : Result
        From any solver. Sampled figures get their standard errors.
    ax : Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import rydqutip as rq
    >>> ax = rq.plot.loss_budget(rq.solve(rq.example_device("cavity")))
    >>> round(float(sum(bar.get_width() for bar in ax.patches)), 5)
    1.0
    """
    checks.instance("result", result, Result, "the result of a solver, such as that of solve")
    names = {"output": _OUTPUT[result.device.kind], "scattering": "spontaneous emission"}
    bars = [
        (
            f"efficiency\n(threshold {result.device.readout.threshold})",
            result.efficiency,
            "detection",
        )
    ]
    for channel, loss in sorted(result.losses.items(), key=lambda item: -item[1]):
        bars.append(
            (
                f"loss: {channel}" + (f"\n({names[channel]})" if channel in names else ""),
                loss,
                channel,
            )
        )
    ax = axes(ax, (6.4, 1.2 + 0.55 * len(bars)))
    for row, (_, value, channel) in enumerate(bars):
        error = value.error if isinstance(value, Estimate) else None
        colour = COLOURS[channel_style(channel, tuple(result.losses))]
        bar = ax.barh(row, value, xerr=error, color=colour, capsize=3)
        ax.bar_label(bar, [f"{value:.3g}" if error is None else str(value)], padding=4)
    ax.set_yticks(range(len(bars)), [literal(label) for label, _, _ in bars])
    ax.set_xticks([0, 0.2, 0.4, 0.6, 0.8, 1])
    # The room beyond 1 is for the numbers.
    ax.set(
        xlabel="probability for one control photon", xlim=(0, 1.25), ylim=(len(bars) - 0.5, -0.5)
    )
    return ax
