"""Warnings about settings that a device accepts, since a later change may make sense of them."""

from rydqutip.errors import warn
from rydqutip.model.device import Transistor
from rydqutip.model.numeric_scheme import level_wavenumbers

_TABLES = ("control", "probe")


def warn_of_doubtful_settings(device: Transistor) -> None:
    """Give a `PhysicsWarning` for each setting that has no effect, or contradicts another."""
    _check_motion(device)
    for key in (f"{table}.drive_waist" for table in _TABLES):
        if device.value(key) is not None and not device.atoms.positions[:, :2].any():
            warn(f"{key} has no effect: every atom is on the beam's axis", [key])
    for name in device.scheme.ambiguous_channels:
        warn(
            f"the figure loss_{name} stands both for the channel {name!r} and for the standard "
            "error of another; read the result's losses, or rename the channel"
        )


def _check_motion(device: Transistor) -> None:
    velocities = device.atoms.velocities
    shifted = [table for table in _TABLES if level_wavenumbers(device, table).any()]
    if velocities is None:
        if shifted:
            keys = [f"{shifted[0]}.wavenumber", f"{shifted[0]}.drive_wavenumber"]
            warn(
                f"{' and '.join(keys)} have no effect: the atoms are at rest. Give "
                "atoms.velocities or atoms.velocity_spread",
                ["atoms.velocity_spread", *keys],
            )
        return
    if velocities.any() and not shifted:
        keys = [f"{t}.{name}" for t in _TABLES for name in ("wavenumber", "drive_wavenumber")]
        warn(
            "the atoms' velocities have no effect: every wavenumber is zero, so there is no "
            f"Doppler shift. Give {', '.join(keys)}",
            keys,
        )
    # In free space the order in which the light meets the atoms fixes its direction.
    for table in _TABLES if device.kind == "free_space" else ():
        backward = table == "probe" and device.probe.counterpropagating
        key = f"{table}.wavenumber"
        if device.value(key) * (-1 if backward else 1) < 0:
            cause = " (see probe.counterpropagating)" if table == "probe" else ""
            warn(
                f"{key} is {device.value(key):g}, but the {table} runs toward "
                f"{'−' if backward else '+'}z{cause}; check the signs of the wavenumbers",
                [key],
            )
