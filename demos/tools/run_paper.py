"""Solve the paper's five experiments and draw its three figures: `make demo`."""

from pathlib import Path

from runner import run_demo

DEMOS = Path(__file__).resolve().parents[1]
WORKING = "Runs that work: the default method and PoolQITE, then the paper's method on whole axes."
FAILING = (
    "The paper's method with D = 6, 4 and 2 on a rod. The runs with D < 6 are EXPECTED TO FAIL, as "
    "they do in the paper."
)
PLAN = {
    WORKING: {
        "13_five_experiments": {},
        "04_paper_plates": {"DOMAINS": (6,)},  # with D = 2 and 4 this would pass five minutes
    },
    FAILING: {"03_paper_rods": {}, "02_paper_norms": {}},
}


def summarise(comparisons):
    print("\nThe worst of each measure over time, against the exact solution on the grid:\n")
    print(f"{'experiment':16}{'method':20}{'1 - F':>8}{'norm ratio':>13}{'MSE':>10}")
    for (name, method), result in comparisons.items():
        failing = isinstance(method, int) and method < 6
        label = f"TrotterQITE({method})" if isinstance(method, int) else f"{method}(3)"
        ratio = max(result.norm_ratio, key=lambda ratio: abs(ratio - 1))
        print(
            f"{name:16}{label:20}{1 - result.fidelity.min():8.1e}{ratio:13.6f}"
            f"{result.mse.max():10.1e}{'  expected to fail' * failing}"
        )


if __name__ == "__main__":
    folder, comparisons, pictures = DEMOS / "output", {}, []
    folder.mkdir(exist_ok=True)
    for heading, demos in PLAN.items():
        print(f"\n=== {heading}")
        for name, settings in demos.items():
            print(f"\ndemos/{name}.py", flush=True)
            variables, drawn = run_demo(DEMOS / f"{name}.py", folder, **settings)
            comparisons |= variables.get("comparisons", {})
            pictures += drawn
    summarise(comparisons)
    print("\nThe pictures are in", *pictures, sep="\n  ")
