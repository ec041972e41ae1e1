"""Circuits to a device, and its results to numbers. No other code calls a device.

It may use ``support``, ``synthesis``, ``states`` and ``templates``.
"""
