"""Find the torch modules that an acquisition function is made of, however it holds them."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import FunctionType, MethodType
from typing import Any

import gpytorch
from botorch.models.model import Model
from torch.jit import ScriptModule
from torch.nn import Module

# The most containers and callables that are opened on the way from one module to the next.
_MAX_DEPTH = 4
# The attributes in which every module keeps its children, tensors and hooks.
_TORCH_ATTRIBUTES = frozenset(vars(Module()))


def parts_of(function: Module) -> list[Module]:
    """The function, its children, and the modules in its containers and its stored callables.

    A TorchScript module keeps its state outside Python, and is left out.
    """
    parts = [function]
    seen = {id(function)}
    for part in parts:  # The list grows as the loop runs.
        for other in (*part.children(), *_stored_modules(part)):
            if id(other) not in seen and not isinstance(other, ScriptModule):
                seen.add(id(other))
                parts.append(other)
    return parts


def model_parts(function: Module) -> list[Module]:
    """Those of the function's parts that belong to a model."""
    models = [part for part in parts_of(function) if _is_model(part)]
    unique = {id(part): part for model in models for part in model.modules()}
    return [part for part in unique.values() if not isinstance(part, ScriptModule)]


def refers_to_itself(function: Module) -> bool:
    """Whether it stores a callable that looks at the function, and so would not see a copy."""
    stored = (module for part in function.modules() for module in _stored_modules(part))
    return any(module is function for module in stored)


def _is_model(module: Module) -> bool:
    return isinstance(module, Model | gpytorch.Module)


def _stored_modules(module: Module) -> Iterator[Module]:
    """Those that a module holds other than as its children."""
    if _is_model(module):
        return
    for name, value in vars(module).items():
        if name not in _TORCH_ATTRIBUTES:
            yield from _modules_in(value, _MAX_DEPTH)


def _modules_in(value: Any, depth: int) -> Iterator[Module]:
    if isinstance(value, Module):
        yield value
    elif depth:
        for item in _contents(value):
            yield from _modules_in(item, depth - 1)


def _contents(value: Any) -> list[Any]:
    """The items of a container, or the objects that a callable is bound to."""
    if isinstance(value, dict):
        return list(value.values())
    if isinstance(value, list | tuple | set):
        return list(value)
    if isinstance(value, partial):
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, MethodType):
        return [value.__self__]
    if not isinstance(value, FunctionType):
        return []
    contents = [value.__globals__.get(name) for name in value.__code__.co_names]
    contents += value.__defaults__ or ()
    for cell in value.__closure__ or ():
        with suppress(ValueError):  # The cell is empty.
            contents.append(cell.cell_contents)
    return contents
