import itertools
import logging
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import torch
from bofire.data_models.constraints import api as constraints
from bofire.data_models.domain.api import Domain, Inputs
from bofire.data_models.features import api as features
from bofire.strategies.api import MoboStrategy, QparegoStrategy, SoboStrategy
from bofire.strategies.predictives.acqf_optimization import BotorchOptimizer
from botorch.acquisition import PosteriorMean, qKnowledgeGradient
from botorch.exceptions import OptimizationWarning, UnsupportedError
from botorch.models import GenericDeterministicModel

from botorch_ilp import EmptySearchSpaceError, bofire
from botorch_ilp.bofire import ILPOptimizer
from tests.support.oracle import tensor, values_of

pytestmark = pytest.mark.filterwarnings("ignore")
INPUTS = [
    features.CategoricalInput(
        key="base", categories=list("pqrs"), allowed=[True, False, True, True]
    ),
    features.CategoricalDescriptorInput(
        key="solvent",
        categories=list("abc"),
        descriptors=["polarity", "size"],
        values=[[0.1, 3], [0.9, 1], [0.4, 7]],
    ),
    features.DiscreteInput(key="heat", values=[20, 40, 70, 90]),
    features.DiscreteInput(key="hours", values=[0.5, 1, 2.5]),
    features.ContinuousInput(key="volume", bounds=(2, 2)),
]
LEVELS = {
    "base": "prs",
    "solvent": "abc",
    "heat": [20.0, 40.0, 70.0, 90.0],
    "hours": [0.5, 1.0, 2.5],
    "volume": [2.0],
}
EVERYTHING = pd.DataFrame(itertools.product(*LEVELS.values()), columns=list(LEVELS))


def exclusion(operator):
    conditions = [
        constraints.SelectionCondition(selection=["a"]),
        constraints.ThresholdCondition(threshold=60, operator=">"),
    ]
    return constraints.CategoricalExcludeConstraint(
        features=["solvent", "heat"], conditions=conditions, logical_op=operator
    )


def told_strategy(kind, inputs, experiments, rules=(), outputs="y"):
    torch.manual_seed(0)
    measured = [features.ContinuousOutput(key=key) for key in outputs]
    strategy = kind.make(domain=Domain.from_lists(inputs, measured, list(rules)), seed=0)
    noise = np.random.default_rng(0).normal(size=(len(outputs), len(experiments)))
    effects = (experiments == experiments.iloc[0]).sum(axis=1).to_numpy()
    strategy.tell(experiments.assign(**dict(zip(outputs, effects + noise / 3, strict=True))))
    strategy.acqf_optimizer = ILPOptimizer()
    return strategy


@pytest.mark.parametrize(
    ("kind", "rules"),
    [
        (SoboStrategy, []),
        *((SoboStrategy, [exclusion(operator)]) for operator in ("AND", "OR", "XOR")),
        *(
            (SoboStrategy, [kind(features=["heat", "hours"], coefficients=[1, 20], rhs=90)])
            for kind in (
                constraints.LinearInequalityConstraint,
                constraints.LinearEqualityConstraint,
            )
        ),
        (MoboStrategy, []),
    ],
)
def test_candidate_is_the_best_of_all(kind, rules):
    inputs = INPUTS[:-1] if rules else INPUTS  # BoFire takes exclusions on discrete inputs alone.
    everything = EVERYTHING[[feature.key for feature in inputs]]
    tried = everything.sample(12, random_state=0)
    earlier = pd.concat([tried, tried[:1].assign(base="q", volume=3.0)], ignore_index=True)
    strategy = told_strategy(kind, inputs, earlier, rules, "yz" if kind is MoboStrategy else "y")
    (function,), domain, optimizer = (
        strategy._get_acqfs(1),
        strategy.domain,
        strategy.acqf_optimizer,
    )
    candidate = optimizer.optimize(1, [function], domain, strategy.experiments)
    left = everything.drop(tried.index)
    left = left[domain.constraints.is_fulfilled(left)]
    found, best = (
        values_of(function, tensor(domain.inputs.transform(rows, specs).to_numpy().tolist())).max()
        for rows in (candidate, left)
        for specs in [strategy.input_preprocessing_specs]
    )
    assert optimizer.result.certified
    assert len(left.merge(candidate)) == 1
    assert found.item() == pytest.approx(best.item(), abs=2e-6)


@pytest.mark.parametrize("kind", [SoboStrategy, MoboStrategy, QparegoStrategy])
def test_large_domain_is_never_listed(kind, monkeypatch):
    monkeypatch.delattr(Inputs, "get_categorical_combinations")
    inputs = [features.CategoricalInput(key=f"x{i}", categories=list("abcde")) for i in range(12)]
    tried = pd.DataFrame(np.random.default_rng(0).choice(list("abcde"), size=(12, 12))).add_prefix(
        "x"
    )
    strategy = told_strategy(kind, inputs, tried, outputs="y" if kind is SoboStrategy else "yz")
    candidates = strategy.ask(1 if kind is SoboStrategy else 2)
    assert not pd.concat([tried, candidates[tried.columns]]).duplicated().any()
    assert strategy.acqf_optimizer.result.certified or kind is not SoboStrategy


BASE = features.CategoricalInput(key="base", categories=list("prs"))
MIXED = [BASE, *(features.ContinuousInput(key=key, bounds=(0, 1)) for key in "uv")]
TRIED = pd.DataFrame(
    {"base": list("prspr"), "u": [0, 0.25, 0.5, 0.75, 1], "v": [1, 0.75, 0.5, 0.25, 0]}
)


def test_mixture_is_proved_and_pending_candidates_are_not_repeated():
    rule = constraints.LinearEqualityConstraint(features=["u", "v"], coefficients=[1, 1], rhs=1)
    strategy = told_strategy(SoboStrategy, MIXED, TRIED, [rule])
    asked = pd.concat([strategy.ask(1, add_pending=True) for _ in range(2)])[TRIED.columns]
    assert strategy.acqf_optimizer.result.certified
    assert np.allclose(asked["u"] + asked["v"], 1, atol=1e-8)
    assert not asked.round(3).duplicated().any()


def test_steps_are_a_grid_and_bofires_tolerance_holds():
    inputs = [
        BASE,
        *(features.ContinuousInput(key=key, bounds=(0, 1), stepsize=0.25) for key in "uv"),
    ]
    rule = constraints.LinearEqualityConstraint(
        features=["u", "v"], coefficients=[1, 1], rhs=1 + 5e-7
    )
    strategy = told_strategy(SoboStrategy, inputs, TRIED, [rule])
    asked = strategy.ask(10)[TRIED.columns]
    assert strategy.acqf_optimizer.result.certified
    assert not pd.concat([TRIED, asked]).duplicated().any()


def test_unknown_constraint_leaves_the_call_to_bofire_and_logs_why(caplog):
    caplog.set_level(logging.INFO, "botorch_ilp")
    rule = constraints.ProductInequalityConstraint(features=["u", "v"], exponents=[1, 1], rhs=0.3)
    strategy = told_strategy(SoboStrategy, MIXED[1:], TRIED[["u", "v"]], [rule])
    with mock.patch.object(BotorchOptimizer, "optimize", return_value=TRIED[["u", "v"]][:1]) as own:
        strategy.ask(1)
    assert own.call_args.args[2] == strategy.domain
    assert strategy.acqf_optimizer.result is None
    assert "ProductInequalityConstraint" in caplog.text


@pytest.mark.parametrize("name", ["timelimit", "time_limit"])
def test_bad_option_is_named(name):
    with pytest.raises(ValueError, match=f"`{name}`"):
        ILPOptimizer(**{name: -1})


@pytest.mark.parametrize(
    "rule",
    [
        constraints.NonlinearInequalityConstraint(
            features=["u", "v"], expression="u**2 + v**2 - 0.1"
        ),
        constraints.CategoricalExcludeConstraint(
            features=["base", "v"],
            conditions=[
                constraints.SelectionCondition(selection=list("prs")),
                constraints.ThresholdCondition(threshold=0.3, operator=">"),
            ],
        ),
    ],
)
def test_constraint_that_only_the_genetic_optimiser_keeps_is_kept(rule, monkeypatch):
    monkeypatch.setattr(bofire, "GeneticSettings", partial(bofire.GeneticSettings, n_max_gen=3))
    strategy = told_strategy(SoboStrategy, MIXED, TRIED)
    domain = Domain.from_lists(MIXED, strategy.domain.outputs.features, [rule])
    found = ILPOptimizer().optimize(1, strategy._get_acqfs(1), domain, strategy.experiments)
    assert domain.constraints.is_fulfilled(found).all()


def test_constraint_that_no_optimiser_keeps_is_refused():
    rule = constraints.NonlinearEqualityConstraint(features=["u", "v"], expression="u * v - 0.1")
    domain = Domain.from_lists(MIXED, [features.ContinuousOutput(key="y")], [rule])
    with pytest.raises(UnsupportedError, match="NonlinearEqualityConstraint"):
        ILPOptimizer().optimize(1, [], domain, TRIED)


def test_one_shot_function_is_left_to_bofire():
    strategy = told_strategy(SoboStrategy, MIXED[1:], TRIED[["u", "v"]])
    function = qKnowledgeGradient(strategy.model, num_fantasies=2)
    with mock.patch.object(BotorchOptimizer, "optimize") as own:
        ILPOptimizer().optimize(1, [function], strategy.domain, strategy.experiments)
    assert own.call_args.args[1] == [function]


def test_limit_on_steps_is_not_dropped_silently():
    inputs = [features.ContinuousInput(key="u", bounds=(0, 1), local_relative_bounds=(0.1, 0.1))]
    with pytest.warns(OptimizationWarning, match="local_relative_bounds"):
        told_strategy(SoboStrategy, inputs, TRIED[["u"]]).ask(1)


@pytest.mark.parametrize(("multiplicity", "groups"), [(None, 1), (2, 3)])
def test_candidates_share_an_input(multiplicity, groups):
    inputs = [features.ContinuousInput(key=key, bounds=(20, 90)) for key in ("oven", "hours")]
    rule = constraints.InterpointEqualityConstraint(features=["oven"], multiplicity=multiplicity)
    strategy = told_strategy(
        SoboStrategy, inputs, Inputs(features=inputs).sample(6, seed=0), [rule]
    )
    candidates = strategy.ask(5)
    assert strategy.acqf_optimizer.result is not None
    assert rule.is_fulfilled(candidates).all() and candidates["oven"].nunique() <= groups
    assert len(candidates[["oven", "hours"]].drop_duplicates()) == 5


@pytest.mark.parametrize(
    ("dose", "least", "may_be_none", "has_sum"),
    [
        (0, 0, False, True),
        (0.1, 2, False, True),
        (0, 3, False, True),
        (0.1, 2, True, False),
        (0.1, 2, False, False),
    ],
)
def test_a_few_ingredients_with_bofires_meanings(dose, least, may_be_none, has_sum):
    """Every ingredient does harm, so the best recipe has as few as it may."""
    keys = list("abcde")
    inputs = [
        features.ContinuousInput(key=key, bounds=(dose, 1), allow_zero=dose > 0) for key in keys
    ]
    rules = [
        constraints.NChooseKConstraint(
            features=keys, min_count=least, max_count=3, none_also_valid=may_be_none
        )
    ]
    rules += [
        constraints.LinearEqualityConstraint(features=keys, coefficients=[1] * 5, rhs=1)
    ] * has_sum
    domain = Domain.from_lists(inputs, [features.ContinuousOutput(key="y")], rules)
    mean = PosteriorMean(
        GenericDeterministicModel(lambda X: -X @ tensor([[1], [2], [3], [4], [5]]))
    )
    found = (optimiser := ILPOptimizer()).optimize(1, [mean], domain)
    assert optimiser.result is not None
    domain.validate_candidates(found, only_inputs=True)
    assert (found[keys] != 0).sum(axis=1).item() == (0 if may_be_none else max(least, 1))


@pytest.mark.parametrize("is_constrained", [False, True])
def test_steps_are_used_up_without_a_repeat(is_constrained):
    """BoFire rounds a zero away, unless a constraint names the input."""
    dose = features.ContinuousInput(key="dose", bounds=(1, 3), stepsize=1, allow_zero=True)
    heat = features.ContinuousInput(key="heat", bounds=(20, 40), stepsize=20)
    rule = constraints.LinearInequalityConstraint(
        features=["dose", "heat"], coefficients=[1, 1], rhs=50
    )
    tried = pd.DataFrame({"dose": [1.0, 2, 3, 1], "heat": [20.0, 20, 20, 40]})
    strategy = told_strategy(SoboStrategy, [dose, heat], tried, [rule] * is_constrained)
    left = 4 if is_constrained else 2
    asked = [strategy.ask(1, add_pending=True)[tried.columns] for _ in range(left)]
    assert not pd.concat([tried, *asked]).duplicated().any()
    with pytest.raises(EmptySearchSpaceError, match="used up"):
        strategy.ask(1)
