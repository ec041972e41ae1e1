"""Where version 0.2.0 had ``Cost``, so that its programs can go on importing it from here."""

from pl_qite.devices.cost import Cost

__all__ = ["Cost"]
