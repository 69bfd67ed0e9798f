"""The probe branch, eliminated: what becomes of one probe photon, given where the excitation is."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from rydqutip.compiled.jit import kernel
from rydqutip.model.device import Transistor, mode_shares, numeric_interactions, strength
from rydqutip.model.potential import pair_energies
from rydqutip.operators.atom import branch_atom
from rydqutip.operators.find_c6 import find_c6
from rydqutip.operators.memo import Memo
from rydqutip.operators.memory_limit import FEWER_ATOMS, check_memory, elimination_bytes
from rydqutip.operators.susceptibility import Susceptibility, reciprocal
from rydqutip.parallel.threads import run_threads

# Atom pairs that are worked on at once; the temporaries then stay in the processor's cache.
_PAIRS_AT_ONCE = 2**15


@dataclass(frozen=True, eq=False)
class ProbeResponse:
    """The scattering amplitudes of a probe photon, which do not depend on the flux.

    Atoms are in the solvers' order, and m counts the scheme's Rydberg control levels.

    Attributes
    ----------
    order : array, shape (N,)
        The user's index of each atom.
    c6 : float or None
    empty_output : complex
        M⁰, the amplitude to leave by the output port of the empty device.
    output : array, shape (m, N)
        M_k − M⁰, with the excitation in one level of atom k.
    scattered : array, shape (channels · N, m, N)
        S_kl − S⁰_l. The first axis runs over decay channels, and within each over the atoms l.
    scattering : array, shape (m, N)
        Σ_l |S_kl − S⁰_l|².
    shift : array, shape (m, N)
        ε_k/F = −Im(M⁰* M_k + Σ_l S⁰_l* S_kl).
    blockade : array, shape (m, N)
        Σ_{l≠k} c_l (B_kl − B⁰): the blockaded cooperativity C_k, or optical depth.
    brightest : float
        The largest |S_kl|² or |S⁰_l|², which measures saturation.
    """

    order: NDArray[np.intp]
    c6: float | None
    empty_output: complex
    output: NDArray[np.complex128]
    scattered: NDArray[np.complex128]
    scattering: NDArray[np.float64]
    shift: NDArray[np.float64]
    blockade: NDArray[np.complex128]
    brightest: float


def eliminate_probe(device: Transistor, memo: Memo, workers: int | None = None) -> ProbeResponse:
    """Return the probe's scattering amplitudes, from ``memo`` if the probe has not changed."""
    check_memory(device, elimination_bytes(device), "eliminating the probe", FEWER_ATOMS)
    atom = branch_atom(device, "probe")
    inputs = (
        device.kind,
        device.atoms,
        solver_order(device),
        device.probe.replace(flux=None, light_shift=True),
        device.scheme.rydberg_levels,
        device.scheme.interactions,
        tuple(numeric_interactions(device, 1.0)),
        (atom.levels, atom.hamiltonian, atom.coupling, *(jump.matrix for jump in atom.local)),
    )
    return memo.get("probe", inputs, lambda: _eliminate(device, find_c6(device, memo), workers))


def solver_order(device: Transistor) -> NDArray[np.intp]:
    """Return the atoms' indices in an order that does not depend on how they were listed.

    In free space it is the order in which the control meets them. In a cavity any order is right,
    and one that keeps neighbours together makes most of S_kl small in whole tiles.
    """
    positions = device.atoms.positions
    x, y, z = positions.T
    modes = [mode_shares(device, "control"), mode_shares(device, "probe")]
    ties = [part for mode in modes for part in (mode.real, mode.imag)]
    order = np.lexsort((*ties, y, x, z))
    if device.kind == "cavity":
        order = order[KDTree(positions[order]).indices]
    return order


def _eliminate(device: Transistor, c6: float | None, workers: int | None) -> ProbeResponse:
    positions, count = device.atoms.positions, device.atoms.count
    order = solver_order(device)
    atom, gamma = branch_atom(device, "probe"), device.probe.gamma
    levels = device.scheme.rydberg_levels
    # c_l, each atom's share of the cooperativity or optical depth. The phase of its coupling would
    # only multiply its own jump operator.
    shares = np.abs(mode_shares(device, "probe")[order, None]) ** 2
    shares *= strength(device, "probe")

    bare = Susceptibility(atom, gamma)()
    empty_output, empty = _scatter(device, shares, np.tile(bare[:, None, None], (1, count, 1)))
    lossy = empty.any()

    shape = (len(levels), count)
    output, blockade = np.empty(shape, complex), np.empty(shape, complex)
    scattering, shift, brightest = np.empty(shape), np.empty(shape), np.zeros(shape)
    scattered = np.empty((len(empty), *shape), complex)
    interactions = [pair for pair in numeric_interactions(device, c6) if pair.scale]
    acting = [[pair for pair in interactions if pair.control == level] for level in levels]
    responses = [Susceptibility(atom, gamma, [pair.probe for pair in pairs]) for pairs in acting]

    def fill(task: tuple[int, NDArray[np.intp]]) -> None:
        level, atoms = task
        at = (level, slice(atoms[0], atoms[-1] + 1))
        shifts = [
            float(pair.scale)
            * pair_energies(pair.potential, positions, order, order[atoms], pair.description)
            for pair in acting[level]
            if pair.potential is not None
        ]
        response = responses[level](shifts or [np.zeros((count, len(atoms)))])
        # The atom that holds the excitation is out of the ground level, so out of the medium.
        response[:, atoms, np.arange(len(atoms))] = 0
        blockade[at] = shares[:, 0] @ response[0] - bare[0] * (shares.sum() - shares[atoms, 0])
        port, sideways = _scatter(device, shares, response)
        intensity = np.abs(sideways) ** 2
        brightest[at] = intensity.max(axis=0, initial=0)
        shift[at] = -(empty_output.conj() * port).imag
        if lossy:
            shift[at] -= (empty[:, 0].conj() @ sideways).imag
            sideways -= empty
            intensity = np.abs(sideways) ** 2
        output[at], scattering[at] = port - empty_output, intensity.sum(axis=0)
        scattered[(slice(None), *at)] = sideways

    width = max(_PAIRS_AT_ONCE // count, 8)
    chunks = np.split(np.arange(count), range(width, count, width))
    run_threads(fill, [(level, k) for level in range(len(levels)) for k in chunks], workers)
    return ProbeResponse(
        order=order,
        c6=c6,
        empty_output=complex(empty_output[0]),
        output=output,
        scattered=scattered,
        scattering=scattering,
        shift=shift,
        blockade=blockade,
        brightest=float(max(brightest.max(), (np.abs(empty) ** 2).max(initial=0))),
    )


def _scatter(
    device: Transistor, shares: NDArray[np.float64], response: NDArray[np.complex128]
) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    """Return M, shape (K,), and S, shape (channels · N, K), for K arrangements of the shifts.

    ``response``, shape (1 + channels, N, K), holds `Susceptibility`'s B and b_c; it is overwritten.
    """
    absorption, sideways = response[0], response[1:]
    if device.kind == "cavity":
        cooperativity = shares[:, 0] @ absorption
        port = (1 - cooperativity) / (1 + cooperativity)
        sideways *= np.sqrt(2 * shares) * (1j / (1 + cooperativity))
    else:
        port = _propagate(shares[:, 0], response, device.probe.counterpropagating)
    return port, sideways.reshape(-1, response.shape[-1])


@kernel
def _propagate(
    shares: NDArray[np.float64], response: NDArray[np.complex128], backwards: bool
) -> NDArray[np.complex128]:
    """Send a unit field through the atoms; return what passes, and turn each b_c into S."""
    field = np.ones(response.shape[2], np.complex128)
    mean = np.empty_like(field)
    for step in range(len(shares)):
        l = len(shares) - 1 - step if backwards else step
        absorption, half, coupling = response[0, l], shares[l] / 2, 1j * np.sqrt(shares[l])
        for k in range(len(field)):
            # An atom feels the mean of the fields before and after it: t = (1 − x/2)/(1 + x/2).
            mean[k] = field[k] * reciprocal(1 + absorption[k] * half)
            field[k] = 2 * mean[k] - field[k]
        for channel in range(1, len(response)):
            sideways = response[channel, l]
            for k in range(len(field)):
                sideways[k] *= coupling * mean[k]
    return field
