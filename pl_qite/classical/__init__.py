"""The reference solution from SciPy, which shares no propagator with the solver.

It may use ``support``, ``pde``, ``problem`` and ``evolution``.
"""
