"""Which kind of outcomes a device gets, and which way its whole state is read."""

from pl_qite.devices.backend import Backend
from pl_qite.measurement import fitted_noise, whole_state
from pl_qite.measurement.folding import FoldedOutcomes
from pl_qite.measurement.mitigated_reading import FromFoldedShots, FromMitigatedTable
from pl_qite.measurement.outcomes import Outcomes
from pl_qite.measurement.samples import Samples
from pl_qite.measurement.train_samples import TrainSamples
from pl_qite.templates.simulation import Simulation


def open_outcomes(backend: Backend, *, simulated: bool) -> Outcomes:
    """``simulated`` says whether the run may simulate its gates, as a noise model has to."""
    mitigate = backend.hardware and backend.hardware.mitigate
    if not mitigate:
        return Outcomes(backend)
    if mitigate == "fold" or not simulated or backend.qubits > fitted_noise.MOST_QUBITS:
        return FoldedOutcomes(backend)
    return fitted_noise.FittedOutcomes(backend)


def way_to_read(outcomes: Outcomes, simulation: Simulation) -> whole_state.WayToRead:
    backend, train = outcomes.backend, outcomes.backend.register.train
    if not backend.shots:
        if train or backend.is_tensor:
            return whole_state.ByUndoing(simulation)
        return whole_state.FromProbabilities()
    kind = TrainSamples if train else Samples
    if not isinstance(outcomes, FoldedOutcomes):
        return whole_state.FromSamples(kind)
    if kind.tabulates(backend.qubits):
        return FromMitigatedTable(outcomes)
    return FromFoldedShots(outcomes, kind)
