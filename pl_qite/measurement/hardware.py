"""Where version 0.2.0 had ``Hardware``, so that its programs can go on importing it from here."""

from pl_qite.devices.hardware import Hardware

__all__ = ["Hardware"]
