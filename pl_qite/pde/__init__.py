"""Grids, walls, operators and their classical exponentials, in NumPy and SciPy."""
