"""Measured numbers to the next step's templates.

It may use every folder except ``plotting``, ``classical``, ``history`` and ``engine``.
"""
