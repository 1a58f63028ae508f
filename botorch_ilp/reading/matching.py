"""Tools that all the readers use: decide whether an object is a known one, and take its numbers.

A reader raises `UnreadableError` for anything that it does not know. The message is a noun phrase,
such as "the kernel MyKernel", which becomes part of the report on why no proof was attempted.
"""

import math
from collections.abc import Container, Iterable, Iterator
from contextlib import contextmanager

import torch
from torch import Tensor

from botorch_ilp.problem.arrays import Floats
from botorch_ilp.problem.unreadable import UnreadableError

# Methods that a subclass may override, since they do not affect what an instance computes.
_HARMLESS_METHODS = {"__init__", "__repr__", "__str__", "construct_inputs", "extra_repr"}
# Descriptors that Python itself adds to a class.
_AUTOMATIC_DESCRIPTORS = {"__dict__", "__weakref__"}


def to_numpy(tensor: Tensor, is_shared: bool = False) -> Floats:
    """A float64 copy of the tensor.

    If `is_shared`, the array may share the tensor's memory instead, and must never be written to.
    """
    return tensor.detach().to("cpu", torch.float64, copy=not is_shared).numpy()


@contextmanager
def unreadable_on_failure(part: str) -> Iterator[None]:
    """Turn any exception into an `UnreadableError` that names `part`.

    This hides no fault in the caller's code. The fallback calls the acquisition function itself,
    and such a fault is raised again there.
    """
    try:
        yield
    except UnreadableError:
        raise
    except Exception as error:
        raise UnreadableError(f"{part}, whose reading raises {error!r}") from error


def known_class(instance: object, known: Container[type], role: str) -> type:
    """The nearest class in `known` that `instance` inherits from, if it behaves just as that does.

    Raises `UnreadableError` if there is none, if a subclass or the instance overrides one of its
    methods or properties, or if the instance has a forward hook: any of those might change what it
    computes. `role` says in the message what the instance is, such as "kernel".
    """
    name = type(instance).__name__
    ancestors = type(instance).__mro__
    base = next((cls for cls in ancestors if cls in known), None)
    if base is None:
        raise UnreadableError(f"the {role} {name}")

    added_namespaces = [vars(cls) for cls in ancestors if cls not in base.__mro__]
    for namespace in (*added_namespaces, vars(instance)):
        for attribute, value in namespace.items():
            if _is_override(base, attribute, value):
                raise UnreadableError(f"the {role} {name}, which overrides `{attribute}`")
    if getattr(instance, "_forward_hooks", None) or getattr(instance, "_forward_pre_hooks", None):
        raise UnreadableError(f"the {role} {name}, which has a forward hook")
    return base


def keeps_methods(instance: object, base: type, names: Iterable[str]) -> bool:
    """Whether neither the instance nor its class replaces any of these methods of `base`."""
    return all(
        name not in vars(instance)
        and getattr(type(instance), name, None) is getattr(base, name, None)
        for name in names
    )


def read_scalar(owner: object, name: str, minimum: float = -math.inf) -> float:
    """The attribute `name`, which must hold one finite number that is at least `minimum`."""
    values = to_numpy(torch.as_tensor(getattr(owner, name), dtype=torch.float64)).ravel()
    if len(values) != 1 or not math.isfinite(values[0]) or values[0] < minimum:
        raise UnreadableError(f"{type(owner).__name__} with `{name}` = {values}")
    return float(values[0])


def _is_override(base: type, attribute: str, value: object) -> bool:
    """Whether `value` is a method or a property that replaces one of `base` that matters."""
    is_code = callable(value) or hasattr(value, "__get__")
    if not is_code or attribute in _HARMLESS_METHODS or attribute in _AUTOMATIC_DESCRIPTORS:
        return False
    return hasattr(base, attribute)
