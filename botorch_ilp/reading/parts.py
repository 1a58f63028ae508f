"""Find the *parts* of an acquisition function: all the torch modules that it is made of.

`Module.modules` finds only registered children. A user's function may also keep a model or another
acquisition function in a list, a dict, a closure or a bound method.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import FunctionType, MethodType
from typing import Any

import gpytorch
from botorch.models.model import Model
from torch.jit import ScriptModule
from torch.nn import Module

# The number of nested containers and callables that are opened between one module and the next.
_MAX_DEPTH = 4
# The attributes in which every module keeps its children, tensors and hooks.
_TORCH_ATTRIBUTES = frozenset(vars(Module()))


def parts_of(function: Module) -> list[Module]:
    """The function itself, and then its other parts, in breadth-first order.

    A TorchScript module keeps its state outside Python, and is left out.
    """
    parts = [function]
    seen = {id(function)}
    for part in parts:  # The list grows as the loop runs.
        for module in (*part.children(), *_unregistered_modules(part)):
            if id(module) not in seen and not isinstance(module, ScriptModule):
                seen.add(id(module))
                parts.append(module)
    return parts


def model_parts(function: Module) -> list[Module]:
    """Those of the function's parts that are a model or belong to one."""
    models = [part for part in parts_of(function) if _is_model(part)]
    by_id = {id(module): module for model in models for module in model.modules()}
    return [module for module in by_id.values() if not isinstance(module, ScriptModule)]


def refers_to_itself(function: Module) -> bool:
    """Whether the function holds a reference to itself, as in an objective that is a closure.

    In a copy of the function, that reference would still lead to the original.
    """
    for module in function.modules():
        if any(referent is function for referent in _unregistered_modules(module)):
            return True
    return False


def _is_model(module: Module) -> bool:
    return isinstance(module, Model | gpytorch.Module)


def _unregistered_modules(module: Module) -> Iterator[Module]:
    """The modules that `module` holds other than as its children. Models are not searched."""
    if _is_model(module):
        return
    for name, value in vars(module).items():
        if name not in _TORCH_ATTRIBUTES:
            yield from _modules_in(value, _MAX_DEPTH)


def _modules_in(value: Any, depth: int) -> Iterator[Module]:
    """The modules that are found by opening at most `depth` nested containers and callables."""
    if isinstance(value, Module):
        yield value
    elif depth > 0:
        for item in _contents(value):
            yield from _modules_in(item, depth - 1)


def _contents(value: Any) -> list[Any]:
    """The items of a container, or the objects that a callable refers to."""
    if isinstance(value, dict):
        return list(value.values())
    if isinstance(value, list | tuple | set):
        return list(value)
    if isinstance(value, partial):
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, MethodType):
        return [value.__self__]
    if isinstance(value, FunctionType):
        return _referents(value)
    return []


def _referents(function: FunctionType) -> list[Any]:
    """The globals that a Python function names, its default arguments, and what it closes over."""
    referents = [function.__globals__.get(name) for name in function.__code__.co_names]
    referents += function.__defaults__ or ()
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The cell is empty.
            referents.append(cell.cell_contents)
    return referents
