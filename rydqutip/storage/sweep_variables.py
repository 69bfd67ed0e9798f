"""The names and values that a stored sweep uses. Workers need these, but not xarray."""

#: One point's values by variable. None is an undefined number.
Row = dict[str, float | bool | str | None]

#: The values of the variable "status".
DONE, FAILED, PENDING = "done", "failed", "pending"
#: The variables that hold matched values, by the parameter's dotted name.
MATCHED = {"probe.flux": "flux", "control.two_photon_detuning": "two_photon_detuning"}
#: With a channel's name after it, the variable that holds a loss.
LOSS = "loss_"
#: With a dotted name after it, the variable that holds an optimised value.
TUNED = "tuned_"
