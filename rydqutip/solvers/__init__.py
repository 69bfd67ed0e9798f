"""Solvers, which consume the operator definition, and their results."""
