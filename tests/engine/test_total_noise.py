import numpy as np
import pytest

import pl_qite as pq
from tests.experiments import rod

BALL = rod(5, "insulated", geometry="spherical")
SHOTS = {"t_end": 0.002, "times": [0, 0.001, 0.002], "shots": 10_000, "seed": 1}


def peak(sharpness):
    return lambda r: np.exp(-sharpness * r * r)


@pytest.mark.parametrize(
    ("H", "initial"),
    [
        (-pq.laplacian(BALL), peak(100)),
        (-pq.laplacian(rod(7, "insulated", geometry="spherical")), peak(25)),
        (-pq.laplacian(rod(6, "insulated", geometry="cylindrical")), peak(400)),
        (-pq.laplacian(rod(5, "insulated", stretch=lambda s: s**3)), peak(1e4)),
        (pq.system([[-pq.laplacian(BALL), 0], [0, -pq.laplacian(BALL)]]), [0.2, peak(100)]),
    ],
)
def test_a_total_that_noise_swamps_is_warned_of(H, initial):
    with pytest.warns(pq.AccuracyWarning) as caught:
        pq.solve(H, initial, **SHOTS)
    assert any("of the field's integral" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    "initial", [peak(5), lambda r: peak(100)(r - 0.7), lambda r: np.sinc(4.4934 * r / np.pi)]
)
def test_a_total_that_is_not_warned_of_is_right(initial):
    (r,) = BALL.coordinates
    cells = 4 * np.pi * r**2 * initial(r) / 32
    totals = pq.solve(-pq.laplacian(BALL), initial, **SHOTS).integral()
    assert abs(totals - cells.sum()).max() < 0.04 * abs(cells).sum()


def test_the_figure_in_the_warning_is_the_scatter_of_the_total():
    H, totals = -pq.laplacian(BALL), []
    for seed in range(12):
        with pytest.warns(pq.AccuracyWarning, match=r"Shot noise is \d+% of") as caught:
            run = pq.solve(H, peak(30), 1e-4, times=[1e-4], shots=10_000, seed=seed)
        totals.append(run.integral()[0] / (np.pi / 30) ** 1.5)
    stated = float(str(caught[0].message).split()[3].rstrip("%")) / 100
    assert 0.5 < stated / np.std(totals) < 2
