"""Ready-made level schemes. Each is a plain declaration, to use or to copy."""

from rydqutip.model.ready_made import finite_lifetime, paper, three_photon

__all__ = ["finite_lifetime", "paper", "three_photon"]
