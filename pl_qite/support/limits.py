"""The sizes past which a request is refused, before anything large is allocated."""

QUBITS = 26  # for anything that is held as an array
FEW_WIRES = 12  # up to which a PennyLane operator's matrix is cheap
STEPS = 1_000_000
CHOSEN_STEPS = 100_000  # when `dt=None` leaves the count to the method
SAVED_VALUES = 2**29
PAULI_TERMS = 2**18
DOMAIN_QUBITS = 12  # a step on a domain is a dense unitary
WINDOW_QUBITS = 10  # a window of k qubits takes up to 3**k circuits to measure
POOL_WORDS = 2**12  # each step solves a dense system of this size
TRAIN_QUBITS, TRAIN_AXIS_QUBITS = 256, 20  # in all and on one axis, for a matrix product state
RANK = 64  # of such a state, whose widest gate is then on seven wires
