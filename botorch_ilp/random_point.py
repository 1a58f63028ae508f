"""Draw a feasible point at random. The loop and the adapters start from such points."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from botorch_ilp.arguments.call import SpaceArguments
from botorch_ilp.arguments.options import check_options
from botorch_ilp.arguments.search_space import Choices, SearchSpace, check_plain_space
from botorch_ilp.picking.choice_rows import ChoiceRows
from botorch_ilp.picking.emptiness import explain_emptiness
from botorch_ilp.picking.shortage import found_point, out_of_time
from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.domain.domain import Domain
from botorch_ilp.problem.problem import Solution
from botorch_ilp.solvers.budget import Budget
from botorch_ilp.solvers.local.sampling import random_accepted_point
from botorch_ilp.solvers.local.search import LocalSearch


class Preference(Protocol):
    """Narrows the draw to the feasible points of the highest novelty."""

    def novelty(self, X: Floats) -> Floats:
        """One number for each of `n x d` points."""

    def ideal_point(self, rng: np.random.Generator) -> Floats:
        """A random point of the highest novelty, feasible or not."""


def random_feasible_point(
    arguments: SpaceArguments,
    taken: Floats,
    margin: int,
    rng: np.random.Generator,
    time_limit: float | None,
    preference: Preference | None = None,
) -> Floats:
    """A point that differs from each of the `n x d` `taken` ones in `margin` columns or more."""
    budget = check_options("auto", time_limit, None).budget
    space = check_plain_space(arguments, taken.shape[1], taken, margin, budget)
    if isinstance(space.domain, Choices):
        return _from_choices(space, rng, budget, preference)
    domain = space.domain_after(taken[:0])
    if preference is None:
        solution = random_accepted_point(domain, rng, budget)
    else:
        solution = _most_novel(domain, rng, budget, preference)
    x = found_point(solution, space)
    if x is None:
        raise explain_emptiness(space)
    return x


def _from_choices(
    space: SearchSpace, rng: np.random.Generator, budget: Budget, preference: Preference | None
) -> Floats:
    choices = ChoiceRows(space)
    rows = rng.permutation(choices.feasible(space.restrictions.first_region()))
    if preference is not None and len(rows):
        novelty = [preference.novelty(choices.points(part)) for part in choices.chunks(rows)]
        rows = rows[np.argsort(-np.concatenate(novelty), kind="stable")]
    for row in rows:
        x = choices.points(np.array([row]))[0]
        if space.keeps_nonlinear(x):
            return x
        if not budget.seconds_left:
            raise out_of_time(space)
    raise explain_emptiness(space)


def _most_novel(
    domain: Domain, rng: np.random.Generator, budget: Budget, preference: Preference
) -> Solution:
    ideal = domain.space.snapped(preference.ideal_point(rng)[None])
    if domain.keeps_explicit(ideal)[0] and domain.keeps_nonlinear(ideal[0]):
        return Solution.of_any_point(ideal[0])
    seed = int(rng.integers(2**31))
    search = LocalSearch(domain, _NoveltyScorer(preference), lambda: ideal, seed=seed)
    return search.solution(budget, budget.with_grace())


@dataclass(frozen=True)
class _NoveltyScorer:
    """Novelty changes in steps, so it has no gradient to follow."""

    preference: Preference

    def scores(self, X: Floats) -> Floats:
        return self.preference.novelty(X)

    def value_and_grad(self, X: Floats) -> tuple[Floats, Floats]:
        return self.scores(X), np.zeros(X.shape)

    def inverse_lengthscales(self, X: Floats) -> Floats:
        return np.zeros(X.shape)

    def start_ranks(self, X: Floats) -> None:
        return None

    def nearby(self, probes: Floats) -> None:
        return None
