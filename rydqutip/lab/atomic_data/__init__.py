"""Interactions and lifetimes of alkali atoms, from ARC, the Alkali Rydberg Calculator."""
