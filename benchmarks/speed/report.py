"""Print the figures of docs/performance.md, and draw the README's plot."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from benchmarks.speed.measure import SEED

RESULTS = Path(__file__).parent / "results"
# A lead counts if it exceeds the tolerance of a proof.
TOLERANCES = {
    "mixed": 1e-2,
    "points": 1e-2,
    "whole_batches": 0.03,
    "drop_in": 0.03,
    "mixtures": 1e-2,
}


def results_path(part: str, seed: int) -> Path:
    """Those of the reported seed are committed."""
    return (RESULTS if seed == SEED else Path(f"benchmarks/results/{seed}")) / f"{part}.csv"


def read_results(path: Path) -> pd.DataFrame:
    return pd.read_csv(path)


def summary(rows: pd.DataFrame, tolerance: float) -> dict[str, str]:
    ours, theirs = rows["seconds"], rows["peer_seconds"]
    return {
        "Calls": str(len(rows)),
        "Proved": f"{rows['proved'].sum()} of {rows['picks'].sum()}",
        "Total": f"{ours.sum():.3g} s",
        "Peer": f"{theirs.sum():.3g} s",
        "Ratio": f"{theirs.sum() / ours.sum():.3g}",
        "Median ratio": f"{(theirs / ours).median():.3g}",
        "Slowest": f"{ours.max():.2g} s",
        "Better": str((rows["lead"] > tolerance).sum()),
        "Worse": str((rows["lead"] < -tolerance).sum()),
        "Lead": f"{rows['lead'].mean():.3g} ± {rows['lead'].sem():.2g}",
        "Least lead": f"{rows['lead'].min():.2g}",
        "Figure": f"{rows['figure'].median():.4g}, to {rows['figure'].max():.4g}",
    }


def print_table(path: Path) -> None:
    cases = read_results(path).groupby("case", sort=False)
    lines = {case: summary(rows, TOLERANCES.get(path.stem, 1e-6)) for case, rows in cases}
    print(f"\n| {path.stem} |", " | ".join(next(iter(lines.values()))), "|")
    for case, cells in lines.items():
        print(f"| {case} |", " | ".join(cells.values()), "|", flush=True)


def draw_campaigns() -> None:
    rows = read_results(results_path("campaigns", SEED))
    figure, axes = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    for axis, name in zip(axes, ("log EI", "qLogNEI"), strict=True):
        for case, column, label, style in (
            (name, "peer_seconds", "BoTorch's local search", "--"),
            (name, "seconds", "optimize_acqf_ilp", "-"),
            (f"{name}, 0.3 s", "seconds", "with time_limit=0.3", ":"),
        ):
            total = rows[rows["case"] == case].groupby("figure")[column].sum().cumsum()
            axis.plot(total, style, label=label)
        axis.set(title=name, xlabel="observations", ylabel="seconds so far")
        axis.grid(alpha=0.3)
    axes[0].legend()
    figure.savefig("docs/images/headline.png", dpi=90)


if __name__ == "__main__":
    for path in sorted(RESULTS.glob("*.csv")):
        print_table(path)
    draw_campaigns()
