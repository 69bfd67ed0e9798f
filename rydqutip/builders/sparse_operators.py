"""The operators of a device as SciPy sparse arrays."""

from scipy.sparse import csr_array

from rydqutip.model.device import Transistor, check_device
from rydqutip.operators.memory_limit import FEWER_ATOMS, check_memory, elimination_bytes
from rydqutip.operators.sparse_view import CollapseOperators, sparse_view
from rydqutip.solvers.prepare import prepare


def sparse_operators(device: Transistor) -> tuple[csr_array, CollapseOperators]:
    """Return the Hamiltonian and the named collapse operators as SciPy CSR arrays.

    The basis is the cavity photon (in a cavity), each level on atoms 0 … N − 1, and the vacuum.

    Examples
    --------
    >>> H, c_ops = rq.sparse_operators(device)
    >>> c_ops.basis[0], c_ops.basis[-1], len(c_ops.named("detection"))
    ('photon', 'vacuum', 1)
    """
    # Each of some 2N operators has its own row pointers, and the triangle of free space is stored.
    levels = len(check_device(device).scheme.control.levels)
    needed = 3 * elimination_bytes(device) + 64 * levels * device.atoms.count**2
    check_memory(device, needed, "explicit operators", f"solve or trajectories, or {FEWER_ATOMS}")
    return sparse_view(prepare(device).operators)
