"""Run files, and the tables of numbers that they name."""
