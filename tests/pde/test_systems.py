import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import pl_qite as pq
from tests.devices import failing, forbidden
from tests.experiments import final, observed_order, rod, sine, worst_error

L = pq.laplacian(rod(3))


def order_of(build, initial, exact, t_end):
    def error(spacings):
        H = build(pq.laplacian(rod(spacings.bit_length() - 1)))
        return worst_error(
            [final(H, initial, t_end)], [np.outer(exact, sine(H.grid.coordinates[0]))]
        )

    return observed_order(error, [17, 33, 65])


@pytest.mark.parametrize("damping", [0, 1.5])
def test_a_plucked_and_a_damped_string(damping):
    exact = expm(1.3 * np.array([[0, 1], [-4 * np.pi**2, -damping]]))[:, 0]
    assert order_of(lambda L: pq.wave(-4 * L, damping), [sine, 0], exact, 1.3) == pytest.approx(
        2, abs=0.05
    )


def test_a_decay_chain_of_three_species():
    decay, kappa = np.array([[3, 0, 0], [-3, 1, 0], [0, -1, 0]]), np.array([1, 0.3, 0.05])
    exact = expm(-0.4 * (decay + np.pi**2 * np.diag(kappa)))[:, 0]

    def chain(L):
        return pq.system([[3 - L, 0, 0], [-3, 1 - 0.3 * L, 0], [0, -1, -0.05 * L]])

    assert order_of(chain, [sine, 0, 0], exact, 0.4) == pytest.approx(2, abs=0.05)


def test_a_string_with_a_force_and_a_moving_end():
    def exact(t, x):
        return np.array([np.sin(2 * t) * x**2, 2 * np.cos(2 * t) * x**2])

    grid = rod(3, ("zero", pq.Dirichlet(lambda t: np.sin(2 * t))))
    H, force = pq.wave(-pq.laplacian(grid)), lambda t, x: -np.sin(2 * t) * (4 * x**2 + 2)
    run = pq.solve(H, exact(0, grid.coordinates[0]), 1, source=force)
    assert_allclose(run.values[-1], exact(1, grid.coordinates[0]), atol=1e-6)
    assert_allclose(run.at(1.0), [exact(t, 1.0) for t in run.times], atol=1e-4)


def test_fields_share_the_walls_and_have_a_source_each():
    L = pq.laplacian(rod(4, pq.Dirichlet(1)))
    (x,), H = L.grid.coordinates, -pq.system([[L, 0], [0, 2 * L]])
    for baseline in (0, 1):
        settled = pq.steady_state(H, source=[2.0, lambda x: 8 + 0 * x], baseline=baseline)
        assert_allclose(settled.values[-1], 1 + np.outer([1, 2], x * (1 - x)), atol=1e-7)


def test_a_fast_wave_does_not_drown_in_shot_noise():
    H, times = pq.wave(-1e6 * pq.laplacian(rod(4))), np.linspace(0, 1e-3, 5)
    run = pq.solve(H, [sine, 0], 1e-3, dt=1, times=times, shots=100_000, seed=1)
    exact = pq.reference(H, [sine, 0], times)
    assert abs(run.values - exact)[:, 0].max() < 0.05
    assert (abs(run.values - exact) < 2 * run.std).mean() > 0.85


SYSTEMS = {
    "wave": (pq.wave(-L / 80, 0.3), [sine, np.cos]),
    "three": (pq.system([[1 - L / 80, 0, 0], [-1, -L / 99, 0], [0, -1, 0]]), [sine, 1, 0.5]),
}


@pytest.mark.parametrize("method", [None, pq.PoolQITE(4), pq.TrotterQITE(5)], ids=repr)
@pytest.mark.parametrize("name", SYSTEMS)
def test_systems_under_every_method_through_a_checkpoint_and_a_file(name, method, tmp_path):
    H, initial = SYSTEMS[name]
    run = {
        "t_end": 0.1,
        "dt": 0.01,
        "times": [0, 0.1],
        "method": method,
        "checkpoint": tmp_path / "run.npz",
    }
    with pytest.raises(pq.SolveError):
        pq.solve(H, initial, **run, device=failing(5, 4))
    pq.solve(H, initial, **run).save(tmp_path / "saved.npz")
    solution = pq.load(tmp_path / "saved.npz")
    start = pq.reference(H, initial, [0])[0].ravel()
    exact = (expm(-0.1 * H.matrix().toarray()) @ start).reshape(-1, 8)
    assert worst_error(solution.values[1:], [exact]) < 3e-3
    assert solution.norms[1] == pytest.approx(np.linalg.norm(exact), rel=3e-3)
    assert_allclose(
        qml.matrix(H.hamiltonian())[: start.size, : start.size], H.matrix().toarray(), atol=1e-12
    )


def test_a_systems_ground_state_ignores_its_spare_field():
    H = pq.system([[-L, 1, 0], [1, -L, 1], [0, 1, -L]])
    found = pq.ground_state(H)
    assert found.energy == pytest.approx(np.linalg.eigvalsh(H.matrix().toarray())[0])
    assert found.state.shape == (3, 8)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pq.system([[L, 0], [L]]), r"lengths \[2, 1\]"),
        (lambda: pq.system([[1, 0], [0, 1]]), "no operator"),
        (lambda: pq.system([[L, 0], [0, pq.laplacian(rod(2))]]), "different grids"),
        (lambda: pq.solve(pq.wave(-L), sine, 1, device=forbidden), r"each of \(f, f_t\)"),
        (lambda: pq.solve(SYSTEMS["three"][0], [1, 1], 1, device=forbidden), "3 fields, but has 2"),
        (lambda: -pq.wave(L), "cannot be scaled"),
    ],
)
def test_bad_systems_are_refused(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
