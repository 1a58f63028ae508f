"""Check that every node's bound covers the node's points."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

from botorch_ilp.problem.arrays import sum_levels
from botorch_ilp.settings import Settings
from botorch_ilp.solvers.bnb.patches.compiled.patch import view
from botorch_ilp.solvers.bnb.patches.tree import patch_tree
from botorch_ilp.solvers.bnb.shared.compiled import node as slots
from botorch_ilp.solvers.bnb.worker import Worker
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.incumbent import Incumbent
from tests.support.problems import (
    quantities_at,
)


class Collector(Incumbent):
    """Keeps its target, so that every point above it must be found or stay covered."""

    def offer(self, x):
        self.found.extend([] if x is None else [x])


def with_local_maxima(problem, X, rng):
    objective, space = problem.objective, problem.space
    columns, peaks = list(space.continuous), []
    for x in X[rng.integers(len(X), size=3 * bool(columns))]:

        def loss(values, x=x):
            x[columns] = values
            return -max(objective.formula.scores(objective.moments(x[None]))[0], -1e100)

        bounds = space.bounds.T[columns]
        loss(minimize(loss, x[columns], bounds=bounds, options={"maxiter": 20}).x)
        peaks.append(x)
    X = np.vstack([X[rng.permutation(len(X))[:4000]], *peaks])
    return X[problem.domain.keeps_explicit(X)]


def assert_patches_cover(problem, X, rng, above=None):
    """The tree may be that of a problem `above` this one."""
    objective, intervals = problem.objective, problem.objective.expander.intervals
    formula, X = objective.formula, with_local_maxima(problem, X, rng)
    X = X[~formula.is_unsure(objective.moments(X))]
    if not len(X):
        pytest.skip("The formula is unsure at every point.")
    scores, quantities = formula.scores(objective.moments(X)), quantities_at(above or problem, X)
    rounding = 1e-7 * np.abs(quantities).max(axis=0)
    levels = np.delete(intervals.ends.nearest(X), intervals.columns, axis=1)
    coordinates = intervals.locate(X)
    tree = patch_tree(above or problem, X[0], Settings())
    ellipsoids = [output.indices for output in tree.outputs or []] or [slice(None)]

    def inside(storage):
        patch = view(storage, quantities.shape[1], X.shape[1], len(intervals.columns))
        changes = (levels != np.delete(patch.centre, intervals.columns)).sum(axis=1)
        lows, highs, axes = (
            patch.box[own :: slots.SLOTS] for own in (slots.LOW, slots.HIGH, slots.REMAINDER)
        )
        beyond = np.maximum(lows + axes - quantities, quantities - highs + axes) - rounding
        shares = beyond.clip(min=0) / (axes + 1e-100)
        return (
            patch.allowed[levels].all(axis=1)
            & (patch.head[slots.MIN_CHANGES] <= changes)
            & (changes <= patch.head[slots.MAX_CHANGES])
            & ((patch.low - 1e-12 <= coordinates) & (coordinates <= patch.high + 1e-12)).all(axis=1)
            & np.all([np.linalg.norm(shares[:, own], axis=1) <= 1 for own in ellipsoids], axis=0)
        )

    for share in 0.9, 1.0:
        target = formula.target(np.quantile(scores, share, method="lower"))
        collector = Collector(problem, Budget(), target)
        worker, collector.found, slack = Worker(tree, collector), [], 1e-6 * np.abs(scores)
        worker.take(tree.roots)
        is_settled, held = scores <= target + slack, {}
        while worker.size and worker.nodes < 400:
            worker.search(1)
            while collector.found:
                is_settled |= (collector.found.pop() == X).all(axis=1)
            is_covered = is_settled | (scores <= worker.residual)
            for storage in worker.open_nodes:
                if (key := storage.tobytes()) not in held:
                    held[key] = inside(storage)
                    is_above = scores > storage[slots.DUAL_BOUND] + slack
                    assert not (held[key] & is_above & ~is_settled).any()
                is_covered = is_covered | held[key]
            assert is_covered.all()


def assert_bounds_cover(problem, layout, tree, above=None):
    """After each node, every point that beats the incumbent lies in a node that bounds it.

    The tree may be that of a problem `above` this one.
    """
    merged = np.array(
        list(itertools.product(*map(range, layout.space.starts, layout.space.starts[1:])))
    )
    points = np.array([layout.merged.restore(point) for point in merged])
    X, domain = problem.space.values[points], problem.domain
    is_feasible = domain.keeps_explicit(X) & list(map(domain.keeps_nonlinear, X))
    merged, X = merged[is_feasible], X[is_feasible]
    moments, formula = problem.objective.moments(X), problem.objective.formula
    is_sure, scores = ~formula.is_unsure(moments), formula.scores(moments)
    merged, scores = merged[is_sure], scores[is_sure]
    quantities = quantities_at(above or problem, X)[is_sure]
    rounding = 1e-8 * (1 + np.abs(quantities))
    q = sum_levels(layout.table, merged)

    def inside(storage):
        node = slots.view(storage, slots.node_shape(layout.model.features, layout.space.d))
        head, cell = node.head, tree.cells[int(node.head[slots.CELL])]
        rho = cell.rho_steps[merged].sum(axis=1)
        return (
            node.allowed[merged].all(axis=1)
            & (head[slots.SHELL_LOW] - cell.drift <= rho)
            & (rho <= head[slots.SHELL_HIGH] + cell.drift)
            & (q + layout.model.rows.drift >= rho[:, None] + cell.clearance).all(axis=1)
            & (node.box[slots.LOW :: slots.SLOTS] <= quantities + rounding).all(axis=1)
            & (quantities - rounding <= node.box[slots.HIGH :: slots.SLOTS]).all(axis=1)
        )

    worker = Worker(tree, Incumbent(problem, Budget()))
    worker.take(tree.roots)
    held = {}  # The points of each open node, which stays the same until it is searched.
    while worker.size and worker.nodes < 40_000:
        worker.search(1)
        is_covered = scores <= worker.incumbent.target + 1e-9 * (
            1 + np.abs(scores.clip(min=-1e300))
        )
        earlier, held = held, {}
        for storage in worker.open_nodes:
            key = storage.tobytes()
            if key in earlier:
                held[key] = earlier[key]
            else:
                held[key] = inside(storage)
                bound = storage[slots.DUAL_BOUND]
                assert (scores[held[key]] <= bound + 1e-6 * (1 + abs(bound))).all()
            is_covered |= held[key]
        assert is_covered.all()
    return worker.nodes
