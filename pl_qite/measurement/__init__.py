"""Circuits to Pauli expectations. This is the only code that calls a device."""
