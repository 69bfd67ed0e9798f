"""Cross-checks on a few atoms, with QuTiP's solvers."""
