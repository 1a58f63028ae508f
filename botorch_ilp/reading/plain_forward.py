"""Prove that a model's `forward` just applies its mean module and its kernel.

Probes would miss a feature map that changes only some points. So `forward` is run once in a sandbox
instead: its input is a token that supports no operation, and its model and its global names are
stand-ins that offer next to nothing. Whatever it returns there, it returns for every input.
"""

import dis
from dataclasses import dataclass
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, NoReturn

from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import Kernel
from gpytorch.means import Mean

from botorch_ilp.problem.unreadable import UnreadableError

# Values that `forward` may look at, since they cannot change or depend on the input.
_CONSTANTS = (bool, int, float, str, type(None))
# With these, as with `try` and with special names, code could tell a stand-in from the real thing
# or count its calls, and so take a path in the sandbox that it does not always take outside.
_PRYING_INSTRUCTIONS = ("IS_OP", "MATCH", "FORMAT", "STORE_GLOBAL", "STORE_DEREF")


def mean_and_kernel(model: Any) -> tuple[Mean, Kernel]:
    """The modules for which `model.forward(x)` is `MultivariateNormal(mean(x), kernel(x))`.

    Raises `UnreadableError` if it does anything else. The model must be in eval mode.
    """
    try:
        prior = _StandIn(model).forward(_INPUT)
    except Exception:
        prior = None
    if not isinstance(prior, _Prior):
        raise UnreadableError(
            f"the model {type(model).__name__}, whose `forward` does more than apply a mean "
            "module and a kernel"
        )
    return prior.mean._module, prior.covariance_matrix._module


class _Token:
    """It supports no operation. Python would supply these three by itself."""

    def _refuse(self, *_: Any) -> NoReturn:
        raise TypeError

    __bool__ = __eq__ = __ne__ = _refuse


_INPUT = _Token()


class _Applied(_Token):
    """What a mean module or a kernel gives for the input."""

    def __init__(self, module: Any) -> None:
        self._module = module


@dataclass(frozen=True, eq=False)
class _Prior:
    """Stands in for `MultivariateNormal`, and has its parameters."""

    mean: _Applied
    covariance_matrix: _Applied
    validate_args: bool = False

    def __post_init__(self) -> None:
        has_mean = isinstance(self.mean._module, Mean)
        if not (has_mean and isinstance(self.covariance_matrix._module, Kernel)):
            raise TypeError


class _StandIn(_Token):
    """For a model, a Python module, a mean module or a kernel. Nothing can be set on it."""

    _real: Any

    def __init__(self, real: Any) -> None:
        vars(self)["_real"] = real

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise TypeError

    def __call__(self, *inputs: Any) -> _Applied:
        """A kernel may be given the input twice."""
        if not inputs or len(inputs) > 2 or any(x is not _INPUT for x in inputs):
            raise TypeError
        return _Applied(self._real)

    def __getattr__(self, name: str) -> Any:
        real = self._real
        if isinstance(real, ModuleType):
            return _stand_in_for(getattr(real, name))
        if isinstance(real, Mean | Kernel):
            raise TypeError
        if name in vars(real) and hasattr(type(real), name):  # Either may take precedence.
            raise TypeError
        if name in vars(real):
            return _stand_in_for(vars(real)[name])
        if not hasattr(type(real), name):
            return _stand_in_for(real._modules[name])
        if name == "transform_inputs" and not hasattr(real, "input_transform"):
            return lambda X: X
        definition = next(vars(cls)[name] for cls in type(real).__mro__ if name in vars(cls))
        return _sandboxed(definition).__get__(self)


def _stand_in_for(value: Any) -> Any:
    if value is MultivariateNormal:
        return _Prior
    if isinstance(value, ModuleType | Mean | Kernel):
        return _StandIn(value)
    return value if type(value) in _CONSTANTS else _Token()


def _sandboxed(function: Any) -> FunctionType:
    """The same code, with stand-ins for all that it could reach, and no built-in names."""
    if type(function) is not FunctionType:
        raise TypeError
    code = function.__code__
    has_inner_code = any(isinstance(constant, CodeType) for constant in code.co_consts)
    is_prying = any(name.startswith("__") for name in code.co_names) or any(
        step.opname.startswith(_PRYING_INSTRUCTIONS) for step in dis.get_instructions(code)
    )
    if code.co_exceptiontable or has_inner_code or is_prying:
        raise TypeError
    used = function.__globals__.keys() & code.co_names
    names = {name: _stand_in_for(function.__globals__[name]) for name in used}
    defaults = tuple(map(_stand_in_for, function.__defaults__ or ()))
    cells = tuple(
        CellType(_stand_in_for(cell.cell_contents)) for cell in function.__closure__ or ()
    )
    return FunctionType(code, names | {"__builtins__": {}}, None, defaults, cells)
