"""Make a function a drop-in for one of BoTorch's, which takes the calls that it cannot serve.

Our function *refuses* a call by raising one of BoTorch's errors. The call is then *handed over*:
BoTorch's own function gets the same arguments, and the reason is logged.
"""

import inspect
import logging
from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar, cast

from botorch.exceptions import CandidateGenerationError, InputDataError, UnsupportedError
from botorch.generation.gen import gen_candidates_scipy

from botorch_ilp.errors import InvalidArgumentError

BotorchFunction = TypeVar("BotorchFunction", bound=Callable[..., Any])

logger = logging.getLogger("botorch_ilp")

# The errors by which our function refuses a call.
REFUSALS = (CandidateGenerationError, InputDataError, UnsupportedError)
# These arguments only steer BoTorch's own search, so ours serves a call whatever their values.
_IGNORED_ARGUMENTS = {"max_tries", "retry_on_optimization_warning", "return_full_tree"}
# The errors that BoTorch runs into on malformed input, and does not raise on purpose.
_ACCIDENTAL_ERRORS = (AttributeError, IndexError, KeyError, TypeError)

# BoTorch's functions call each other through their modules, where a patch may have put ours. This
# is true while BoTorch runs a call that was handed over, which then stays BoTorch's to its end.
is_handed_over = ContextVar("is_handed_over", default=False)


class NoHandOverError(Exception):
    """BoTorch cannot take the call either. The caller gets the error that caused this one."""


def drop_in(botorch_function: BotorchFunction) -> Callable[[Callable[..., Any]], BotorchFunction]:
    """Decorates a function whose parameters are those of `botorch_function` that it serves.

    The result has the signature of the installed `botorch_function`, with its defaults. A call goes
    to BoTorch if it sets any other argument, or if the decorated function refuses it. Its attribute
    `botorch_function` is the function that it stands for.
    """
    signature = inspect.signature(botorch_function)

    def decorate(our_function: Callable[..., Any]) -> BotorchFunction:
        served_names = set(inspect.signature(our_function).parameters)

        @wraps(our_function)
        def serve(*args: Any, **kwargs: Any) -> Any:
            try:
                return our_function(**_served_arguments(signature, served_names, args, kwargs))
            except NoHandOverError as error:
                raise cast(Exception, error.__cause__) from None
            except REFUSALS as error:
                refusal = error
            # This is outside the `except`, so that BoTorch's errors are not chained to the refusal.
            return _hand_over(botorch_function, refusal, args, kwargs)

        serve.__signature__ = signature  # type: ignore[attr-defined]
        serve.botorch_function = botorch_function  # type: ignore[attr-defined]
        return cast(BotorchFunction, serve)

    return decorate


def _served_arguments(
    signature: inspect.Signature,
    served_names: set[str],
    args: tuple[Any, ...],
    kwargs: dict[str, Any],
) -> dict[str, Any]:
    """The value or default of each served argument. Refuses the call if any other one is set."""
    try:
        bound = signature.bind(*args, **kwargs)
    except TypeError as error:
        raise UnsupportedError(f"Its arguments do not fit: {error}.") from None
    for name, value in bound.arguments.items():
        parameter = signature.parameters[name]
        if name in served_names or name in _IGNORED_ARGUMENTS:
            continue
        if _is_default(value, parameter.default):
            continue
        if parameter.kind is parameter.VAR_KEYWORD:
            raise UnsupportedError(f"It has `{name}`, with {sorted(value)}.")
        raise UnsupportedError(f"It has `{name}`.")
    bound.apply_defaults()
    return {name: value for name, value in bound.arguments.items() if name in served_names}


def _is_default(value: Any, default: Any) -> bool:
    """Whether BoTorch does with this value what it does without the argument."""
    is_empty_dict = isinstance(value, dict) and not value
    # BoTorch reads `gen_candidates=None` as `gen_candidates_scipy`.
    return value is default or is_empty_dict or value is gen_candidates_scipy


def _hand_over(
    botorch_function: Callable[..., Any],
    refusal: Exception,
    args: tuple[Any, ...],
    kwargs: dict[str, Any],
) -> Any:
    log_hand_over(botorch_function.__name__, str(refusal))
    token = is_handed_over.set(True)
    try:
        return botorch_function(*args, **kwargs)
    except _ACCIDENTAL_ERRORS as error:
        if isinstance(refusal, InvalidArgumentError):  # Ours names the argument and the cure.
            raise refusal from error
        raise
    finally:
        is_handed_over.reset(token)


def log_hand_over(name: str, reason: str) -> None:
    logger.info("BoTorch's own %s takes this call. %s", name, reason)
