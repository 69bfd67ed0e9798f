"""The reproduction of the paper's figures, on a few atoms; the quick run is a long test."""

import importlib.util
import shutil
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import rydqutip as rq
from rydqutip.paper import cases, data, figures, reproduce, reproduction
from rydqutip.studies.sweeps import dispatch

TINY = cases.Size(
    "quick",
    count=12,
    ntraj=20,
    grids={
        "cavity": cases.Grids(("gaussian_3d",), (10,), (0.5, 1), (30,), 0.5),
        "free_space": cases.Grids(("gaussian_1d",), (4, 8), (1, 2), (0.01,), 1),
    },
)
# One figure of each kind that needs no optimiser.
CHEAP = [2, 3]


def tiny_run(folder, numbers, size=TINY):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reproduction, "QUICK", size)
        return reproduce(folder, numbers, quick=True, workers=1, progress=False)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "new" / "folder"
    return folder, tiny_run(folder, CHEAP)


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quick")
    return folder, reproduce(folder, quick=True)


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "copy")


@pytest.fixture
def unsaved(monkeypatch):
    """Rendering takes longer than all else here."""
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def check_files_and_labels(folder, drawn):
    for number, figure in drawn.items():
        assert (folder / f"figure_{number}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"figure_{number}.pdf").read_bytes().startswith(b"%PDF")
        assert list(folder.glob(f"figure_{number}*.nc"))
        assert figure.get_suptitle().startswith("quick run")
        assert "failed" not in figure.get_suptitle()
        assert figure.axes[0].get_xlabel() and figure.axes[0].get_ylabel()
        key = figure.legends[0] if figure.legends else figure.axes[0].get_legend()
        assert key.get_window_extent().width < figure.bbox.width


def test_every_figure_is_saved_with_its_data_and_labelled(finished):
    assert list(finished[1]) == CHEAP
    check_files_and_labels(*finished)


def test_the_full_grids_are_the_papers():
    cavity, free = cases.FULL.grids["cavity"], cases.FULL.grids["free_space"]
    devices = [cases.paper_device("cavity", "ring", c, 0.5) for c in cavity.strengths]
    assert [(d.control.cooperativity, d.control.detuning, d.control.drive) for d in devices] == [
        *((c, 180, 5) for c in (10, 20, 50, 100)),
        (1000, 4 * 1000 / 5, 20),
        (5000, 4 * 5000 / 5, 45),
    ]
    assert [d.probe.cooperativity for d in devices] == [10, 20, 50, 100, 20, 20]
    for depth in free.strengths:
        device = cases.paper_device("free_space", "gaussian_1d", depth, 2)
        assert device.control.detuning == 4 * depth == 40 * device.control.drive
        assert device.atoms.count == cases.FULL.count == 1000 and not device.probe.light_shift
        assert figures.estimated_rate("free_space", depth) == pytest.approx(depth / 40**2)


@pytest.mark.long
def test_each_figure_optimises_what_its_caption_says(quick):
    folder, _ = quick
    at = {"geometry": "gaussian_3d", "cooperativity": 10, "blockade": 0.5}
    matched, tuned, scan = (
        rq.load(folder / f"figure_{name}.nc").sel(at) for name in ("3_matched", "4", "3_scan")
    )
    assert matched.absorption > tuned.absorption and tuned.efficiency > matched.efficiency
    assert (scan.absorption < matched.absorption).all()
    point = rq.load(folder / "figure_3_scan.nc", device_at=at | {"probe.flux": 0.002})
    best = rq.optimize(point, ["control.two_photon_detuning"], objective="absorption")
    assert scan.absorption[0] == pytest.approx(best.result.absorption, abs=1e-5)


@pytest.mark.long
def test_the_summary_panel_shows_the_best_blockade(quick):
    folder, drawn = quick
    stored = rq.load(folder / "figure_9.nc").squeeze("geometry")
    _, summary, twin = drawn[9].axes
    best = stored.efficiency == stored.efficiency.max("blockade")
    assert np.array_equal(summary.get_lines()[0].get_ydata(), stored.efficiency.values[best])
    assert np.array_equal(twin.get_lines()[0].get_ydata(), stored.gain.values[best])


def test_a_second_run_computes_nothing_and_warns_again(copy, monkeypatch, unsaved):
    stored = {path: path.read_bytes() for path in copy.glob("*.nc")}
    monkeypatch.delattr(dispatch, "solve_point")
    monkeypatch.delattr(data, "trajectories")
    with pytest.warns(rq.PhysicsWarning, match="the probe is too"):
        drawn = tiny_run(copy, CHEAP)
    assert any("probe too strong" in entry for entry in legend(drawn[3]))
    assert stored == {path: path.read_bytes() for path in copy.glob("*.nc")}


def test_a_stored_jump_record_warns_again(tmp_path, monkeypatch, unsaved):
    bright = cases.recorded_device("cavity", TINY.count).replace({"probe.flux": 30})
    monkeypatch.setattr(data, "recorded_device", lambda *_: bright)
    for _ in range(2):
        with pytest.warns(rq.PhysicsWarning, match="the probe is too"):
            tiny_run(tmp_path, 2)


@pytest.mark.long
def test_an_interrupted_run_resumes(tmp_path, monkeypatch, unsaved):
    tiny_run(tmp_path / "whole", 5)
    solve, solved = dispatch.solve_point, []

    def interrupt_the_second(*point):
        solved.append(point)
        if len(solved) == 2:
            raise KeyboardInterrupt
        return solve(*point)

    monkeypatch.setattr(dispatch, "solve_point", interrupt_the_second)
    with pytest.raises(KeyboardInterrupt):
        tiny_run(tmp_path, 5)
    tiny_run(tmp_path, 5)
    resumed, unbroken = (
        rq.load(folder / "figure_5.nc") for folder in (tmp_path, tmp_path / "whole")
    )
    assert len(solved) == unbroken.efficiency.size + 1
    assert np.allclose(resumed.efficiency, unbroken.efficiency, rtol=1e-12, atol=0)


def test_failed_and_unconverged_points_show(tmp_path, monkeypatch, unsaved):
    sweep = data.sweep
    hasty = {"optimize": {"max_evaluations": 1}}
    monkeypatch.setattr(data, "sweep", lambda *given, **named: sweep(*given, **named | hasty))
    # No ensemble can blockade more than its whole optical depth.
    grids = replace(TINY.grids["free_space"], strengths=(4,), blockades=(1, 5))
    with pytest.warns(RuntimeWarning) as caught:
        figure = tiny_run(tmp_path, 9, replace(TINY, grids={"free_space": grids}))[9]
    messages = " ".join(str(item.message) for item in caught)
    assert "a point failed" in messages and "did not converge" in messages
    assert "failed points are left out: 1" in figure.get_suptitle()
    assert any("unconverged" in entry for entry in legend(figure))
    assert np.isfinite(figure.axes[1].get_lines()[0].get_ydata()).all()
    # The text's best values: at the blockade 5 and the optical depth 500.
    marked = [note.xy for ax in figure.axes for note in ax.texts]
    assert marked == [(5, 0.954), (500, 0.954), (500, 312)]


def test_other_data_are_never_mixed_in(copy):
    before = {path: path.read_bytes() for path in copy.iterdir()}
    with pytest.raises(rq.InputError, match="holds a quick run, and a full one is never mixed"):
        reproduce(copy, 9)
    for number in CHEAP:
        with pytest.raises(rq.InputError, match=r"holds .*; remove it, or choose another output"):
            tiny_run(copy, number, replace(TINY, count=13))
    assert before == {path: path.read_bytes() for path in copy.iterdir()}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"figures": [3, 6]}, "each figure must be one of 2, 3, 4, 5, 7, 8, 9, 10, 11"),
        ({"figures": "10"}, "each figure must be a whole number"),
        ({"figures": []}, "figures must be one or more"),
        ({"quick": "yes"}, "quick must be true or false"),
        ({"workers": 0}, "workers must be"),
        ({"output": 3}, "output must be"),
        ({"output": __file__}, "output must be a folder"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, arguments, message):
    with pytest.raises(rq.InputError, match=message):
        reproduce(**{"output": tmp_path / "new"} | arguments)
    assert not (tmp_path / "new").exists()


def test_without_arc_the_appendices_are_skipped_unless_named(tmp_path, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: name != "arc" and find(name))
    monkeypatch.setattr(reproduction, "_MAIN_TEXT", {2: (lambda *_: Figure(), "cavity")})
    with pytest.warns(RuntimeWarning, match="Figs. 10 and 11 are left out"):
        assert list(reproduce(tmp_path)) == [2]
    with pytest.raises(rq.InputError, match=r"figure 11 needs ARC.*pip install"):
        reproduce(tmp_path, [2, 11])


@pytest.mark.long
def test_the_quick_run(quick):
    folder, drawn = quick
    assert list(drawn) == [2, 3, 4, 5, 7, 8, 9, 10, 11]
    check_files_and_labels(folder, drawn)
    for number, strength in ((4, "cooperativity"), (9, "optical_depth")):
        stored = rq.load(folder / f"figure_{number}.nc")
        assert stored.converged.all()
        assert (stored.efficiency.max("blockade").diff(strength) > 0).all()
