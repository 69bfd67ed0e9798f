"""Clouds of any size: exact solves of a few atoms that stand for all, with their errors."""
