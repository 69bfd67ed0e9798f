"""The detector's settings, and how they are changed and refused."""

import pytest

import rydqutip as rq
from rydqutip.model.detector import Detector
from rydqutip.model.example_device import example_device

DEVICE = example_device()
GATE = {"gate": (0, 5)}


def test_dotted_keys_make_and_change_a_detector():
    assert DEVICE.detector is None
    assert DEVICE.value("detector.gate_end") is None
    device = DEVICE.replace({"detector.gate_start": -1, "detector.gate_end": 4})
    assert device.detector == Detector(gate=(-1, 4))
    # Both ends move at once, so the gate may pass its own former end.
    moved = device.replace({"detector.gate_start": 6, "detector.gate_end": 9})
    assert (moved.value("detector.gate_start"), moved.detector.gate) == (6, (6, 9))
    assert moved.replace(detector=None) == DEVICE


def test_setting_one_alternative_clears_the_other():
    gated = Detector(gate=(0, 5), threshold=2.0, dark_rate=0.1)
    free = gated.replace(coincidence=3, false_alarm=1e-3)
    assert (free.gate, free.threshold) == (None, None)
    assert free.replace(gate_start=0, gate_end=5, threshold=2) == gated
    assert type(gated.threshold) is int


@pytest.mark.parametrize(
    ("values", "key", "message"),
    [
        ({"gate": (5, 0)}, "gate", "start before the end"),
        ({"gate": 5}, "gate", "two times"),
        ({"gate_end": 5}, "gate_end", "which is missing"),
        ({"dark_rate": 0.1}, "dark_rate", "needs detector.gate or detector.coincidence"),
        ({"leakage": 0.1}, "leakage", "needs detector.gate or detector.coincidence"),
        ({"method": "direct", "threshold": 3}, "gate", "must be given"),
        ({"method": "direct", **GATE}, "threshold", "give one of"),
        ({"method": "direct", **GATE, "threshold": 3, "leakage": 0.1}, "leakage", "'nulled'"),
        ({"method": "direct", "threshold": 3, "coincidence": 1}, "coincidence", "'nulled'"),
        ({"method": "homodyne", **GATE, "threshold": 3, "dark_rate": 1}, "dark_rate", "'direct'"),
        ({"phase": 0}, "phase", "'homodyne'"),
        ({"threshold": 2.5}, "threshold", "whole number"),
        ({"threshold": 0}, "threshold", "whole number from 1"),
        ({"method": "direct", **GATE, "threshold": -1}, "threshold", "whole number from 0"),
        ({"threshold": 2, "false_alarm": 0.1}, "threshold", "only one of"),
        ({**GATE, "coincidence": 1}, "gate", "only one of"),
        ({**GATE, "false_alarm": 1}, "false_alarm", "below 1"),
        ({**GATE, "false_alarm": 0}, "false_alarm", "positive"),
        ({**GATE, "leakage": 2}, "leakage", "from 0 to 1"),
    ],
)
def test_refusals_name_the_key(values, key, message):
    with pytest.raises(rq.InputError, match=message) as caught:
        DEVICE.replace({f"detector.{name}": value for name, value in values.items()})
    assert caught.value.keys[0] == f"detector.{key}"


def test_heterodyne_is_pointed_to_homodyne():
    with pytest.raises(rq.InputError, match="'homodyne' at half the readout"):
        Detector(method="heterodyne")
