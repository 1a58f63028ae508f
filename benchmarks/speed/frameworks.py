"""Time the adapters and the loop's workers, each beside the framework's own way."""

import argparse
import time
import warnings
from functools import partial
from unittest import mock

import numpy as np
import optuna
import pandas as pd
import torch
from botorch.optim import optimize_acqf_discrete

from benchmarks.speed.families import potts_function
from benchmarks.speed.run import SEED, timed
from botorch_ilp import ILPBO, optimize_acqf_ilp
from botorch_ilp.optuna import ILPSampler
from botorch_ilp.test_functions import MaxCut


def bofire() -> None:
    from bofire.data_models.domain.api import Domain
    from bofire.data_models.features.api import CategoricalInput, ContinuousOutput
    from bofire.strategies.api import SoboStrategy

    from botorch_ilp.bofire import ILPOptimizer

    names = np.array(list("abcde"))
    inputs = [CategoricalInput(key=f"x{i}", categories=names.tolist()) for i in range(12)]
    domain = Domain.from_lists(inputs, [ContinuousOutput(key="y")])
    for seed in range(SEED, SEED + 5):
        X = np.random.default_rng(seed).integers(5, size=(30, 12))
        y = list(map(potts_function(12, 5, seed), X))
        strategy = SoboStrategy.make(domain=domain, seed=seed)
        strategy.tell(pd.DataFrame(names[X]).add_prefix("x").assign(y=y))
        for time_limit in 0.05, 30:  # The first compiles.
            strategy.acqf_optimizer = ILPOptimizer(time_limit=time_limit)
            seconds = timed(partial(strategy.ask, 1))[1]
        print(f"BoFire, 5^12: {seconds:.2f} s, proved: {strategy.acqf_optimizer.result.certified}")


def baybe() -> None:
    from baybe import Campaign
    from baybe.parameters import NumericalDiscreteParameter
    from baybe.searchspace import SearchSpace
    from baybe.targets import NumericalTarget

    space = SearchSpace.from_product(
        [NumericalDiscreteParameter(f"x{i}", range(10)) for i in range(5)]
    )
    measured = space.discrete.exp_rep.sample(30, random_state=SEED)
    measured["y"] = np.sin(measured.to_numpy() / 3).sum(axis=1)

    def recommend(optimizer):
        campaign, seconds = Campaign(space, NumericalTarget("y").to_objective()), []
        campaign.add_measurements(measured)

        def timed_optimizer(*arguments):
            answer, duration = timed(partial(optimizer, *arguments))
            seconds.append(duration)
            return answer

        torch.manual_seed(SEED)
        with mock.patch("botorch.optim.optimize_acqf_discrete", timed_optimizer):
            return *timed(partial(campaign.recommend, 3)), sum(seconds)

    _, ours, theirs = map(recommend, (optimize_acqf_ilp, optimize_acqf_ilp, optimize_acqf_discrete))
    print(
        f"BayBE, 3 of 10^5: {ours[1]:.2f} s against {theirs[1]:.1f} s, of which the optimiser "
        f"{ours[2]:.2f} s against {theirs[2]:.1f} s, same: {ours[0].equals(theirs[0])}"
    )


def optuna_samplers() -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    for sampler in ILPSampler, optuna.samplers.GPSampler:
        runs = []
        for seed in range(SEED, SEED + 10):
            function = potts_function(12, 4, seed)

            def objective(trial, function=function):
                return function(
                    np.array([trial.suggest_categorical(f"x{i}", range(4)) for i in range(12)])
                )

            study = optuna.create_study(direction="maximize", sampler=sampler(seed=seed))
            runs.append((timed(partial(study.optimize, objective, 100))[1], study.best_value))
        seconds, values = np.array(runs).T
        error = values.std(ddof=1) / len(values) ** 0.5
        print(
            f"{sampler.__name__}: {np.median(seconds):.1f} s, {values.mean():.2f} ± {error:.2f}",
            flush=True,
        )


def workers() -> None:
    cut = MaxCut(dim=30, negate=True)
    ILPBO(30, acquisition="auto").run(cut, 1, progress=False)  # Compiles.

    def seconds(count: int) -> float:
        run = ILPBO(30, acquisition="auto", seed=SEED).run
        return timed(partial(run, lambda X: time.sleep(1) or cut(X), 43, False, workers=count))[1]

    print(f"48 evaluations of one second: {seconds(8):.1f} s on 8 workers, {seconds(1):.1f} s on 1")


CHECKS = {check.__name__: check for check in (bofire, baybe, optuna_samplers, workers)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CHECKS, default=list(CHECKS))
    warnings.simplefilter("ignore")
    for name in parser.parse_args().only:
        CHECKS[name]()


if __name__ == "__main__":
    main()
