"""Print the tables of docs/performance.md, and draw its plots."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.speed.families import ACQUISITIONS, FAMILIES, RESULTS

IMAGES = Path("docs/images")
TOLERANCE = 1e-6
TITLES = {"mean": "Posterior mean", "ucb": "UCB", "log_ei": "LogEI"}


def load(name: str, acquisition: str | None = None) -> dict[str, np.ndarray]:
    rows = json.loads((RESULTS / "speed" / f"{name}.json").read_text())
    rows = [row for row in rows if row.get("acquisition") == acquisition]
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def print_table() -> None:
    print(
        "| Family | Function | Limit | Proved | Median | Local search | Speed-up | Better | Worse |"
    )
    print("| --- | --- |" + " ---: |" * 7)
    for family in FAMILIES:
        for name in ACQUISITIONS:
            runs = load(family, name)
            cells = [
                f"{runs['time_limit'][0]:.0f} s",
                f"{runs['certified'].sum()} of {len(runs['certified'])}",
                f"{1000 * np.median(runs['seconds']):.0f} ms",
                f"{1000 * np.median(runs['peer_seconds']):.0f} ms",
                f"{np.median(runs['peer_seconds'] / runs['seconds']):.3g}x",
                str((runs["lead"] > TOLERANCE).sum()),
                str((runs["lead"] < -TOLERANCE).sum()),
            ]
            cells[3:] = ["n/a"] * 4 if np.isnan(runs["lead"]).all() else cells[3:]
            print(f"| `{family}` | {name} | " + " | ".join(cells) + " |")


def print_growth() -> None:
    for family in "loop", "long-loop", "random":
        runs = load(family, "mean")
        counts = np.unique(runs["count"])
        print(f"\n| `{family}` | " + " | ".join(f"K = {count}" for count in counts) + " |")
        print("| --- |" + " ---: |" * len(counts))
        for d in np.unique(runs["d"]):
            cells = []
            for count in counts:
                chosen = (runs["d"] == d) & (runs["count"] == count)
                missed = (~runs["certified"][chosen]).sum()
                median = f"{1000 * np.median(runs['seconds'][chosen]):.0f} ms"
                cells.append(median + (f" ({missed} unproved)" if missed else ""))
            print(f"| D = {d} | " + " | ".join(cells) + " |")


def draw_share(axis: plt.Axes, seconds: np.ndarray, done: np.ndarray, end: float, **style) -> None:
    times = np.geomspace(1e-3, end, 400)
    axis.plot(times, 100 * ((seconds <= times[:, None]) & done).mean(axis=1), **style)
    axis.set(xscale="log", xlabel="seconds, whole call", xlim=(1e-3, 30), ylim=(-2, 102))
    axis.grid(alpha=0.3)


def draw_families() -> None:
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.6), sharey=True, layout="constrained")
    for axis, name in zip(axes, ACQUISITIONS, strict=True):
        for family in FAMILIES:
            runs = load(family, name)
            draw_share(
                axis, runs["seconds"], runs["certified"], runs["time_limit"][0], label=family
            )
        axis.set_title(TITLES[name])
    axes[0].set_ylabel("% of models proved")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
    figure.savefig(IMAGES / "share_proved.png", dpi=90)


def draw_headline() -> None:
    figure, axis = plt.subplots(figsize=(7, 3.2), layout="constrained")
    runs = load("qLogNEI-1")
    ours, done, theirs = runs["seconds"], runs["proved"][:, 0], runs["peer_seconds"]
    draw_share(axis, ours, done, 30, label="optimize_acqf_ilp: proved", linewidth=2)
    draw_share(
        axis, theirs, theirs > 0, 30, label="BoTorch's local search:\na guess", linestyle="--"
    )
    axis.set(ylabel="% of calls finished", title=f"qLogNEI on {len(ours)} models of 20 to 40 bits")
    axis.legend(loc="lower right", fontsize=9)
    figure.savefig(IMAGES / "headline.png", dpi=90)


if __name__ == "__main__":
    print_table()
    print_growth()
    draw_families()
    draw_headline()
