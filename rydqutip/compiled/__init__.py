"""Support for the Numba kernels. No physics lives here."""
