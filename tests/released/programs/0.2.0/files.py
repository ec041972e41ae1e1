# The examples in docs/files.md of version 0.2.0. Never edit them: they have to go on running.

import numpy as np
import pl_qite as pq

pq.solve(-pq.laplacian(pq.Grid(pq.Axis(3, length=1.0))), 1.0, t_end=0.1).save("rod.npz")
with np.load("rod.npz") as file:
    times, values = file["times"], file["values"]
