"""Processors of which only the limits are known. Their plugins wait for their own jobs."""

from pl_qite.devices.providers.base import Provider


class AQT(Provider):
    names = ("aqt.",)
    only_samples = True
    circuits_per_job = 1


class IQM(Provider):
    names = ("iqm.",)
    only_samples = True


class MonarQ(Provider):
    names = ("monarq.",)
    only_samples = True
    most_shots = 1000
