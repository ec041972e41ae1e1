"""A run in progress: its schedule, error bars, diagnostics and checkpoint, and the ground search.

It may use every other folder except ``plotting``.
"""
