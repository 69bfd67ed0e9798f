"""Quantum trajectories in the single-excitation space, at O(N) for each jump."""
