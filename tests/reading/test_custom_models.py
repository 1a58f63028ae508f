"""Models that users write in plain GPyTorch are proved only if `forward` does nothing more."""

import gpytorch
import pytest
import torch
from botorch import acquisition
from botorch.exceptions import UnsupportedError
from botorch.models import SingleTaskGP
from botorch.models.gpytorch import GPyTorchModel
from botorch.models.kernels import InfiniteWidthBNNKernel
from botorch.models.transforms import Normalize
from gpytorch.distributions import MultivariateNormal

from botorch_ilp import solve_acqf_ilp
from tests.support.oracle import all_bits, assert_proved, bit_data, values_of
from tests.support.wrappers import noisy_ei

pytestmark = pytest.mark.filterwarnings("ignore")
X, Y = bit_data(8, 12)


def model_with(forward, **attributes):
    class Model(gpytorch.models.ExactGP, GPyTorchModel):
        _num_outputs = 1

        def __init__(self):
            super().__init__(X, Y[:, 0], gpytorch.likelihoods.GaussianLikelihood())
            self.level = gpytorch.means.ConstantMean().initialize(constant=0.4)
            self.kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.MaternKernel())
            self.kernel.base_kernel.lengthscale = 2.0
            self.covar_module = gpytorch.kernels.RBFKernel()  # No `forward` uses it.
            for name, value in attributes.items():
                setattr(self, name, value)
            self.double()

        def covariance(self, x):
            return self.kernel(x)

    Model.forward = forward
    return Model()


def plain(self, x):
    return MultivariateNormal(self.level(x), self.kernel(x))


def in_steps(self, points):
    covariance = self.kernel(points, points)
    mean = self.level(points)
    return gpytorch.distributions.MultivariateNormal(covariance_matrix=covariance, mean=mean)


def as_botorch_does(self, x):
    if self.training:
        x = self.transform_inputs(x)
    return MultivariateNormal(self.level(x), self.covariance(x))


def with_optional_map(self, x):
    if self.feature_map is not None:
        x = self.feature_map(x)
    return MultivariateNormal(self.level(x), self.kernel(x))


@pytest.mark.parametrize(
    ("forward", "attributes"),
    [
        (plain, {}),
        (in_steps, {}),
        (as_botorch_does, {"input_transform": Normalize(8, bounds=2 * all_bits(8)[[0, -1]])}),
        (with_optional_map, {"feature_map": None}),
    ],
)
@pytest.mark.parametrize(
    "make",
    [acquisition.PosteriorMean, lambda m: acquisition.UpperConfidenceBound(m, 2.0), noisy_ei],
)
def test_plain_model_is_proved(forward, attributes, make):
    function = make(model_with(forward, **attributes))
    assert_proved(solve_acqf_ilp(function, solver="bnb"), function, all_bits(8))


def moved(x):
    """Only the point of all ones is changed, so that probes would not notice."""
    return x - 0.9 * x.prod(dim=-1, keepdim=True)


def with_map(self, x):
    return MultivariateNormal(self.level(x), self.kernel(moved(x)))


def with_bonus(self, x):
    return MultivariateNormal(self.level(x) + 9 * x.prod(dim=-1), self.kernel(x))


def for_tensors_only(self, x):
    return plain(self, moved(x) if isinstance(x, torch.Tensor) else x)


def with_caught_error(self, x):
    try:
        return MultivariateNormal(self.level(x), self.kernel(moved(x)))
    except:  # noqa: E722
        return MultivariateNormal(self.level(x), self.kernel(x))


def by_identity(self, x):
    if self.feature_map is moved:
        x = self.feature_map(x)
    return MultivariateNormal(self.level(x), self.kernel(x))


def transformed_twice(self, x):
    return MultivariateNormal(self.level(x), self.kernel(self.transform_inputs(x)))


@pytest.mark.parametrize(
    ("forward", "attributes"),
    [
        (with_map, {}),
        (with_bonus, {}),
        (for_tensors_only, {}),
        (with_caught_error, {}),
        (by_identity, {"feature_map": moved}),
        (with_optional_map, {"feature_map": moved}),
        (transformed_twice, {"input_transform": Normalize(8, bounds=2 * all_bits(8)[[0, -1]])}),
    ],
)
def test_model_that_does_more_is_never_read_as_plain(forward, attributes):
    mean = acquisition.PosteriorMean(model_with(forward, **attributes))
    with pytest.raises(UnsupportedError, match="`forward` does more"):
        solve_acqf_ilp(mean, solver="bnb")
    assert_proved(solve_acqf_ilp(mean), mean, all_bits(8))


@pytest.mark.parametrize("count", [30, 300, 520])
def test_kernel_whose_diagonal_rounds_differently_is_read(count):
    inputs, outcomes = bit_data(40, count)
    kernel = InfiniteWidthBNNKernel(2)
    kernel.weight_var, kernel.bias_var = 8.0, 4.0
    model = SingleTaskGP(inputs, outcomes, covar_module=kernel)
    function, choices = acquisition.LogExpectedImprovement(model, 40.0), bit_data(40, 100, 1)[0]
    result = solve_acqf_ilp(function, choices=choices, solver="bnb")  # It would refuse the unread.
    torch.testing.assert_close(result.values[0], values_of(function, choices).max())
