"""Devices, results and sweeps on disk. The format is described in docs/stored-formats.md."""
