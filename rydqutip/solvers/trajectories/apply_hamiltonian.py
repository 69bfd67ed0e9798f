"""H_NH and its resolvent, applied to one vector of the Krylov basis in O(N).

Atoms interact only through the field: the mode in a cavity, and in free space the running sum of
what the atoms upstream emit. Each lane of a `Layout` first treats its own run of atoms as if no
field entered it. The fields that do enter follow from the lanes' totals, and are added after.
"""

from rydqutip.compiled.jit import inlined, inner
from rydqutip.compiled.lanes import (
    conj,
    first_lanes,
    lane,
    load,
    load_split,
    scratch_like,
    store,
    store_split,
    times_i,
    total,
    width,
    zero,
)
from rydqutip.model.scheme import MAX_LEVELS
from rydqutip.solvers.trajectories.hamiltonian_tables import Dynamics
from rydqutip.solvers.trajectories.vector_operations import entry
from rydqutip.solvers.trajectories.workspace import Model


@inner
def resolve(dynamics: Dynamics, model: Model, pole: int, source: int) -> complex:
    """Set the basis vector after ``source`` to Im z (z − H_NH)⁻¹ times it; return their overlap."""
    n, stride = dynamics.coupling.shape
    if n > MAX_LEVELS:
        raise IndexError("too many levels for the resolvent")
    table, lanes = dynamics.resolvents[pole], model.lanes
    given, result = model.basis[source], model.basis[source + 1]
    # With the usual two levels as a constant, the compiler unrolls the loops over them.
    if n == 2:
        _solve_atoms(2, dynamics, model, pole, source)
    else:
        _solve_atoms(n, dynamics, model, pole, source)

    # Turn what each lane's atoms emit into the field that enters them.
    mode = 0j
    if dynamics.cavity:
        own = dynamics.poles[pole].imag * entry(given, n * stride)
        mode = (own + total(load(lanes, (0,)))) * dynamics.transmission[pole, 0]
        entering = zero(result) + mode
    else:
        field = 0j
        for index in range(len(lanes)):
            emitted, lanes[index] = lanes[index], field
            field = field * dynamics.transmission[pole, index] - 1j * emitted
        entering = load(lanes, (0,))
    store_split(result, (n * stride,), first_lanes(zero(result) + mode, 1))
    along = conj(load_split(given, (n * stride,))) * mode
    for a in range(n):
        for i in range(0, stride, width(result)):
            place = (a * stride + i,)
            value = load_split(result, place) + entering * load_split(table, (n * n + n + a, i))
            store_split(result, place, value)
            along += conj(load_split(given, place)) * value
    return total(along)


@inlined
def _solve_atoms(n: int, dynamics: Dynamics, model: Model, pole: int, source: int) -> None:
    """Solve each lane's atoms with no field entering, and put what they emit in ``lanes``."""
    table, masks = dynamics.resolvents[pole], dynamics.resolvent_masks[pole]
    given, result = model.basis[source], model.basis[source + 1]
    coupling, coupling_masks = dynamics.coupling, dynamics.coupling_masks
    stride, emitted, x = coupling.shape[1], zero(given), scratch_like(MAX_LEVELS, given)
    for i in range(0, stride, width(given)):
        # Forward and back substitution with the factors of each atom's z − h_k.
        for a in range(n):
            x[a] = load_split(given, (a * stride + i,))
            for b in range(a):
                x[a] -= load_split(table, (a * n + b, i & masks[a * n + b])) * x[b]
        for a in range(n - 1, -1, -1):
            x[a] = load_split(table, (a * n + a, i & masks[a * n + a])) * x[a]
            for b in range(a + 1, n):
                x[a] -= load_split(table, (a * n + b, i & masks[a * n + b])) * x[b]
        upstream, added = times_i(emitted), zero(given)
        for a in range(n):
            value = x[a]
            if not dynamics.cavity:
                value -= upstream * load_split(table, (n * n + a, i))
            store_split(result, (a * stride + i,), value)
            if coupling_masks[a]:
                added += conj(load_split(coupling, (a, i))) * value
        emitted += added
    store(model.lanes, (0,), emitted)


@inner
def multiply(dynamics: Dynamics, model: Model, source: int) -> None:
    """Set the basis vector after ``source`` to H_NH times it."""
    n, stride = dynamics.coupling.shape
    coupling, lanes, given = dynamics.coupling, model.lanes, model.basis[source]
    emitted = zero(given)
    for a in range(n):
        for i in range(0, stride if dynamics.coupling_masks[a] else 0, width(given)):
            emitted += conj(load_split(coupling, (a, i))) * load_split(given, (a * stride + i,))
    upstream, mode = 0j, entry(given, n * stride)
    for index in range(len(lanes)):
        lanes[index] = mode if dynamics.cavity else -1j * upstream
        upstream += lane(emitted, index)
    mode = upstream + dynamics.mode_energy * mode if dynamics.cavity else 0j
    store_split(model.basis, (source + 1, n * stride), first_lanes(zero(given) + mode, 1))
    if n == 2:
        _multiply_atoms(2, dynamics, model, source)
    else:
        _multiply_atoms(n, dynamics, model, source)


@inlined
def _multiply_atoms(n: int, dynamics: Dynamics, model: Model, source: int) -> None:
    """Set each atom's amplitudes to h_k x_k + c_k E_k, with ``lanes`` as the entering fields."""
    blocks, masks, coupling = dynamics.blocks, dynamics.block_masks, dynamics.coupling
    given, result = model.basis[source], model.basis[source + 1]
    stride, field = coupling.shape[1], load(model.lanes, (0,))
    for i in range(0, stride, width(given)):
        emitted = zero(given)
        for a in range(n):
            c = load_split(coupling, (a, i & dynamics.coupling_masks[a]))
            value = field * c
            for b in range(n):
                h = load_split(blocks, (a * n + b, i & masks[a * n + b]))
                value += h * load_split(given, (b * stride + i,))
            store_split(result, (a * stride + i,), value)
            emitted += conj(c) * load_split(given, (a * stride + i,))
        if not dynamics.cavity:
            field -= times_i(emitted)
