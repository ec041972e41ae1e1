# The examples in docs/sweeps.md of version 0.2.0. Never edit them: they have to go on running.

from concurrent.futures import ProcessPoolExecutor

import pl_qite as pq

H = -pq.laplacian(pq.Grid(pq.Axis(4, length=1.0)))
runs = [dict(H=H, initial=1.0, t_end=0.1, shots=shots) for shots in (10**3, 10**4, 10**5)]

if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        solutions = pq.solve_many(runs, executor=pool)

try:
    pq.solve_many([runs[0], runs[0] | {"dt": -1}])
except pq.BatchError as error:
    solution, failure = error.results

import os

from dask.distributed import Client

with Client(os.environ["SCHEDULER"]) as client:  # the scheduler's address, as tcp://host:port
    runs = [dict(H=H, initial=lambda x, k=k: x**k, t_end=0.1) for k in range(4)]
    solutions = pq.solve_many(runs, executor=client.get_executor())

device = "lightning.qubit"  # or "lightning.gpu", or "lightning.kokkos"
plate = -pq.laplacian(pq.Grid(*[pq.Axis(7, length=1.0)] * 2))
pq.solve(plate, 1.0, t_end=0.01, times=[0.01], device=device, measure="state")
