"""The checked problem and its e^(−HΔt): propagators, Krylov methods and source integrals.

It may use ``support``, ``pde`` and ``states``.
"""
