"""Seven measured landscapes, all maximised. docs/study.md credits them and says where they are."""

import csv
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.tasks import Task, shuffled_task

BUDGET = 100
LANDSCAPES = {
    "Poelwijk": "poelwijk2019.csv",
    "Ligase": "ligase.csv",
    "tRNA": "trna.csv",
    "ParD3": "pard3.csv",
    "TrpB": "trpb3i.csv",
    "Arylation": "direct_arylation.csv",
    "Suzuki": "suzuki.csv",
}
_ORDERED = ("Concentration", "Temp_C")


@cache
def read_landscape(path: Path) -> tuple[np.ndarray, int]:
    """The outcome of each combination, and the number of leading columns that have no order."""
    with path.open(encoding="utf-8-sig") as handle:
        rows = list(csv.DictReader(handle))
    outcome = next(name for name in ("y", "fitness", "yield") if name in rows[0])
    unordered = [name for name in rows[0] if name.startswith("pos") or name.endswith("_SMILES")]
    columns = [[row[name] for row in rows] for name in unordered]
    columns += [[float(row[name]) for row in rows] for name in _ORDERED if name in rows[0]]
    codes = [np.unique(column, return_inverse=True)[1] for column in columns]
    values = [float(row[outcome]) for row in rows]
    table = np.full([code.max() + 1 for code in codes], min(values))  # For those not measured.
    table[tuple(codes)] = values
    return table, len(unordered)


def landscape_task(name: str, folder: Path, seed: int) -> Task:
    table, unordered = read_landscape(folder / LANDSCAPES[name])
    sizes = list(table.shape)
    return shuffled_task(
        lambda x: float(table[tuple(x)]), sizes, range(unordered), seed, BUDGET, table.max()
    )


def rank(name: str, folder: Path, value: float) -> int:
    """1 for the best value of the landscape."""
    return 1 + int((read_landscape(folder / LANDSCAPES[name])[0] > value).sum())
