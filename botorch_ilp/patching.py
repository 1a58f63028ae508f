"""Put our functions in the place of BoTorch's, in every module that has imported those.

A module that is imported later takes its names from BoTorch's modules, and so gets ours too.

What is put there is a *substitute*, and not our public function itself. So undoing the patch leaves
a name alone that was imported from `botorch_ilp`, and a substitute that someone has stored away
goes back to BoTorch too.
"""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import wraps
from types import ModuleType
from typing import Any

from botorch_ilp import fit, optim
from botorch_ilp.frameworks.hand_over import is_handed_over

_is_patched = False


def _substitute(our_function: Any) -> Any:
    @wraps(our_function)
    def substitute(*args: Any, **kwargs: Any) -> Any:
        if _is_patched and not is_handed_over.get():
            return our_function(*args, **kwargs)
        return our_function.botorch_function(*args, **kwargs)

    # Pickle finds a function by its module and its name.
    substitute.__module__ = __name__
    globals()[our_function.__name__] = substitute
    return substitute


_SUBSTITUTES = [
    _substitute(getattr(module, name)) for module in (optim, fit) for name in module.__all__
]


def patch_botorch() -> AbstractContextManager[Any]:
    """From here on, BoTorch's six optimisers and its `fit_gpytorch_mll` are ours.

    That holds in this whole process, also in modules that have already imported them by name.
    Calling it twice is harmless. In a `with` statement the patch is undone at the end, unless it
    was in force before.
    """
    global _is_patched
    undo = ExitStack()
    if not _is_patched:
        undo.callback(unpatch_botorch)
    _is_patched = True
    _replace({substitute.botorch_function: substitute for substitute in _SUBSTITUTES})
    return undo


def unpatch_botorch() -> None:
    """Put BoTorch's own functions back, also in modules that were imported under the patch."""
    global _is_patched
    _is_patched = False
    _replace({substitute: substitute.botorch_function for substitute in _SUBSTITUTES})


def _replace(replacements: dict[Callable[..., Any], Callable[..., Any]]) -> None:
    """Rebind every global name that holds one of these functions, outside our own package.

    Functions are matched by identity, since other libraries use the same names for their own.
    """
    by_identity = {id(old): new for old, new in replacements.items()}
    for module_name, module in sys.modules.copy().items():
        if not issubclass(type(module), ModuleType) or module_name.startswith("botorch_ilp."):
            continue
        # Any ordinary access to an attribute would run a module that is loaded lazily.
        namespace = ModuleType.__getattribute__(module, "__dict__")
        for name, value in namespace.copy().items():
            if id(value) in by_identity:
                namespace[name] = by_identity[id(value)]
