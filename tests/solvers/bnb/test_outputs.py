"""The expansions of several outputs bound any line in a small patch. They run as plain Python."""

import itertools
from contextlib import suppress

import numpy as np
import pytest
from botorch.exceptions import UnsupportedError

from botorch_ilp.settings import Settings
from botorch_ilp.solvers.bnb.cutoffs.compiled import hooks, hypervolume
from botorch_ilp.solvers.bnb.patches.compiled import bounds, outputs, shrink, values
from botorch_ilp.solvers.bnb.patches.compiled.patch import view
from botorch_ilp.solvers.bnb.patches.compiled.remainders import measure_radius
from botorch_ilp.solvers.bnb.patches.compiled.work import new_findings, new_work
from botorch_ilp.solvers.bnb.patches.smooth import without_terms
from botorch_ilp.solvers.bnb.patches.tree import patch_tree
from botorch_ilp.solvers.bnb.shared.compiled.node import HIGH, LOW, MAX_CHANGES, SLOPE, SLOTS
from tests.support.hypervolume_draws import draw_hypervolume
from tests.support.mixed_draws import mixed_draw
from tests.support.problems import problem_of, quantities_at
from tests.support.seeds import MORE

pytestmark = pytest.mark.filterwarnings("ignore")


def expanded_tree(seed):
    """Of a draw whose outputs can be expanded, with one of its points."""
    for n in itertools.count(100 * seed):
        drawn = mixed_draw(n)
        space = {
            name: own for name, own in drawn.arguments.items() if name.endswith(("dims", "bounds"))
        }
        with suppress(UnsupportedError):
            problem = problem_of(draw_hypervolume(n, drawn), **space)
            x = drawn.X[0].numpy()
            if (tree := patch_tree(problem, x, Settings())).outputs:
                return tree, x


@pytest.mark.parametrize("share", [0.1, 0.003])
@pytest.mark.parametrize("seed", range(8 * MORE))
def test_ranges_samples_and_lines_hold_throughout_a_patch(seed, share):
    tree, x = expanded_tree(seed)
    rng, problem, model = np.random.default_rng(seed), tree.problem, tree.model
    formula, intervals = problem.objective.formula, model.columns.intervals

    # A small box, with its corners. Its discrete columns are free or else settled.
    X = problem.space.draw(400, rng)
    spans = share * np.ptp(problem.space.bounds, axis=0)[intervals]
    start = problem.space.bounds[0, intervals] + rng.random(len(spans)) * spans * (1 / share - 1)
    X[:, intervals] = start + spans * (2 * rng.random((400, len(spans))) - 0.5).clip(0, 1)
    patch = view(tree.roots[0].copy(), len(model.features.constants), len(x), len(intervals))
    coordinates = problem.objective.expander.intervals.locate(X)
    patch.low[:], patch.high[:] = coordinates.min(axis=0), coordinates.max(axis=0)
    if seed % 2:
        patch.head[MAX_CHANGES] = 0
        X = np.where(np.isin(np.arange(len(x)), intervals), X, x)
    V = quantities_at(problem, X)
    rounding = 1e-7 * np.abs(V).max(axis=0)

    each = outputs.new_outputs(tree.outputs, without_terms(len(intervals)), model.features, len(x))
    work, findings = new_work(model, tree.is_whole, False, True), new_findings(len(x))
    shrink.fit_shell(model.columns, patch)
    values.find_values(model.columns, patch, work.middles, work.values)
    if measure_radius(model.smooth, model.columns, patch, work.middles, work.remainders) == np.inf:
        pytest.skip("A level is too far from the centre for an expansion.")
    assert outputs.tighten_outputs(model, each, patch, work, findings)
    assert (patch.box[LOW::SLOTS] <= V + rounding).all()
    assert (V - rounding <= patch.box[HIGH::SLOTS]).all()

    rule = hooks.cutoff_rule_for(formula)
    hypervolume.set_sample_ranges(rule, patch.box)
    samples, errors = V @ formula.draws, (rounding @ np.abs(formula.draws))[:, None]
    assert (rule.buffers.lows[:, None] <= samples + errors).all()
    assert (samples - errors <= rule.buffers.highs[:, None]).all()

    for _ in range(12):
        slopes = rng.normal(size=V.shape[1]) * (rng.random(V.shape[1]) < 0.5)
        slopes[: len(samples)] = rng.normal(size=len(samples))
        patch.box[SLOPE::SLOTS] = slopes / (np.ptp(V, axis=0) + rounding + 1e-30)
        work.joint_height[0] = outputs.add_up_outputs(
            each, patch.box, work.expanded, work.quadratic
        )
        bound = bounds.bound_line(model, patch, work, findings, bounds.FIRST_ORDER, np.inf)
        line = patch.box[SLOPE::SLOTS]
        assert (V @ line).max() <= bound + 0.01 * rounding @ np.abs(line)
