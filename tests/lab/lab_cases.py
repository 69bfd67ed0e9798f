"""A small laboratory device, as tables and as a run file."""

import json

import rydqutip as rq

MICRONS = [[1.0, 2.0, 0.5], [-1.5, 1.0, 1.5], [0.0, -1.0, -2.0]]
# The energy of a photon at 795 nm, in joules.
PHOTON = 6.62607015e-34 * 299_792_458 / 795e-9


def tables(kind="cavity", **changes):
    """A laboratory device. Each change is merged into its table; None removes a key."""
    cavity = kind == "cavity"
    base = {
        "atoms": {"positions": MICRONS, "unit": "um"},
        "control": {
            "linewidth": "6 MHz",
            "detuning": "18 MHz",
            "rabi_frequency": "9 MHz",
            "two_photon_detuning": "900 kHz",
            "rydberg_lifetime": "20 µs",
            "rydberg_dephasing_time": "0.01 ms",
            "waist": "6 μm",
        }
        | (
            {"cooperativity": 4, "cavity_linewidth": "7.8 MHz", "cavity_loss_linewidth": "0.6 MHz"}
            if cavity
            else {"intensity_optical_depth": 8}
        ),
        "probe": {
            "excited_lifetime": "27.7 ns",
            "rabi_frequency": "0.06 GHz",
            "power": "2 pW",
            "wavelength": "795 nm",
            "c6": "-600 GHz·µm⁶",
        }
        | (
            {"cooperativity": 2.4, "cavity_linewidth": "6 MHz"}
            if cavity
            else {"intensity_optical_depth": 5, "counterpropagating": True}
        ),
        "pulse": {"fwhm_duration": "1 us"},
        "readout": {"threshold": 2, "quantum_efficiency": 0.8},
    }
    merged = {k: base.get(k, {}) | v for k, v in changes.items() if isinstance(v, dict)}
    return {"device": kind} | base | changes | merged


def build(kind="cavity", **changes):
    return rq.lab.transistor(**tables(kind, **changes))


def write(path, values):
    def lines(name, table):
        kept = {key: value for key, value in table.items() if value is not None}
        return [
            f"[{name}]",
            *(f"{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in kept.items()),
        ]

    body = [
        line for name, table in values.items() if name != "device" for line in lines(name, table)
    ]
    path.write_text("\n".join([f'device = "{values["device"]}"', *body]), encoding="utf-8")
    return path
