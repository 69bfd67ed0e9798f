"""The level diagram shows every part of any scheme."""

from itertools import combinations

import matplotlib.pyplot as plt
import pytest
from cases import random_scheme_device, reference

import rydqutip as rq

SCHEMES = [
    rq.schemes.paper(),
    rq.schemes.finite_lifetime(0.01, 0.02, 0.003),
    rq.schemes.three_photon(40, 5, 0.01),
    *(random_scheme_device("cavity", 0, levels).scheme for levels in (2, 3, 4)),
]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def labels(ax):
    return [text.get_text() for text in ax.texts]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_part_is_drawn_and_no_labels_overlap(scheme):
    ax = rq.plot.level_diagram(scheme)
    branches = scheme.control, scheme.probe
    for name in scheme.control.names + scheme.probe.names:
        assert sum(label.startswith(f"|{name}⟩") for label in labels(ax)) == 1
    fields = [level for branch in branches for level in branch.levels if level.coupling != 0]
    arrows = sum(len(branch.drives) + len(branch.decays) for branch in branches)
    assert len(ax.patches) == len(fields) + arrows + len(scheme.interactions)

    ax.figure.canvas.draw()
    for first, second in combinations(ax.texts, 2):
        assert not first.get_window_extent().overlaps(second.get_window_extent()), (first, second)
    page = ax.figure.bbox
    assert all(
        page.contains(*corner) for t in ax.texts for corner in t.get_window_extent().corners()
    )


def test_a_device_gives_its_values_and_its_own_rates():
    device = reference("cavity_small")
    assert "Ω" in labels(rq.plot.level_diagram(device.scheme))
    device = device.replace({"control.rydberg_decay": 0.01, "control.rydberg_dephasing": 0.02})
    wanted = {"Ω = 1.5", "Ω = 10", "|e⟩\nΔ = 6", "rydberg_decay = 0.01", "rydberg_dephasing = 0.02"}
    assert wanted <= set(labels(rq.plot.level_diagram(device)))


def test_levels_rise_as_the_light_reaches_them():
    levels = [rq.Level("dark"), rq.Level("r"), rq.Level("m"), rq.Level("e", coupling=1)]
    control = rq.Branch(levels, [rq.Drive("r", "m", 1), rq.Drive("e", "m", 1)])
    _, ax = plt.subplots()
    assert rq.plot.level_diagram(rq.schemes.paper().replace(control=control), ax=ax) is ax
    heights = {text.get_text(): text.get_position()[1] for text in ax.texts}
    assert heights["|e⟩"] < heights["|m⟩"] < heights["|r⟩"] < heights["|dark⟩"]


def test_anything_else_is_refused():
    with pytest.raises(rq.InputError, match="scheme must be a Scheme or a device"):
        rq.plot.level_diagram("paper")
