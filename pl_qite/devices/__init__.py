"""Circuits to a device, and its outcomes back. No other code calls a device.

It may use ``support``, ``synthesis``, ``states`` and ``templates``.
"""
