"""Measured numbers to the next step template."""
