"""Loops that the compiler vectorises."""

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.solvers.jit.decorators import compiled


@compiled
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@compiled
def add_multiple(total: Floats, factor: float, values: Floats) -> None:
    for i in range(len(values)):
        total[i] += factor * values[i]


@compiled
def assign(target: Floats, values: Floats) -> None:
    for i in range(len(values)):
        target[i] = values[i]


@compiled
def fill(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value
