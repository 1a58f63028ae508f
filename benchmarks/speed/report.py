"""Print the figures of docs/performance.md, and draw the README's plot."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from benchmarks.speed.measure import SEED

RESULTS = Path(__file__).parent / "results"
# A lead counts if it exceeds this, or else the tolerance of a proof on a grid.
TOLERANCES = {
    "campaigns": 1e-2,
    "late": 1e-2,
    "mixed": 1e-2,
    "mixed_calls": 1e-2,
    "hypervolumes": 1e-2,
    "points": 1e-2,
    "fits": 0.5,
    "boxes": 0.03,
    "whole_batches": 0.03,
    "drop_in": 0.03,
    "unread": 1e-2,
    "mixtures": 1e-2,
}
STEP_TITLES = {
    "14 bits": "14 bits: our proof against optimize_acqf_discrete",
    "30 bits": "30 bits: our proof against optimize_acqf_discrete_local_search",
    "60 bits": "60 bits: our proof against optimize_acqf_discrete_local_search",
    "boxes, q = 1": "Continuous columns, one point: patch_botorch() against optimize_acqf",
    "boxes, q = 4": "Continuous columns, four points: patch_botorch() against optimize_acqf",
}


def results_path(part: str, seed: int) -> Path:
    """Those of the reported seed are committed."""
    return (RESULTS if seed == SEED else Path(f"benchmarks/results/{seed}")) / f"{part}.csv"


def read_results(path: Path) -> pd.DataFrame:
    return pd.read_csv(path)


def summary(rows: pd.DataFrame, tolerance: float) -> dict[str, str]:
    ours, theirs = rows["seconds"], rows["peer_seconds"]
    by_seed = rows.groupby("seed")[["seconds", "peer_seconds"]].sum()
    return {
        "Calls": str(len(rows)),
        "Proved": f"{rows['proved'].sum()} of {rows['picks'].sum()}",
        "Total": f"{ours.sum():.3g} s",
        "Peer": f"{theirs.sum():.3g} s",
        "Ratio": f"{theirs.sum() / ours.sum():.3g}",
        "Worst seed": f"{(by_seed['peer_seconds'] / by_seed['seconds']).min():.3g}",
        "Worst call": f"{(theirs / ours).min():.3g}",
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


def draw_steps() -> None:
    """A pair of bars for each kind of step, in mean seconds. Each pair has its own scale."""
    means = read_results(results_path("steps", SEED)).groupby("case").mean(numeric_only=True)
    figure, axes = plt.subplots(len(STEP_TITLES), figsize=(8, 5.2), layout="constrained")
    for axis, (case, title) in zip(axes, STEP_TITLES.items(), strict=True):
        whole, fit, optimiser = (
            means.loc[f"{case}: {stage}", ["seconds", "peer_seconds"]].to_numpy()
            for stage in ("whole step", "fit", "optimiser")
        )
        sides = ["botorch_ilp", "BoTorch"]
        axis.barh(sides, fit, label="Fit")
        axis.barh(sides, optimiser, left=fit, label="Optimiser")
        rest = whole - fit - optimiser
        ends = axis.barh(sides, rest, left=fit + optimiser, color="silver", label="The rest")
        axis.bar_label(ends, [f"{seconds:.2f} s" for seconds in whole], padding=4)
        axis.set_title(title, loc="left", fontsize=10)
        axis.set(xlim=(0, 1.1 * whole.max()), xticks=[], frame_on=False)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    figure.suptitle("Mean time of a whole step", x=0.01, ha="left")
    figure.savefig("docs/images/headline.png", dpi=90)


if __name__ == "__main__":
    for path in sorted(RESULTS.glob("*.csv")):
        print_table(path)
    draw_steps()
