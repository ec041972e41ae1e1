"""Solve the paper's five experiments and draw its three figures: `make demo`."""

from pathlib import Path

from runner import run_demo

DEMOS = Path(__file__).resolve().parents[1]
PLAN = {
    "02_paper_norms": {},
    "03_paper_rods": {},
    "04_paper_plates": {"DOMAINS": (6,)},  # with D = 2 and 4, a slow machine passes five minutes
}

if __name__ == "__main__":
    folder, results, pictures = DEMOS / "output", {}, []
    folder.mkdir(exist_ok=True)
    for place, (name, settings) in enumerate(PLAN.items(), start=1):
        print(f"\n[{place}/{len(PLAN)}] demos/{name}.py", flush=True)
        variables, drawn = run_demo(DEMOS / f"{name}.py", folder, **settings)
        results |= variables.get("comparisons", {})
        pictures += drawn

    print("\nThe worst of each measure over time, against the exact solution on the grid:\n")
    print(f"{'experiment':16}{'D':>2}{'fidelity':>13}{'1 - F':>10}{'norm ratio':>13}{'MSE':>10}")
    for (name, domain), result in results.items():
        fidelity = result.fidelity.min()
        ratio = max(result.norm_ratio, key=lambda ratio: abs(ratio - 1))
        print(
            f"{name:16}{domain:2}{fidelity:13.8f}{1 - fidelity:10.1e}{ratio:13.6f}"
            f"{result.mse.max():10.1e}"
        )
    print("\nDomains smaller than an axis are poor in the paper too; see demos/05_small_gates.py.")
    print("For the plates with D = 2 and 4, run demos/04_paper_plates.py.")
    print("\nThe pictures are in", *pictures, sep="\n  ")
