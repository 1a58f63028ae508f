"""Print the tables of docs/study.md, and draw its plot."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.study.field import FIELD
from benchmarks.study.landscapes import BUDGET, LANDSCAPES
from benchmarks.study.ours import DECAYS
from benchmarks.study.proteins import PROTEINS
from benchmarks.study.records import Run, read_runs
from benchmarks.study.run import SUITES
from benchmarks.tasks import STARTS
from botorch_ilp.test_functions import NumberPartitioning

OURS = ("auto", "log-ei", "ucb", "multi", "single")
METHODS = (*OURS, "optuna-gp", "botorch", "bo-ucb", "bocs", "optuna-tpe", "random")
PAPER = SUITES["paper"]
Runs = dict[tuple[str, str], list[Run]]


def load() -> Runs:
    runs = defaultdict(list)
    for run in sorted(read_runs(), key=lambda run: run.seed):
        runs[run.method, run.problem].append(run)
    return runs


def methods_on(runs: Runs, problems) -> Iterator[str]:
    return (method for method in METHODS if all(runs[method, problem] for problem in problems))


def curves(group: list[Run], counts) -> np.ndarray:
    """Each run's best value after each count of evaluations."""
    return np.array([[run.best_after(count) for count in counts] for run in group]) + 0.0


def finals(group: list[Run]) -> np.ndarray:
    return np.array([run.best_after(run.evaluations) for run in group]) + 0.0


def standard_error(values: np.ndarray) -> np.ndarray:
    return values.std(axis=0, ddof=1) / len(values) ** 0.5


def with_error(values: np.ndarray, digits: int | None = None) -> str:
    digits = digits or (2 if abs(values.mean()) < 10 else 1 if abs(values.mean()) < 100 else 0)
    return f"{values.mean():.{digits}f} ± {standard_error(values):.{digits}f}"


def print_table(header: list[str], rows: list[list]) -> None:
    for cells in header, ["---"] + ["---:"] * (len(header) - 1), *rows:
        print("| " + " | ".join(map(str, cells)) + " |")
    print()


def print_landscapes(runs: Runs) -> None:
    rows = []
    for method in methods_on(runs, LANDSCAPES):
        logs = [np.log10(curves(runs[method, name], (50, 100))).mean(axis=1) for name in LANDSCAPES]
        means = np.array([values.mean() for values in logs])
        error = np.linalg.norm([standard_error(values) for values in logs]) / len(logs)
        overall = f"{means.mean():.2f} ± {error:.2f}"
        rows.append([f"`{method}`", len(logs[0]), overall, *(f"{mean:.2f}" for mean in means)])
    print_table(["", "Seeds", "Mean", *LANDSCAPES], rows)


def print_proteins(runs: Runs) -> None:
    rows = []
    for method in methods_on(runs, PROTEINS):
        logs = [np.log10(curves(runs[method, name], (50, 100))) for name in PROTEINS]
        rows.append([f"`{method}`", *(with_error(own) for both in logs for own in both.T)])
    print_table(["", *(f"{name}, {count}" for name in PROTEINS for count in (50, 100))], rows)


def print_field(runs: Runs) -> None:
    rows = [
        [f"`{method}`", *(with_error(finals(runs[method, name]), 3) for name in FIELD)]
        for method in methods_on(runs, FIELD)
    ]
    ours = [runs["auto", name] for name in FIELD]
    rows.append(["Seconds", *(f"{np.median([run.seconds for run in g]):.1f}" for g in ours)])
    rows.append(["Steps proved", *(f"{np.mean([run.proved for run in g]):.0%}" for g in ours)])
    print_table(["", *FIELD], rows)


def print_against_optuna(runs: Runs) -> None:
    def seconds(method: str) -> np.ndarray:
        return np.array([np.median([run.seconds for run in runs[method, case]]) for case in PAPER])

    rows = []
    for method in OURS:
        wins = np.zeros(2, dtype=int)
        for case in PAPER:
            ours, theirs = finals(runs[method, case]), finals(runs["optuna-gp", case])
            wins += np.array([ours[: len(theirs)].mean(), ours.mean()]) >= theirs.mean() - 1e-9
        speed = f"{np.median(seconds('optuna-gp') / seconds(method)):.0f}x"
        rows.append([f"`{method}`", *(f"{count} of {len(PAPER)}" for count in wins), speed])
    print_table(["", "On Optuna's seeds", "On all our seeds", "Speed-up"], rows)


def print_best_values(runs: Runs) -> None:
    methods = list(methods_on(runs, PAPER))
    rows = [["Seeds", *(len(runs[method, PAPER[0]]) for method in methods)]]
    rows += [[case, *(with_error(finals(runs[m, case])) for m in methods)] for case in PAPER]
    print_table(["", *(f"`{method}`" for method in methods)], rows)


def print_decay_table(runs: Runs) -> None:
    rows = []
    for decay in DECAYS:
        best = curves(runs[f"decay-{decay:.2f}", "Ising-20"], STARTS + np.array([0, 10, 30, 50]))
        total = best[:, -1] - best[:, 0]
        shares = np.diff(best.mean(axis=0))[::2] / total.mean()
        rows.append([f"{decay:.2f}", with_error(total), *(f"{share:.1%}" for share in shares)])
    print_table(["Decay", "Total", "Early", "Late"], rows)


def print_success_rates(runs: Runs) -> None:
    optima = {f"Sphere-{d}": 0.0 for d in (20, 30, 40)}
    optima |= {
        f"NumberPartitioning-{d}": -NumberPartitioning(d).optimal_value for d in (20, 30, 40)
    }
    rows = [
        [method, *(f"{(finals(runs[method, c]) >= best).mean():.1f}" for c, best in optima.items())]
        for method in methods_on(runs, PAPER)
    ]
    print_table(["", *optima], rows)


def draw(runs: Runs) -> None:
    figure, axes = plt.subplots(2, 4, figsize=(11, 5), sharex=True, layout="constrained")
    counts = range(STARTS, BUDGET + 1)
    for axis, name in zip(axes.flat, LANDSCAPES, strict=False):
        for method in methods_on(runs, LANDSCAPES):
            logs = np.log10(curves(runs[method, name], counts))
            mean, error = logs.mean(axis=0), standard_error(logs)
            axis.plot(counts, mean, label=method, linestyle="-" if method in OURS else "--")
            axis.fill_between(counts, mean - error, mean + error, alpha=0.15)
        axis.set_title(name)
    axes[-1, -1].axis("off")
    axes[-1, -1].legend(*axes[0, 0].get_legend_handles_labels(), loc="center")
    figure.supxlabel("evaluations")
    figure.supylabel("log10 of the best point's rank")
    figure.savefig(Path("docs/images/convergence.png"), dpi=80)


if __name__ == "__main__":
    runs = load()
    for report in (
        print_landscapes,
        print_proteins,
        print_field,
        print_against_optuna,
        print_best_values,
        print_decay_table,
        print_success_rates,
        draw,
    ):
        report(runs)
