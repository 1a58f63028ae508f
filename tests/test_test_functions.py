import itertools

import numpy as np
import pytest
import torch

from botorch_ilp.test_functions import Ising, MaxCut, NumberPartitioning, Sphere
from tests.support.oracle import all_bits

X = all_bits(6)
PAIRS = list(itertools.combinations(range(6), 2))


def test_sphere_counts_bits():
    assert torch.equal(Sphere(6)(X), X.sum(dim=1))


def test_max_cut_is_minus_the_weight_of_the_cut():
    function = MaxCut(6)
    cut = sum(function.weights[i, j] * (X[:, i] != X[:, j]) for i, j in PAIRS)
    torch.testing.assert_close(function(X), -cut)


def test_ising_sums_couplings_over_pairs():
    function = Ising(6)
    energy = sum(function.couplings[i, j] * (1 - 2 * (X[:, i] != X[:, j])) for i, j in PAIRS)
    torch.testing.assert_close(function(X), energy)


def test_number_partitioning_knows_its_optimum():
    function = NumberPartitioning(6)
    torch.testing.assert_close(
        function(X), (X @ function.numbers - (1 - X) @ function.numbers) ** 2
    )
    assert function.optimal_value == function(X).min()


@pytest.mark.parametrize("kind", [MaxCut, NumberPartitioning, Ising])
def test_seed_picks_the_instance_and_negate_flips_it(kind):
    assert torch.equal(kind(6, seed=1, negate=True)(X), -kind(6, seed=1)(X))
    assert not torch.equal(kind(6, seed=1)(X), kind(6, seed=2)(X))


@pytest.mark.parametrize("kind", [Ising, MaxCut, NumberPartitioning])
def test_numpy_integers_serve_as_dim_and_seed(kind):
    assert torch.equal(kind(np.int64(6), seed=np.int32(3))(X), kind(6, seed=3)(X))
    with pytest.raises(ValueError, match="`seed`"):
        kind(6, seed=0.5)
