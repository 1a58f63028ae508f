"""Pick from the rows of `choices`, all of which are scored."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import torch

from botorch_ilp.arguments.request import Choices
from botorch_ilp.picking.callers_function import CallersFunction
from botorch_ilp.picking.pick import Pick
from botorch_ilp.problem.arrays import Bools, Floats, Ints
from botorch_ilp.problem.region import Region, same_value
from botorch_ilp.reading.check import checked_values
from botorch_ilp.reading.matching import to_numpy
from botorch_ilp.reading.pending import holds_pending, with_pending
from botorch_ilp.solvers.settings import Settings

# Rows times observations in one chunk: few enough to stay in the processor's cache.
_CHUNK_ENTRIES = 2**17
_PROBES = 4


class ChoicesPicker:
    def __init__(self, subject: CallersFunction, choices: Choices) -> None:
        self.subject, self.choices, self.rules = subject, choices, subject.request.rules
        self._is_taken = np.zeros(len(choices.rows), dtype=bool)

    def pick(self, picks: Floats, settings: Settings) -> Pick | None:
        """The best row after `picks`, or `None` if none is feasible. No deadline applies."""
        subject, pending = self.subject, np.vstack([self.rules.pending, picks])
        # BoTorch removes the row that it picked, and not the copies of that row.
        region = self.rules.region(picks, not holds_pending(subject.request.acq_function))
        evaluate = partial(self._evaluate, region, pending)
        is_one_batch = len(self.choices.rows) <= subject.max_batch_size
        if subject.solver == "auto" and is_one_batch and not len(pending):
            pick = evaluate()
        else:
            pick = subject.attempt(partial(self._screen, region, pending), evaluate)
        if pick is not None and self.rules.unique:
            self._is_taken[pick.row] = True
        return pick

    def is_empty(self, region: Region) -> bool:
        return not len(self.feasible_rows(region))

    def feasible_rows(self, region: Region) -> Ints:
        feasible = [rows[self._contains(region, rows)] for rows in self._chunks(region)]
        return np.concatenate([np.empty(0, dtype=np.int64), *feasible])

    def _chunks(self, region: Region) -> Iterator[Ints]:
        size = max(64, _CHUNK_ENTRIES // max(len(self.rules.observed), len(region), 16))
        for first in range(0, len(self._is_taken), size):
            yield first + np.flatnonzero(~self._is_taken[first : first + size])

    def _points(self, rows: Ints) -> Floats:
        return self.subject.request.embedding.widen(to_numpy(self.choices.rows[rows]))

    def _contains(self, region: Region, rows: Ints) -> Bools:
        """Inequalities are computed in torch, without an allowance, exactly as BoTorch does."""
        inside, X = np.ones(len(rows), dtype=bool), self.choices.rows[rows]
        for indices, coefficients, rhs in self.choices.inequalities:
            columns = torch.as_tensor(indices).long().reshape(-1)
            terms = X[:, columns] * torch.as_tensor(coefficients, device=X.device)
            inside &= (terms.sum(dim=-1) >= rhs).cpu().numpy()
        for column, value in self.choices.fixed.items():
            inside &= same_value(to_numpy(X[:, column]), np.array(value))
        others = Region(tuple(g for g in region.groups if g.cause != "inequality_constraints"))
        if inside.any() and len(others):
            inside[inside] = others.contains(self._points(rows[inside]))
        return inside

    def _evaluate(self, region: Region, pending: Floats) -> Pick | None:
        """Score the feasible rows through the acquisition function."""
        rows = self.feasible_rows(region)
        if not len(rows):
            return None
        sandbox, size = with_pending(self.subject.sandbox, pending), self.subject.max_batch_size
        batches = np.split(rows, range(size, len(rows), size))
        values = torch.cat([sandbox.values(self._points(batch)) for batch in batches])
        best = int(values.argmax())
        value = float(values[best])
        is_number = not math.isnan(value)
        x, bound = self._points(rows[[best]])[0], value if is_number else math.inf
        return Pick(x, value, bound, is_number, "enumeration", len(rows), int(rows[best]))

    def _screen(self, region: Region, pending: Floats) -> Pick | None:
        """Score the rows with the model as read, which is much faster, and check the best."""
        subject = self.subject
        reading = subject.reading.with_pending(pending)
        best, best_score, nodes = None, -math.inf, 0
        for rows in filter(len, self._chunks(region)):
            scores = reading.scores(self._points(rows))
            nodes += len(rows)
            rivals = np.flatnonzero(scores > best_score)
            rivals = rivals[self._contains(region, rows[rivals])] if len(rivals) else rivals
            if len(rivals):
                winner = rivals[scores[rivals].argmax()]
                best, best_score = int(rows[winner]), float(scores[winner])
        if best is None:
            return None
        probes = np.random.default_rng(0).integers(len(self._is_taken), size=_PROBES)
        X = self._points(np.append(best, probes))
        own = checked_values(
            subject.reading, subject.precise_sandbox, X, subject.reading.moments(X)
        )
        bound = reading.acquisition.value(best_score)
        value = float(own[0]) if reading is subject.reading else bound
        return Pick(X[0], value, bound, True, "enumeration", nodes, best)
