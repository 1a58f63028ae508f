"""Prove that a custom model's `forward` just applies a mean module and a kernel to its input.

Evaluating it at some points would miss a feature map that changes only other points. So `forward`
is run once in a sandbox instead. Its input is a *token*, an object that supports no operation. Its
model and its global names are *stand-ins*, which allow little more than finding a mean module or a
kernel and calling it on that token. Code that succeeds there cannot have looked at its input, so it
does the same for every input.

Anything that the sandbox does not allow raises an exception, usually a bare `TypeError`. The
sandbox is a means of analysis, and not a defence against hostile code.
"""

import dis
from dataclasses import dataclass
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, NoReturn

from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import Kernel
from gpytorch.means import Mean

from botorch_ilp.problem.unreadable import UnreadableError

# The types of value that `forward` may look at, since they cannot change or depend on the input.
_CONSTANT_TYPES = (bool, int, float, str, type(None))
# Prefixes of the bytecode instructions with which code could tell a stand-in from the real object
# (`is`, `match`, f-strings), or count its calls (assigning to a global or a nonlocal name).
_FORBIDDEN_INSTRUCTIONS = ("IS_OP", "MATCH", "FORMAT", "STORE_GLOBAL", "STORE_DEREF")


def mean_and_kernel(model: Any) -> tuple[Mean, Kernel]:
    """The modules for which `model.forward(x)` is `MultivariateNormal(mean(x), kernel(x))`.

    Raises `UnreadableError` if it does anything else. The model must be in eval mode.
    """
    try:
        prior = _StandIn(model).forward(_INPUT)
    except Exception:
        prior = None
    if not isinstance(prior, _NormalStandIn):
        raise UnreadableError(
            f"the model {type(model).__name__}, whose `forward` does more than apply a mean "
            "module and a kernel"
        )
    return prior.mean._module, prior.covariance_matrix._module


class _Token:
    """An object that supports no operation, not even the truth test and `==` that are defaults."""

    def _refuse(self, *_: Any) -> NoReturn:
        raise TypeError

    __bool__ = __eq__ = __ne__ = _refuse


# The argument that `forward` is given in the sandbox.
_INPUT = _Token()


class _ModuleOutput(_Token):
    """What a mean module or a kernel returns for the input. It records which module that was."""

    def __init__(self, module: Any) -> None:
        self._module = module


@dataclass(frozen=True, eq=False)
class _NormalStandIn:
    """Stands in for `MultivariateNormal`, and takes the same arguments."""

    mean: _ModuleOutput
    covariance_matrix: _ModuleOutput
    validate_args: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.mean._module, Mean):
            raise TypeError
        if not isinstance(self.covariance_matrix._module, Kernel):
            raise TypeError


class _StandIn(_Token):
    """Stands in for a model, a Python module, a mean module or a kernel. It is read-only."""

    _real: Any

    def __init__(self, real: Any) -> None:
        vars(self)["_real"] = real

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise TypeError

    def __call__(self, *inputs: Any) -> _ModuleOutput:
        # A kernel may be given the input twice.
        if len(inputs) not in (1, 2) or any(x is not _INPUT for x in inputs):
            raise TypeError
        return _ModuleOutput(self._real)

    def __getattr__(self, name: str) -> Any:
        real = self._real
        if isinstance(real, ModuleType):
            return _stand_in_for(getattr(real, name))
        if isinstance(real, Mean | Kernel):
            raise TypeError  # They may only be called.

        # `real` is the model. The attribute is looked up by hand, so that none of its code runs.
        is_on_instance = name in vars(real)
        is_on_class = hasattr(type(real), name)
        if is_on_instance and is_on_class:
            raise TypeError  # Either might take precedence.
        if is_on_instance:
            return _stand_in_for(vars(real)[name])
        if not is_on_class:
            return _stand_in_for(real._modules[name])
        if name == "transform_inputs" and not hasattr(real, "input_transform"):
            return lambda X: X
        method = next(vars(cls)[name] for cls in type(real).__mro__ if name in vars(cls))
        return _sandboxed(method).__get__(self)  # This binds the method to the stand-in.


def _stand_in_for(value: Any) -> Any:
    """What code in the sandbox sees in place of `value`."""
    if value is MultivariateNormal:
        return _NormalStandIn
    if isinstance(value, ModuleType | Mean | Kernel):
        return _StandIn(value)
    if type(value) in _CONSTANT_TYPES:
        return value
    return _Token()


def _sandboxed(function: Any) -> FunctionType:
    """The same code, with stand-ins for its globals, defaults and closure, and no built-ins."""
    if type(function) is not FunctionType or _may_behave_differently(function.__code__):
        raise TypeError
    code = function.__code__
    used_names = function.__globals__.keys() & code.co_names
    namespace = {name: _stand_in_for(function.__globals__[name]) for name in used_names}
    namespace["__builtins__"] = {}
    defaults = tuple(_stand_in_for(value) for value in function.__defaults__ or ())
    cells = function.__closure__ or ()
    closure = tuple(CellType(_stand_in_for(cell.cell_contents)) for cell in cells)
    return FunctionType(code, namespace, None, defaults, closure)


def _may_behave_differently(code: CodeType) -> bool:
    """Whether the code could take a path in the sandbox that it does not always take outside."""
    catches_exceptions = bool(code.co_exceptiontable)
    has_nested_code = any(isinstance(constant, CodeType) for constant in code.co_consts)
    uses_special_names = any(name.startswith("__") for name in code.co_names)
    has_forbidden_instruction = any(
        instruction.opname.startswith(_FORBIDDEN_INSTRUCTIONS)
        for instruction in dis.get_instructions(code)
    )
    return catches_exceptions or has_nested_code or uses_special_names or has_forbidden_instruction
