"""Twenty problems as FiPy and py-pde solve them, beside pl_qite's answers: `make bench`.

Each program is also run on a grid three times as fine, which tells its grid's own error. Two that
solve the same problem differ by no more than those two errors together.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

import pl_qite as pq

_FINER = 3  # so that each cell's centre is still one
_FIRST_ORDER = _FINER / (_FINER - 1)  # an error, over its change on the finer grid, at worst
_STEPS = 100  # of FiPy's implicit Euler method, which is extrapolated from these and twice as many


class Case(NamedTuple):
    samples: int
    ours: Callable  # samples → a Solution
    theirs: Callable  # samples → the cells' centres, a row for each axis, and the values there


def line(n, boundary="zero", length=1.0, **options):
    return pq.Axis(samples=n, length=length, boundary=boundary, **options)


def evolved(H, initial, t_end, **options):
    return pq.solve(H, initial, t_end, times=[t_end], dt=t_end, **options)


def bump(x, y=0.3):
    return np.exp(-60 * ((x - 0.3) ** 2 + (y - 0.3) ** 2))


def layers(x):
    return np.where(abs(x - 0.5) < 0.25, 0.1, 1.0)


def by_fipy(mesh, equation, *, fixed=(), gradients=(), initial=0.0, t_end=None):
    """``fixed`` and ``gradients`` hold pairs of a value and the faces that have it."""
    import fipy

    def run(steps):
        f = fipy.CellVariable(mesh=mesh, value=initial)
        for value, faces in fixed:
            f.constrain(value, faces)
        for value, faces in gradients:
            f.faceGrad.constrain(value, faces)
        solver = fipy.LinearLUSolver(tolerance=1e-13)
        if t_end is None:
            equation.solve(var=f, solver=solver)
        for _ in range(steps):
            (fipy.TransientTerm() == equation).solve(var=f, dt=t_end / steps, solver=solver)
        return np.array(f.value)

    return mesh.cellCenters.value, 2 * run(2 * _STEPS) - run(_STEPS) if t_end else run(0)


def fipy_cases():
    import fipy
    from fipy import DiffusionTerm, ImplicitSourceTerm

    def rod(n):
        return fipy.Grid1D(nx=n, Lx=1.0)

    def plate(n):
        return fipy.Grid2D(nx=n, ny=n, Lx=1.0, Ly=1.0)

    def ends(mesh, left, right):
        return [(left, mesh.facesLeft), (right, mesh.facesRight)]

    def conduction(*axes, **outline):
        return -pq.laplacian(pq.Grid(*axes, **outline))

    hot_left = pq.Dirichlet(1.0), "zero"
    yield (
        "a rod with one hot end",
        Case(
            50,
            lambda n: evolved(conduction(line(n, hot_left)), 0.0, 0.05),
            lambda n: by_fipy(m := rod(n), DiffusionTerm(), fixed=ends(m, 1.0, 0.0), t_end=0.05),
        ),
    )
    yield (
        "layers under a given flux",
        Case(
            100,
            lambda n: pq.steady_state(
                -pq.diffusion(pq.Grid(line(n, ("zero", pq.Neumann(1.0)))), layers)
            ),
            lambda n: by_fipy(
                m := rod(n),
                DiffusionTerm(fipy.CellVariable(m, value=layers(m.x.value)).harmonicFaceValue),
                fixed=[(0.0, m.facesLeft)],
                gradients=[([1.0], m.facesRight)],
            ),
        ),
    )
    yield (
        "a boundary layer with a source",
        Case(
            400,
            lambda n: pq.steady_state(
                -pq.transport(pq.Grid(line(n, hot_left)), 30.0, 1.0), source=20.0
            ),
            lambda n: by_fipy(
                m := rod(n),
                DiffusionTerm() - fipy.ExponentialConvectionTerm((30.0,)) + 20.0,
                fixed=ends(m, 1.0, 0.0),
            ),
        ),
    )
    yield (
        "a fin that loses heat",
        Case(
            100,
            lambda n: pq.steady_state(9 + conduction(line(n, (pq.Dirichlet(1.0), "insulated")))),
            lambda n: by_fipy(
                m := rod(n), DiffusionTerm() - ImplicitSourceTerm(9.0), fixed=[(1.0, m.facesLeft)]
            ),
        ),
    )
    yield (
        "a pulse that drifts round a ring",
        Case(
            400,
            lambda n: evolved(
                -pq.transport(pq.Grid(line(n, "periodic")), 1.0, 0.02),
                lambda x: bump(x) + bump(x - 1),
                0.1,
            ),
            lambda n: by_fipy(
                m := fipy.PeriodicGrid1D(nx=n, dx=1 / n),
                DiffusionTerm(0.02) - fipy.ExponentialConvectionTerm((1.0,)),
                initial=bump(m.x.value) + bump(m.x.value - 1),
                t_end=0.1,
            ),
        ),
    )
    yield (
        "a heated wire",
        Case(
            50,
            lambda n: pq.steady_state(
                conduction(line(n, geometry="cylindrical")), source=lambda r: 1 + r
            ),
            lambda n: by_fipy(
                m := fipy.CylindricalGrid1D(nr=n, dr=1 / n),
                DiffusionTerm() + (1 + m.x),
                fixed=[(0.0, m.facesRight)],
            ),
        ),
    )
    patch = pq.Robin(a=lambda y: y > 0.5, b=lambda y: y < 0.5, value=0.0)
    yield (
        "a plate with half a side cooled",
        Case(
            50,
            lambda n: pq.steady_state(
                conduction(line(n, (patch, pq.Dirichlet(1.0))), line(n, "insulated"))
            ),
            lambda n: by_fipy(
                m := plate(n),
                DiffusionTerm(),
                fixed=[(0.0, m.facesLeft & (m.faceCenters[1] > 0.5)), (1.0, m.facesRight)],
            ),
        ),
    )

    def bracket(n):
        upright = fipy.Grid2D(nx=n // 2, ny=n // 2, dx=1 / n, dy=1 / n) + np.array([[0], [0.5]])
        return fipy.Grid2D(nx=n, ny=n // 2, dx=1 / n, dy=1 / n) + upright

    yield (
        "an L under a uniform source",
        Case(
            50,
            lambda n: pq.steady_state(
                conduction(line(n), line(n), inside=lambda x, y: (x < 0.5) | (y < 0.5)), source=1.0
            ),
            lambda n: by_fipy(
                m := bracket(n), DiffusionTerm() + 1.0, fixed=[(0.0, m.exteriorFaces)]
            ),
        ),
    )

    def carried(n):
        grid = pq.Grid(line(n), line(n))
        return pq.steady_state(-pq.transport(grid, (8.0, 3.0), 0.5), source=bump)

    yield (
        "a plume in a wind",
        Case(
            50,
            carried,
            lambda n: by_fipy(
                m := plate(n),
                DiffusionTerm(0.5)
                - fipy.ExponentialConvectionTerm((8.0, 3.0))
                + fipy.CellVariable(m, value=bump(*m.cellCenters.value)),
                fixed=[(0.0, m.exteriorFaces)],
            ),
        ),
    )
    yield (
        "a block with one warm face",
        Case(
            10,
            lambda n: pq.steady_state(
                conduction(line(n, hot_left), line(n, ("zero", "insulated")), line(n, "insulated")),
                source=lambda x, y, z: 9 * z,
            ),
            lambda n: by_fipy(
                m := fipy.Grid3D(nx=n, ny=n, nz=n, Lx=1.0, Ly=1.0, Lz=1.0),
                DiffusionTerm() + 9 * m.z,
                fixed=[*ends(m, 1.0, 0.0), (0.0, m.facesBottom)],
            ),
        ),
    )


def by_py_pde(grid, equations, initial, t_end, bc="auto_periodic_neumann"):
    """``equations`` gives each field's rate, and ``initial`` a function for each."""
    import pde

    centres = np.moveaxis(grid.cell_coords, -1, 0)
    fields = [pde.ScalarField(grid, start(*centres)) for start in initial]
    state = pde.FieldCollection(fields) if len(fields) > 1 else fields[0]
    options = {"solver": "scipy", "backend": "numpy", "tracker": None, "rtol": 1e-9, "atol": 1e-11}
    result = pde.PDE(equations, bc=bc).solve(state, t_range=t_end, **options)
    return centres.reshape(len(centres), -1), result.data.reshape(len(fields), -1).squeeze()


def py_pde_cases():
    import pde

    def box(*shape, periodic=False):
        return pde.CartesianGrid([(0, 1)] * len(shape), shape, periodic=periodic)

    def laplacian(*axes):
        return pq.laplacian(pq.Grid(*axes))

    def nothing(x):
        return 0 * x

    heat, zero = {"f": "laplace(f)"}, {"value": 0}
    yield (
        "a rod cooled by air",
        Case(
            50,
            lambda n: evolved(-laplacian(line(n, pq.Robin(a=4.0, b=1.0, value=1.0))), bump, 0.02),
            lambda n: by_py_pde(
                box(n), heat, [bump], 0.02, {"type": "mixed", "value": 4.0, "const": 1.0}
            ),
        ),
    )
    yield (
        "a wall that swings",
        Case(
            50,
            lambda n: pq.solve(
                -laplacian(line(n, pq.Dirichlet(lambda t: np.sin(40 * t)))), 0.0, 0.05
            ),
            lambda n: by_py_pde(box(n), heat, [nothing], 0.05, {"value_expression": "sin(40 * t)"}),
        ),
    )
    yield (
        "a ball that cools",
        Case(
            50,
            lambda n: evolved(-laplacian(line(n, geometry="spherical")), lambda r: 1 - r**2, 0.02),
            lambda n: by_py_pde(
                pde.SphericalSymGrid(1.0, n),
                heat,
                [lambda r: 1 - r**2],
                0.02,
                {"r-": {"derivative": 0}, "r+": zero},
            ),
        ),
    )
    yield (
        "a conductivity that varies",
        Case(
            100,
            lambda n: evolved(
                -pq.diffusion(pq.Grid(line(n, "insulated")), lambda x: 0.1 + x**2), bump, 0.01
            ),
            lambda n: by_py_pde(
                box(n), {"f": "(0.1 + x**2) * laplace(f) + 2 * x * d_dx(f)"}, [bump], 0.01
            ),
        ),
    )
    yield (
        "a plucked string",
        Case(
            400,
            lambda n: evolved(
                pq.wave(-laplacian(line(n, "insulated"))), [lambda x: bump(x - 0.2), 0.0], 0.2
            ),
            lambda n: by_py_pde(
                box(n), {"f": "g", "g": "laplace(f)"}, [lambda x: bump(x - 0.2), nothing], 0.2
            ),
        ),
    )

    def packet(x):
        return bump(x - 0.2) * np.exp(4j * np.pi * x)

    yield (
        "a wave packet",
        Case(
            100,
            lambda n: evolved(-0.5j * laplacian(line(n, "periodic")), packet, 0.005),
            lambda n: by_py_pde(
                box(n, periodic=True), {"f": "0.5 * I * laplace(f)"}, [packet], 0.005
            ),
        ),
    )

    def reaction(n):
        L = laplacian(line(n, "insulated"))
        return evolved(pq.system([[3 - 0.1 * L, -1], [-3, 1 - 0.02 * L]]), [bump, 0.0], 0.1)

    rates = {"f": "0.1 * laplace(f) - 3 * f + g", "g": "0.02 * laplace(g) + 3 * f - g"}
    yield (
        "two species that react",
        Case(100, reaction, lambda n: by_py_pde(box(n), rates, [bump, nothing], 0.1)),
    )

    def ripples(x):
        return np.exp(np.sin(2 * np.pi * x))

    def film(n):
        L = laplacian(line(n, "periodic"))
        return evolved(1e-4 * L @ L + 0.01 * L, ripples, 0.01)

    yield (
        "a film of fourth order",
        Case(
            50,
            film,
            lambda n: by_py_pde(
                box(n, periodic=True),
                {"f": "-laplace(1e-4 * laplace(f) + 0.01 * f)"},
                [ripples],
                0.01,
            ),
        ),
    )
    yield (
        "a spot on an insulated plate",
        Case(
            50,
            lambda n: evolved(-laplacian(line(n, "insulated"), line(n, "insulated")), bump, 0.005),
            lambda n: by_py_pde(box(n, n), heat, [bump], 0.005),
        ),
    )

    def can(r, z):
        return (1 - r**2) * np.sin(np.pi * z)

    yield (
        "a can that cools",
        Case(
            50,
            lambda n: evolved(-laplacian(line(n, geometry="cylindrical"), line(n)), can, 0.005),
            lambda n: by_py_pde(
                pde.CylindricalSymGrid(1.0, (0, 1), n),
                heat,
                [can],
                0.005,
                {"r-": {"derivative": 0}, "r+": zero, "z": zero},
            ),
        ),
    )


def differences(case):
    """That between the two programs, and each one's grid error, relative to the field's size."""
    (centres, theirs), (finer_centres, finer) = map(
        case.theirs, (case.samples, _FINER * case.samples)
    )
    finer = finer[..., KDTree(finer_centres.T).query(centres.T)[1]]
    ours, our_finer = (case.ours(n).at(*centres)[-1] for n in (case.samples, _FINER * case.samples))
    gaps = ours - theirs, _FIRST_ORDER * (ours - our_finer), _FIRST_ORDER * (theirs - finer)
    return [np.linalg.norm(gap) / np.linalg.norm(finer) for gap in gaps]


def main():
    from tests.benchmarks.run import row, table

    table(
        "Against other solvers",
        "problem",
        "solver",
        "samples an axis",
        "difference",
        "our grid's error",
        "theirs",
        "agree",
    )
    for solver, cases in (("FiPy", fipy_cases), ("py-pde", py_pde_cases)):
        for name, case in cases() if solver in sys.argv[1:] or not sys.argv[1:] else ():
            gap, *errors = differences(case)
            figures = (f"{figure:.1e}" for figure in (gap, *errors))
            row(name, solver, str(case.samples), *figures, "yes" if gap <= sum(errors) else "NO")


if __name__ == "__main__":
    main()
