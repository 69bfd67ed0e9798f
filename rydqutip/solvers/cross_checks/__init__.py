"""Cross-checks with QuTiP, which is imported nowhere else."""
