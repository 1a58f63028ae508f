"""The bound for scattered observations, against enumeration, LAPACK and the chords."""

import numpy as np
import pytest
import torch
from botorch.acquisition import PosteriorMean
from botorch.acquisition.objective import ScalarizedPosteriorTransform

from botorch_ilp import HammingGP, solve_acqf_ilp
from botorch_ilp.solvers.bnb.forecast import EstimatedTree, TreeSizeEstimator
from botorch_ilp.solvers.bnb.shared.compiled import node
from botorch_ilp.solvers.bnb.shells import tree as shell_trees
from botorch_ilp.solvers.bnb.shells.compiled.spectrum import eigenvalue_bound
from botorch_ilp.solvers.bnb.shells.tree import outskirts_tree, voronoi_tree
from botorch_ilp.solvers.bnb.trees import Alternatives
from botorch_ilp.solvers.bnb.worker import Worker
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.incumbent import Incumbent
from tests.support.oracle import (
    all_bits,
    assert_proved,
    bit_data,
    bit_model,
    feasible,
    tensor,
    values_of,
)
from tests.support.problems import FUNCTIONS, problem_and_layout


@pytest.mark.parametrize("scale", [1e-170, 1.0, 1e170])
@pytest.mark.parametrize("shift", [-30.0, 0.0, 5.0])
@pytest.mark.parametrize("n", [1, 2, 7, 30])
def test_eigenvalue_bound_holds_from_the_worst_guess(n, shift, scale):
    noise = np.random.default_rng(n).normal(size=(n + 2, n + 2))
    matrix = scale * (noise + noise.T + shift * np.eye(n + 2))
    values, vectors = np.linalg.eigh(matrix[:n, :n])
    for guess in vectors[:, 0], vectors[:, -1], np.zeros(n):
        ceiling = eigenvalue_bound(matrix, np.zeros_like(matrix), guess.copy(), np.zeros(n))
        assert values[-1] <= ceiling <= values[-1] + 5 * np.abs(values).max()


@pytest.mark.parametrize("make", FUNCTIONS)
@pytest.mark.parametrize("radius", [0, 2])
def test_each_parabola_touches_its_term_from_above(radius, make, monkeypatch):
    made = {}
    for module, name in (node, "new_work"), (shell_trees, "new_parabolas"):
        new = getattr(module, name)
        monkeypatch.setattr(
            module, name, lambda *a, new=new: made.setdefault(new.__name__, new(*a))
        )
    problem, layout = problem_and_layout(make(bit_model(12, 20)))
    tree = outskirts_tree(problem, layout, radius)
    worker = Worker(tree, Incumbent(problem, Budget()))
    worker.take(tree.roots)
    heights, chords = layout.model.features.profiles.coefficients, made["new_work"].chords
    for _ in range(8):  # The first branch, where no range is empty.
        worker.search(1)
        for r in range(layout.model.rows.first_constraint):
            q = np.arange(int(chords.low[r]), int(chords.high[r]) + 1)
            term = chords.weights[r] * heights
            left, right = int(chords.left[r]), int(chords.right[r])
            line = term[left] + (term[right] - term[left]) * (q - left)
            room = line + made["new_parabolas"].curvatures[r] * (q - left) * (q - right) - term[q]
            # It touches at three values, or at one at least where the range has fewer.
            assert np.sort(room)[: 3 if len(q) >= 3 else 1] == pytest.approx(0, abs=1e-12)


@pytest.fixture
def forced_radii(monkeypatch, use_settings):
    """Move every search to parabolas in its first rounds. Lists the radii that were used."""
    radii = []

    def propose(alternatives, limit):
        problem, layout = alternatives.problem, alternatives.layout
        radii.append(radius := (1 + len(radii)) % 4)
        balls = voronoi_tree(problem, layout).within(radius)
        return EstimatedTree(outskirts_tree(problem, layout, radius).joined(balls), 1.0)

    use_settings(round_cost=1, review_round=2, review_spacing=2)
    monkeypatch.setattr(TreeSizeEstimator, "forecast", lambda *_: np.inf)
    monkeypatch.setattr(Alternatives, "parabolas", propose)
    return radii


@pytest.mark.parametrize("make", FUNCTIONS)
@pytest.mark.parametrize("seed", range(4))
def test_restarts_on_parabolas_keep_the_proof(seed, make, forced_radii):
    function = make(bit_model(15, 60, seed, lengthscale=1.5 + seed / 3))
    rules = {"margin": 2, "inequality_constraints": [(torch.arange(9), torch.ones(9), seed + 2)]}
    result = solve_acqf_ilp(function, options={"threads": 2}, **rules)
    assert forced_radii
    assert_proved(result, function, feasible(all_bits(15), bit_data(15, 60, seed)[0], **rules))


@pytest.mark.parametrize("scale", [1e-100, 1e152])
def test_parabolas_at_extreme_scales(scale, forced_radii):
    model, points = bit_model(15, 60, lengthscale=1.5), all_bits(15)
    result = solve_acqf_ilp(PosteriorMean(model, ScalarizedPosteriorTransform(tensor([scale]))))
    assert forced_radii
    assert result.certified
    best = points[values_of(PosteriorMean(model), points).argmax()]
    assert torch.equal(result.candidates[0], best)


@pytest.mark.parametrize("seed", range(2))
def test_parabolas_agree_with_chords_in_far_fewer_nodes(seed, use_settings):
    model = HammingGP(*bit_data(50, 50, seed))
    model.covar_module.lengthscale = 4.0
    arguments = {"margin": 1, "time_limit": None, "options": {"threads": 1}}
    curved = solve_acqf_ilp(PosteriorMean(model), **arguments)
    use_settings(uses_parabolas=False)
    straight = solve_acqf_ilp(PosteriorMean(model), **arguments)
    assert curved.certified
    assert straight.certified
    assert torch.equal(curved.candidates, straight.candidates)
    assert curved.nodes < straight.nodes / 3
