"""Input checks, linear algebra, Pauli sums, limits and progress bars.

It may use only ``errors``.
"""
