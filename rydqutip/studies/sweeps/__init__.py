"""Sweeps over a grid of parameters, which survive a crash and run on one machine or many."""
