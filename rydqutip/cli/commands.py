"""The commands. The package's public names load each solver only when it is used."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import rydqutip as rq
from rydqutip.cli import printing, values
from rydqutip.cli.console import Console
from rydqutip.errors import ConvergenceError, InputError
from rydqutip.files.run_file import RunFile
from rydqutip.lab import names
from rydqutip.lab.sweep_reports import model_units
from rydqutip.model.device import Transistor, unset_keys
from rydqutip.solvers.registry import choose_solver, solvers_with
from rydqutip.solvers.results import Result
from rydqutip.storage.disk import as_path, claim
from rydqutip.storage.sweep_variables import DONE, MATCHED

SAMPLING = solvers_with("ntraj")


def run(arguments: Namespace, console: Console) -> None:
    """Solve one device."""
    solver = arguments.solver
    if arguments.stop_at_threshold and solver != "trajectories":
        raise InputError(f"--stop-at-threshold needs --solver trajectories, but it is {solver}")
    picture = None if arguments.plot is None else _check_plot(arguments)
    output = _check_output(arguments)
    file, device = _read(arguments, console)
    options = _sampling(arguments, console)
    options["workers"] = arguments.workers
    if arguments.stop_at_threshold:
        options["stop_at_threshold"] = True
    result = choose_solver(device, solver).run(device, **options)

    if arguments.json:
        console.show_json(printing.as_json(result.to_dict(), result, file))
    else:
        console.show(result if file.laboratory_key is None else printing.laboratory(result, file))
    _save(result, output, arguments)
    if picture is not None:
        from rydqutip.cli.figure import draw

        draw(result, picture, laboratory=file.laboratory_key is not None)
        console.say(f"wrote {picture}")


def optimize(arguments: Namespace, console: Console) -> None:
    """Tune one device."""
    output = _check_output(arguments)
    file, device = _read(arguments, console)
    best = rq.optimize(device, **values.tuning(arguments, file), workers=arguments.workers)
    if arguments.json:
        console.show_json(printing.as_json(best.to_dict(), best.result, file))
        if best.on_bounds or not best.converged:
            console.say(f"warning: the optimiser {best.message}")
    elif file.laboratory_key is None:
        console.show(best)
    else:
        console.show(f"{printing.laboratory(best.result, file)}\n{console.explain(best.message)}")
    _save(best.result, output, arguments)


def sweep(arguments: Namespace, console: Console) -> None:
    """Solve a device on a grid."""
    grid = values.grid(arguments.vary)
    file, device = _read(arguments, console)
    tuning = values.tuning(arguments, file)
    if tuning or arguments.optimize:
        tuning["vary"] = _tuned(tuning.get("vary"), list(grid), device)
    axes = {key: values.axis(typed) for key, typed in grid.items()}
    units = {key: unit for key, (_, unit) in axes.items() if unit is not None}
    labels = {key: labels for key, (labels, _) in axes.items()}
    if file.laboratory_key is not None:
        units |= model_units(tuning.get("vary", []))
    dataset = rq.sweep(
        device,
        labels,
        optimize=tuning or None,
        solver=arguments.solver,
        output=arguments.output,
        overwrite=arguments.overwrite,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
        build=_builder(file, device, labels, grid),
        units=units,
        **_sampling(arguments, console),
    )
    if not (dataset["status"] == DONE).any():
        raise ConvergenceError(f"every point failed; {arguments.output} holds the reasons")
    console.show(printing.SweepTable(dataset, list(grid), list(tuning.get("vary", [])), file))
    if "on_bounds" in dataset and (bounded := int((dataset["on_bounds"] != "").sum())):
        console.say(f"warning: the optimiser stopped on a bound at {bounded} of the points")
    console.say(f"wrote {arguments.output}")


def paper(arguments: Namespace, console: Console) -> None:
    """Recompute the paper's figures."""
    from rydqutip.paper import reproduce

    reproduce(arguments.output, arguments.figure, quick=arguments.quick, workers=arguments.workers)
    console.say(f"wrote the figures and their data to {arguments.output}")


def _read(arguments: Namespace, console: Console) -> tuple[RunFile, Transistor]:
    file = RunFile.read(arguments.file)
    device = file.device()
    if file.laboratory_key is not None:
        console.explain = lambda message: names.explain(message, device.kind)
    return file, device


def _sampling(arguments: Namespace, console: Console) -> dict[str, Any]:
    """Return the arguments of a solver that samples, as far as they were given."""
    given = {"ntraj": arguments.ntraj, "seeds": arguments.seed}
    given = {name: value for name, value in given.items() if value is not None}
    if given and arguments.solver not in SAMPLING:
        console.say(f"warning: --ntraj and --seed have no effect on the {arguments.solver} solver")
        return {}
    return given


def _writable(flag: str, name: str) -> Path:
    """Find out before the work, not after it, that a file cannot be written."""
    path = as_path(flag, name)
    with claim(flag, path):
        return path


def _check_plot(arguments: Namespace) -> Path:
    if arguments.solver not in SAMPLING:
        raise InputError(
            f"--plot draws jumps, so it needs --solver {' or '.join(SAMPLING)}, but the solver "
            f"is {arguments.solver}"
        )
    from rydqutip.cli.figure import check_format

    path = _writable("--plot", arguments.plot)
    check_format(path)
    return path


def _check_output(arguments: Namespace) -> Path | None:
    if arguments.output is None:
        return None
    path = _writable("--output", arguments.output)
    if path.exists() and not arguments.overwrite:
        raise InputError(f"--output {path} exists; choose another file, or add --overwrite")
    return path


def _save(result: Result, path: Path | None, arguments: Namespace) -> None:
    if path is not None:
        rq.save(result, path, overwrite=arguments.overwrite)


def _tuned(asked: dict[str, Any] | None, swept: list[str], device: Transistor) -> Any:
    """Return what to optimise at each point, which leaves the swept parameters alone."""
    fixed = {names.parameter_of(key): key for key in swept}
    for parameter in fixed.keys() & (asked or {}).keys():
        raise InputError(f"{fixed[parameter]} cannot be given to both --vary and --tune")
    free = [key for key in unset_keys(device.replace(dict.fromkeys(MATCHED))) if key not in fixed]
    if not (asked or free):
        raise InputError("--optimize has nothing left to tune; name a parameter with --tune")
    return asked or free


def _builder(
    file: RunFile, device: Transistor, labels: dict[str, list[Any]], typed: dict[str, list[Any]]
) -> Callable[[dict[str, Any]], Transistor] | None:
    """Return what makes each point's device, or None if ``device.replace`` knows every key."""
    natural = file.laboratory_key is None
    own = [key for key in typed if natural and _is_parameter(device, key)]
    given = {key: dict(zip(labels[key], typed[key], strict=True)) for key in typed}

    def build(point: dict[str, Any]) -> Transistor:
        point = {key: given[key][label] for key, label in point.items()}
        others = {key: value for key, value in point.items() if key not in own}
        return file.device(others).replace({key: point[key] for key in own})

    return None if own == list(typed) and labels == typed else build


def _is_parameter(device: Transistor, key: str) -> bool:
    try:
        device.value(key)
    except InputError:
        return False
    return True
