# The examples in docs/methods.md of version 0.2.0. Never edit them: they have to go on running.

import pl_qite as pq

H = -0.8 * pq.laplacian(pq.Grid(pq.Axis(4, spacing=0.1)))
run = pq.solve(H, 1.0, t_end=0.2, dt=1e-3, method=pq.TrotterQITE(domain=4))
print(run.with_norm(pq.CorrectedNorm(every=10, ground_state=pq.ground_state(H))).norms[-1])
