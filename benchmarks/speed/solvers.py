"""Other exact solvers on the same models, and the cost of a first call.

The lead is our proved optimum less the rival's best value, and the figure is 1 if it has a proof.
"""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import maingopy
import numpy as np
import pyscipopt
import torch

from benchmarks.speed.families import Case, load_family
from benchmarks.speed.measure import Jobs, Row, in_new_process, timed
from botorch_ilp import encode_acqf_ilp, solve_acqf_ilp

LIMIT = 10
_FIRST_CALL = """
import torch, botorch, botorch_ilp
X = torch.eye(4).double()
model = botorch.models.SingleTaskGP(X, X[:, :1])
function = botorch.acquisition.qLogNoisyExpectedImprovement(model, X)
function(X[:1])
print(botorch_ilp.solve_acqf_ilp(function).seconds)
"""


def scip(case: Case, name: str) -> tuple[float, bool]:
    with tempfile.TemporaryDirectory() as folder:
        encode_acqf_ilp(case.acquisition(name)).write(path := Path(folder) / "program.mps")
        (solver := pyscipopt.Model()).hideOutput()
        solver.readProblem(str(path))
    solver.setParam("limits/time", LIMIT)
    solver.optimize()
    return solver.getPrimalbound(), solver.getStatus() == "optimal"


def highs(case: Case, name: str) -> tuple[float, bool]:
    result = solve_acqf_ilp(case.acquisition(name), solver="highs", time_limit=LIMIT)
    return result.values.item(), result.certified


class ReducedSpaceGP(maingopy.MAiNGOmodel):
    """The bits are its only variables, and the kernel is MAiNGO's own Matérn 5/2."""

    def __init__(self, case: Case, slope: float) -> None:
        super().__init__()
        model, self.X, self.slope = case.model(), case.X.numpy(), slope
        with torch.no_grad():
            covariance = model.likelihood(model.forward(case.X)).covariance_matrix.numpy()
        self.whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        self.weights = np.linalg.solve(covariance, model.train_targets.numpy())
        self.weight = model.covar_module.lengthscale.item() ** -2

    def get_variables(self) -> list:
        bit = maingopy.Bounds(0, 1), maingopy.VT_BINARY
        return [maingopy.OptimizationVariable(*bit) for _ in self.X.T]

    def evaluate(self, bits: list):
        def dot(weights, terms):
            return sum(float(w) * term for w, term in zip(weights, terms, strict=True) if w)

        distances = [self.weight * (dot(1 - 2 * x, bits) + float(x.sum())) for x in self.X]
        kernel = [maingopy.covar_matern_5(maingopy.lb_func(q, 0.0)) for q in distances]
        value = dot(self.weights, kernel)
        if self.slope:
            variance = 1 - sum(maingopy.sqr(dot(row, kernel)) for row in self.whitening)
            value += self.slope * maingopy.sqrt(maingopy.lb_func(variance, 1e-12))
        result = maingopy.EvaluationContainer()
        result.objective = -value
        return result


def maingo(case: Case, name: str) -> tuple[float, bool]:
    model = ReducedSpaceGP(case, 2.0 * (name == "ucb"))  # It must outlive the solver.
    solver = maingopy.MAiNGO(model)
    for option in (
        ("maxTime", LIMIT),
        ("epsilonA", 1e-6),
        ("epsilonR", 1e-9),
        ("loggingDestination", 0),
    ):
        solver.set_option(*option)
    solver.set_option("writeResultFile", 0)
    is_proved = solver.solve() == maingopy.GLOBALLY_OPTIMAL
    point = torch.tensor(solver.get_solution_point(), dtype=torch.double).round()
    return case.acquisition(name)(point[None]).item(), is_proved


def rivals(case: Case) -> Iterator[Row]:
    for rival, name in (scip, "mean"), (highs, "mean"), (maingo, "mean"), (maingo, "ucb"):
        result = solve_acqf_ilp(case.acquisition(name))
        (value, is_proved), seconds = timed(rival, case, name)
        ahead = (result.values.item() - value) / case.Y.std().item()
        yield Row.of(f"{rival.__name__}, {name}", result, seconds, ahead, figure=float(is_proved))


def first_calls() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        for case in "first call on a machine", "first call in a later process":
            yield Row(case, float(in_new_process(_FIRST_CALL, NUMBA_CACHE_DIR=cache)))


def jobs(seed: int) -> Jobs:
    cases = [case for case in load_family("loop", seed) if len(case.X) == 24]
    for number in range(5):  # One of each problem, the sizes taken in turn.
        yield f"rivals {number}", partial(rivals, cases[3 * number + number % 3])
    yield "first calls", first_calls
