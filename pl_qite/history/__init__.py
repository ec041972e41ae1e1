"""The record of a run, and its file format.

It may use ``support``, ``pde``, ``states``, ``templates`` and ``devices``.
"""
