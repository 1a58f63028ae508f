"""Decide whether an object is one that we know how to read."""

import math
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager

import torch
from torch import Tensor

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import UnreadableError

_HARMLESS = {"__init__", "__repr__", "__str__", "construct_inputs", "extra_repr"}


def to_numpy(tensor: Tensor, is_shared: bool = False) -> Floats:
    """A copy, unless it `is_shared`: the array must then never be written to."""
    return tensor.detach().to("cpu", torch.float64, copy=not is_shared).numpy()


@contextmanager
def unreadable_on_failure(part: str) -> Iterator[None]:
    """The fallback calls the function itself, so an error that is its own comes up again there."""
    try:
        yield
    except UnreadableError:
        raise
    except Exception as error:
        raise UnreadableError(f"{part}, whose reading raises {error!r}") from error


def known_class(instance: object, known: Container[type], role: str) -> type:
    """The class in `known` whose behaviour `instance` provably has.

    A subclass passes only if it overrides no method: any of them might change the result.
    """
    lineage, name = type(instance).__mro__, type(instance).__name__
    base = next((cls for cls in lineage if cls in known), None)
    if base is None:
        raise UnreadableError(f"the {role} {name}")
    additions = [vars(cls) for cls in lineage if cls not in base.__mro__]
    for attributes in (*additions, vars(instance)):
        for attribute, value in attributes.items():
            is_code = callable(value) or hasattr(value, "__get__")
            if is_code and attribute not in _HARMLESS and _defines(base, attribute):
                raise UnreadableError(f"the {role} {name}, which overrides `{attribute}`")
    if getattr(instance, "_forward_hooks", None) or getattr(instance, "_forward_pre_hooks", None):
        raise UnreadableError(f"the {role} {name}, which has a forward hook")
    return base


def keeps_methods(instance: object, base: type, names: Iterable[str]) -> bool:
    """Whether neither its class nor the instance itself replaces any of `base`'s methods."""
    return all(
        name not in vars(instance)
        and getattr(type(instance), name, None) is getattr(base, name, None)
        for name in names
    )


def scalar(owner: object, name: str, least: float = -math.inf) -> float:
    """An attribute that holds one finite number."""
    values = to_numpy(torch.as_tensor(getattr(owner, name), dtype=torch.float64)).ravel()
    if len(values) != 1 or not math.isfinite(values[0]) or values[0] < least:
        raise UnreadableError(f"{type(owner).__name__} with `{name}` = {values}")
    return float(values[0])


def _defines(cls: type, attribute: str) -> bool:
    return attribute not in ("__dict__", "__weakref__") and hasattr(cls, attribute)
