"""Exact counting: the statistics of the jumps from time-integrated density matrices."""
