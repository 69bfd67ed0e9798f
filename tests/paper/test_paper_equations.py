"""Where the paper's printed equations and our model differ: each entry of docs/paper.md.

The printed forms are written out here, and judged by conservation of probability, by the paper's
own equations of motion, or by the un-eliminated model in QuTiP.
"""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import solve_triangular

import rydqutip as rq
from rydqutip import closed_forms as forms
from rydqutip.paper.cases import paper_device, recorded_device

FLUX = 1e-4
# The lasers of Fig. 9 at d = 500, and the paper's matching estimate for them.
DEEP = {"optical_depth": 500, "detuning": 2000, "drive": 50}
ESTIMATE = forms.matching_estimate(**DEEP)._asdict()


@pytest.fixture(scope="module")
def pair():
    """The un-eliminated probe of one atom with g = 1.2, Ω_p = 2 and V = 3, and its C_b."""
    device = rq.CavityTransistor(
        [0.0, 1.0],
        rq.Control(cooperativity=1, detuning=1, drive=1, two_photon_detuning=0),
        rq.Probe(cooperativity=2 * 1.2**2, drive=2, c6=3, flux=FLUX),
    )
    return rq.check_elimination(device), 1.2**2 / (1 - 4j / 3)


def test_cavity_rates_lack_a_factor_two(pair):
    full, blockaded = pair
    detection, dephasing = full.detection_rate[0] / FLUX, full.dephasing[0] / FLUX
    printed_jump = abs(blockaded / (1 + blockaded))
    printed_reflection_rate = 2 * printed_jump**2
    printed_scattering_rate = blockaded.real / abs(1 + blockaded) ** 2
    assert detection == pytest.approx((2 * printed_jump) ** 2, rel=1e-3)
    # A jump happens at twice its dephasing rate, where the printed odds have it once.
    assert detection == pytest.approx(2 * printed_reflection_rate, rel=1e-3)
    total = printed_reflection_rate + 2 * printed_scattering_rate
    assert dephasing == pytest.approx(total, rel=1e-3)


def test_the_probe_shifts_the_stored_level(pair):
    full, _ = pair
    assert full.light_shift[0] / FLUX == pytest.approx(0.4967, abs=1e-4)
    assert full.dephasing[0] / FLUX == pytest.approx(0.9089, abs=1e-4)
    assert full.deviation < 1e-3


def test_probe_reflection_lacks_an_i():
    omega, coupling, drive = np.linspace(-1, 1, 41), 10, 10

    def reflection(factor):
        atoms = coupling**2 * omega / (omega * (1 - 1j * omega) + factor * drive**2)
        return 2 / (1 - 1j * omega + atoms) - 1

    assert abs(reflection(1)).max() > 2
    ours = forms.probe_reflection(omega, cooperativity=coupling**2, drive=drive)
    assert np.allclose(reflection(1j), ours) and abs(ours).max() <= 1


@pytest.mark.parametrize("kappa", [1.0, 3.0])
def test_cavity_loss_probabilities_lack_four_kappa_squared(kappa):
    squared_coupling, excited, rydberg, drive = 100 * kappa, 1 + 180j, 0.06 + 0.1j, 5
    dressed = excited + drive**2 / rydberg
    loaded = kappa + squared_coupling / dressed
    printed_e = squared_coupling / abs(dressed * loaded) ** 2 / kappa
    printed_r = printed_e * rydberg.real * abs(drive / rydberg) ** 2
    reflected = abs(2 * kappa / loaded - 1) ** 2
    assert reflected + 4 * kappa**2 * (printed_e + printed_r) == pytest.approx(1)


def test_the_pulse_is_not_normalised():
    def printed(t):
        return np.exp(-((t - 500) ** 2) / (4 * 160**2)) / (4 * np.pi * 160)

    assert quad(lambda t: printed(t) ** 2, 0, 1000)[0] == pytest.approx(1e-4, rel=0.02)


@pytest.mark.parametrize(("cooperativity", "absorption"), [(100, 0.918), (5000, 0.719)])
def test_cavity_estimate_needs_a_larger_detuning(cooperativity, absorption):
    control = paper_device("cavity", "ring", cooperativity, 0.5, 2).control

    def absorbed(matching, detuning):
        atoms = {"cooperativity": cooperativity, "detuning": detuning, "drive": control.drive}
        return forms.control_reflection(**atoms, **matching(**atoms)._asdict()).absorption

    estimate, exact = forms.matching_estimate, forms.cavity_matching
    assert absorbed(estimate, control.detuning) == pytest.approx(absorption, abs=5e-4)
    assert absorbed(exact, control.detuning) == pytest.approx(1 / (1 + 1 / cooperativity))
    printed = 1 / (1 + 1 / cooperativity + 1 / (2 * cooperativity) ** 2)
    assert absorbed(estimate, 1e4 * cooperativity) == pytest.approx(printed)


def test_free_space_transmission_has_a_misplaced_bracket():
    depth, detuning, drive = DEEP.values()
    excited = 1 + 1j * detuning
    rydberg = ESTIMATE["dephasing"] + 1j * ESTIMATE["two_photon_detuning"]
    printed = np.exp(-depth * rydberg / (excited * (rydberg + drive**2)))
    mended = np.exp(-depth * rydberg / (excited * rydberg + drive**2))
    # The paper's own result for |T|² at its matching point.
    quoted = np.exp(-2 * (depth**3 / detuning**2 + depth**2 + depth) / (1 + depth) ** 2)
    assert abs(mended) ** 2 == pytest.approx(quoted, rel=1e-3)
    assert abs(printed) ** 2 > 0.999
    ours = forms.control_transmission(**DEEP, **ESTIMATE)
    assert ours.amplitude == pytest.approx(mended)

    # χ_e and χ_r hold the field at the exit, where the loss needs its mean over the cloud.
    per_field = 2 * depth * (abs(rydberg) ** 2 + rydberg.real * drive**2)
    per_field /= abs(excited * rydberg + drive**2) ** 2
    mean_field = quad(lambda z: abs(mended) ** (2 * z), 0, 1)[0]
    assert ours.loss_output + per_field * mean_field == pytest.approx(1)
    assert ours.loss_output + per_field * abs(mended) ** 2 < 0.5


def test_free_space_estimate_transmits_e_to_the_minus_two():
    at_estimate = forms.control_transmission(**DEEP, **ESTIMATE)
    assert at_estimate.loss_output == pytest.approx(np.exp(-2), rel=0.01)
    assert at_estimate.absorption == pytest.approx(0.862, abs=5e-4)
    slower = ESTIMATE | {"dephasing": 0.3 * ESTIMATE["dephasing"]}
    assert forms.control_transmission(**DEEP, **slower).absorption == pytest.approx(0.992, abs=5e-4)


def test_free_space_scattering_loss_is_one_over_one_plus_d():
    far = DEEP | {"detuning": 1e7}
    fate = forms.control_transmission(**far, **forms.matching_estimate(**far)._asdict())
    assert fate.loss_scattering == pytest.approx((1 - fate.loss_output) / (1 + 500), rel=1e-6)


@pytest.mark.parametrize(
    ("diagonal", "port", "sign", "total"), [(0.5, 1, 1, 1.0), (1, 2, 1, 1.84), (1, 2, -1, 6.98)]
)
def test_free_space_matrix_does_not_conserve_probability(diagonal, port, sign, total):
    count, d1, drive = 1000, 0.5, DEEP["drive"]
    rydberg = ESTIMATE["two_photon_detuning"] - 1j * ESTIMATE["dephasing"]
    dressed = DEEP["detuning"] - 1j * (1 + diagonal * d1) - drive**2 / rydberg
    matrix = dressed * np.eye(count) - 1j * d1 * np.tri(count, k=-1)
    e = solve_triangular(matrix, np.full(count, np.sqrt(port * d1)), lower=True)
    jumps = 2 * (1 + ESTIMATE["dephasing"] * abs(drive / rydberg) ** 2) * np.vdot(e, e).real
    output = abs(1j * np.sqrt(port * d1) * e.sum() + sign) ** 2
    assert jumps + output == pytest.approx(total, abs=5e-3)


def printed_probe(d1, blockaded):
    """The printed rates of scattering and detection over |α|², and D at the last atom."""
    depths = d1 * np.arange(1, blockaded + 1)
    attenuation = np.cumsum(d1 * np.exp(-depths)) - 1
    amplitudes = 2 * np.sqrt(d1) * attenuation
    return (amplitudes**2).sum(), d1 * amplitudes.sum() ** 2, attenuation[-1]


def test_free_space_jumps_double_the_flux_and_then_the_detection():
    scattering, detection, _ = printed_probe(1e-4, 20_000)
    transmission = np.exp(-2)
    flux = scattering / (1 - transmission**2)
    assert flux == pytest.approx(2, rel=1e-3)
    assert detection == pytest.approx(2 * flux * (1 - transmission) ** 2, rel=1e-3)


@pytest.mark.parametrize(("d1", "left"), [(0.5, 0.23), (1.0, 0.42)])
def test_discrete_attenuation_never_falls_to_zero(d1, left):
    assert -printed_probe(d1, 100)[2] == pytest.approx(left, abs=5e-3)


def test_caption_of_figure_2_fits_with_a_tenth_of_its_detuning():
    device = recorded_device("cavity")
    assert rq.scattering(device).absorption[0] > 0.75
    literal = device.replace({"control.two_photon_detuning": 1.09})
    assert rq.scattering(literal).absorption[0] < 0.1
    best = rq.matched(device.replace({"probe.flux": None, "control.two_photon_detuning": None}))
    assert device.probe.flux / best.probe.flux == pytest.approx(2.7, abs=0.05)
