"""Matrices and states to plain gates, exactly.

It may use ``support``.
"""
