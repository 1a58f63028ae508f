"""Print the tables of docs/study.md, and draw its plots."""

import json
from collections import defaultdict
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.study.ours import DECAYS
from benchmarks.study.run import LANDSCAPE_BUDGET
from benchmarks.tasks import LANDSCAPES, PROBLEMS, SIZES, STARTS
from botorch_ilp.test_functions import NumberPartitioning

RESULTS = Path("benchmarks/results/study")
IMAGES = Path("docs/images")
OURS = ("single", "multi", "ucb", "log-ei")
METHODS = (*OURS, "optuna-gp", "botorch", "bo-ucb", "bocs", "optuna-tpe", "random")
CASES = [(problem, d) for problem in PROBLEMS for d in SIZES]

Runs = dict[tuple[str, str, int], list[dict]]


def load() -> Runs:
    """The runs of each method, problem and size, for the seeds that all its cases have."""
    runs = defaultdict(list)
    for path in RESULTS.glob("*.json"):
        run = json.loads(path.read_text())
        runs[run["method"], run["problem"], run["d"]].append(run)
    for group in runs.values():
        group.sort(key=lambda run: run["seed"])
    for method in METHODS:
        seeds = set.intersection(*({run["seed"] for run in runs[method, *case]} for case in CASES))
        for case in CASES:
            runs[method, *case] = [run for run in runs[method, *case] if run["seed"] in seeds]
    return runs


def curves(group: list[dict]) -> np.ndarray:
    """Each run's best value after 0, 1, 2... steps."""
    return np.maximum.accumulate([run["values"] for run in group], axis=1)[:, STARTS - 1 :] + 0.0


def standard_error(values: np.ndarray) -> np.ndarray:
    return values.std(axis=0, ddof=1) / len(values) ** 0.5


def with_error(values: np.ndarray) -> str:
    digits = 2 if abs(values.mean()) < 10 else 1 if abs(values.mean()) < 100 else 0
    return f"{values.mean():.{digits}f} ± {standard_error(values):.{digits}f}"


def print_table(header: list[str], rows: list[list]) -> None:
    for cells in header, ["---"] + ["---:"] * (len(header) - 1), *rows:
        print("| " + " | ".join(map(str, cells)) + " |")
    print()


def print_best_values(runs: Runs) -> None:
    rows = [["seeds", *(len(runs[method, *CASES[0]]) for method in METHODS)]]
    for problem, d in CASES:
        cells = [with_error(curves(runs[method, problem, d])[:, -1]) for method in METHODS]
        rows.append([f"{problem} {d}", *cells])
    print_table(["", *METHODS], rows)


def print_against_optuna(runs: Runs) -> None:
    rows = []
    for method in OURS:
        wins = np.zeros(2, dtype=int)
        for case in CASES:
            ours, theirs = (curves(runs[name, *case])[:, -1] for name in (method, "optuna-gp"))
            means = np.array([ours[: len(theirs)].mean(), ours.mean()])
            wins += means >= theirs.mean() - 1e-9
        rows.append([method, *(f"{count} of {len(CASES)}" for count in wins)])
    print_table(["Setting", "On Optuna's seeds", "On all our seeds"], rows)


def print_decay_table(runs: Runs) -> None:
    rows = []
    for decay in DECAYS:
        best = curves(runs[f"decay-{decay:.2f}", "Ising", 20])
        mean, total = best.mean(axis=0), best[:, 50] - best[:, 0]
        shares = np.array([mean[10] - mean[0], mean[50] - mean[30]]) / total.mean()
        rows.append([f"{decay:.2f}", with_error(total), *(f"{share:.1%}" for share in shares)])
    print_table(["Decay", "Total", "Early", "Late"], rows)


def print_success_rates(runs: Runs) -> None:
    optima = {("Sphere", d): 0.0 for d in SIZES}
    optima |= {("NumberPartitioning", d): -NumberPartitioning(d).optimal_value for d in SIZES}
    rows = [
        [
            method,
            *(
                f"{(curves(runs[method, *c])[:, -1] >= best).mean():.1f}"
                for c, best in optima.items()
            ),
        ]
        for method in METHODS
    ]
    print_table(["", *(f"{p} {d} ({abs(best):g})" for (p, d), best in optima.items())], rows)


def print_seconds(runs: Runs) -> None:
    def medians(method: str) -> np.ndarray:
        return np.array([np.median([r["seconds"] for r in runs[method, p, 40]]) for p in PROBLEMS])

    rows = [
        [
            method,
            *medians(method).round(1),
            f"{np.median(medians('optuna-gp') / medians(method)):.1f}x",
        ]
        for method in (*OURS, "optuna-gp", "botorch")
    ]
    print_table(["", *PROBLEMS, "Speed-up"], rows)


def print_landscapes(runs: Runs) -> None:
    rows = []
    for method in "multi", "ucb", "log-ei", "optuna-gp", "random":
        rows.append([method])
        for name, (_, inputs, *_) in LANDSCAPES.items():
            if group := runs[method, name, len(inputs)]:
                counts = np.array([len(run["values"]) for run in group])
                reached = sum(run["reached"] for run in group)
                rows[-1] += [with_error(counts), f"{reached} of {len(group)}"]
    header = [cell for name in LANDSCAPES for cell in (name, f"Reached in {LANDSCAPE_BUDGET}")]
    print_table(["", *header], rows)


def draw(runs: Runs) -> None:
    figure, axes = plt.subplots(5, 3, figsize=(11, 13), sharex=True, layout="constrained")
    for axis, (problem, d) in zip(axes.flat, CASES, strict=True):
        for method in METHODS:
            best = curves(runs[method, problem, d])
            best = -np.log10(1 - best) if problem == "NumberPartitioning" else best
            mean, error = best.mean(axis=0), standard_error(best)
            style = {"linewidth": 2} if method in OURS else {"linewidth": 1.2, "linestyle": "--"}
            axis.plot(mean, label=method, **style)
            axis.fill_between(range(len(mean)), mean - error, mean + error, alpha=0.12)
        axis.set_title(f"{problem}, D = {d}")
    for axis, problem in zip(axes[:, 0], PROBLEMS, strict=True):
        axis.set_ylabel(
            "-log10(1 + best cost)" if problem == "NumberPartitioning" else "best value"
        )
    for axis in axes[-1]:
        axis.set_xlabel("step")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(IMAGES / "convergence.png", dpi=80)


if __name__ == "__main__":
    runs = load()
    for report in (
        print_against_optuna,
        print_best_values,
        print_decay_table,
        print_success_rates,
        print_seconds,
        print_landscapes,
        draw,
    ):
        report(runs)
