import highspy
import pytest
import torch
from botorch.acquisition import PosteriorMean, UpperConfidenceBound
from botorch.exceptions import UnsupportedError
from botorch.models import MixedSingleTaskGP, SingleTaskGP
from gpytorch.constraints import GreaterThan
from gpytorch.kernels import MaternKernel

from botorch_ilp import encode_acqf_ilp
from tests.support.oracle import all_bits, bit_data, bit_model, feasible, grid, tensor, values_of


def solve_file(path, gap=0.0):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", gap)
    highs.readModel(str(path))
    highs.run()
    solution = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    return highs.getObjectiveValue(), solution


@pytest.mark.parametrize("margin", [0, 1, 3])
@pytest.mark.parametrize(("d", "count"), [(12, 7), (4, 20)])
def test_size_is_the_papers(d, count, margin):
    program = encode_acqf_ilp(PosteriorMean(bit_model(d, count)), margin=margin)
    assert program.num_variables == d + count * (d + 1 - margin)
    assert program.num_constraints == 2 * count


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize("ard", [False, True])
def test_written_file_solves_to_the_optimum(tmp_path, suffix, ard):
    mean = PosteriorMean(bit_model(5, 4, ard=ard), maximize=False)
    encode_acqf_ilp(mean, margin=2).write(tmp_path / f"step{suffix}")
    objective, solution = solve_file(tmp_path / f"step{suffix}")
    best = values_of(mean, feasible(all_bits(5), bit_data(5, 4)[0], margin=2)).max().item()
    point = tensor([[round(solution[f"x{i}"]) for i in range(5)]])
    assert objective == pytest.approx(best, abs=1e-6)
    assert values_of(mean, point).item() == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize(
    ("unit", "shift"), [(1, 3), (1e-7, 0), (1e-12, 0), (1, 1e6), (1e-4, -1), (1e22, 0)]
)
def test_file_solves_under_default_tolerances_in_any_units(unit, shift, maximize, suffix, tmp_path):
    X, Y = bit_data(10, 6)
    model = SingleTaskGP(X, unit * Y + shift, covar_module=MaternKernel())
    model.covar_module.lengthscale = 2.0
    mean = PosteriorMean(model, maximize=maximize)
    program = encode_acqf_ilp(mean, margin=2)
    program.write(tmp_path / f"step{suffix}")
    objective, solution = solve_file(tmp_path / f"step{suffix}", gap=1e-4)
    best = values_of(mean, feasible(all_bits(10), X, margin=2)).max().item()
    point = tensor([[round(solution[f"x{i}"]) for i in range(10)]])
    assert values_of(mean, point).item() == pytest.approx(best, abs=1e-3 * unit, rel=0)
    assert program.offset + program.scale * objective == pytest.approx(best, abs=1e-3 * unit, rel=0)
    assert ((program.offset, program.scale) == (0, 1)) == (shift == 3)


def test_categories_sums_of_kernels_and_constraints(tmp_path):
    columns = [tensor([0, 1, 2])] * 3
    X = grid(columns)[::6]
    mean = PosteriorMean(MixedSingleTaskGP(X, bit_data(1, 5)[1], cat_dims=[0]))
    arguments = {"margin": 1, "equality_constraints": [(torch.arange(3), torch.ones(3), 3)]}
    encode_acqf_ilp(mean, discrete_choices=columns, **arguments).write(str(tmp_path / "a.mps"))
    best = values_of(mean, feasible(grid(columns), X, **arguments)).max().item()
    assert solve_file(tmp_path / "a.mps")[0] == pytest.approx(best, abs=1e-6)


def test_margin_holds_beside_an_observation_off_the_grid(tmp_path):
    X, Y = bit_data(5, 4)
    X[0, 0] = 0.3
    # With this kernel, the distances to the other observations are exactly Hamming distances.
    kernel = MaternKernel(nu=0.5, lengthscale_constraint=GreaterThan(0.1, transform=None))
    kernel.lengthscale = 1.0
    mean = PosteriorMean(SingleTaskGP(X, Y, covar_module=kernel))
    program = encode_acqf_ilp(mean, margin=2, discrete_choices=[tensor([0, 1])] * 5)
    program.write(tmp_path / "step.mps")
    best = values_of(mean, feasible(all_bits(5), X, margin=2)).max().item()
    assert solve_file(tmp_path / "step.mps")[0] == pytest.approx(best, abs=1e-6)


def test_what_has_no_plain_program_is_refused():
    with pytest.raises(UnsupportedError, match="mean only"):
        encode_acqf_ilp(UpperConfidenceBound(bit_model(), 1.0))
    with pytest.raises(UnsupportedError, match="ARD"):
        encode_acqf_ilp(PosteriorMean(bit_model(30, ard=True)))


def test_unusable_path_is_an_error(tmp_path):
    program = encode_acqf_ilp(PosteriorMean(bit_model()))
    with pytest.raises(ValueError, match="`path`"):
        program.write(tmp_path / "step.txt")
    with pytest.raises(FileNotFoundError):
        program.write(tmp_path / "missing" / "step.mps")
