"""The figures of Tsiamis, Kyriienko and Sørensen, arXiv:2309.10873, recomputed."""
