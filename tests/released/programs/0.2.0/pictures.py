# The examples in docs/pictures.md of version 0.2.0. Never edit them: they have to go on running.

import matplotlib.pyplot as plt
import numpy as np
import pl_qite as pq

axis = pq.Axis(4, length=1.0)
H = -pq.laplacian(pq.Grid(axis))
rod = pq.solve(H, lambda x: x - 0.3, t_end=0.1)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
rod.plot(left, times=[0, 0.02, 0.1])  # curves, with a band of one `std` under shots
rod.plot(right, kind="map")           # space against time
figure.savefig("rod.pdf")

plate = pq.solve(-pq.laplacian(pq.Grid(axis, axis)), lambda x, y: np.sin(6 * x) * y, t_end=0.02)
plate.plot()
plate.plot(cut={1: 0.5})  # curves along x

cube = pq.solve(-pq.laplacian(pq.Grid(*[pq.Axis(3, length=1.0)] * 3)), 1.0, t_end=0.02)
cube.plot(cut={0: 0.25}, times=[0.005, 0.02])

pq.compare(rod, pq.reference(H, lambda x: x - 0.3, rod.times)).plot()

rod.animate("rod.gif", fps=5)
