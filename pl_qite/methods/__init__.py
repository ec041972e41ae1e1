"""Measured numbers to the next step's templates.

It may use ``support``, ``pde``, ``states``, ``templates``, ``evolution`` and ``measurement``.
"""
