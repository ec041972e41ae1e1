"""Solve the paper's five experiments and draw its three figures: `make demo`."""

from pathlib import Path

from runner import run_demo

DEMOS = Path(__file__).resolve().parents[1]
PLAN = {  # each demo's heading and settings
    "03_five_experiments": ("The five experiments, by three methods with narrow gates.", {}),
    "02_the_paper": (
        "The paper's method and figures. Runs with D < 6 are EXPECTED TO FAIL, as in the paper.",
        {"PLATE_DOMAINS": (6,)},  # the plates that fail would take as long as all the rest
    ),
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
    for name, (heading, settings) in PLAN.items():
        print(f"\n=== demos/{name}.py\n{heading}\n", flush=True)
        variables, drawn = run_demo(DEMOS / f"{name}.py", folder, **settings)
        comparisons |= variables["comparisons"]
        pictures += drawn
    summarise(comparisons)
    print("\nThe pictures are in", *pictures, sep="\n  ")
