"""Give a function the signature of one of BoTorch's, which takes the calls that it cannot serve."""

import inspect
import logging
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from botorch.exceptions import CandidateGenerationError, InputDataError, UnsupportedError
from botorch.generation.gen import gen_candidates_scipy

from botorch_ilp.errors import InvalidArgumentError

BotorchFunction = TypeVar("BotorchFunction", bound=Callable[..., Any])

logger = logging.getLogger("botorch_ilp")

# These arguments only steer BoTorch's own search, so ours may leave them out.
_IGNORED = {"max_tries", "retry_on_optimization_warning", "return_full_tree"}
# The errors that BoTorch runs into on malformed input, and does not raise on purpose.
_RAW_ERRORS = (AttributeError, IndexError, KeyError, TypeError)


class NoHandOverError(Exception):
    """BoTorch cannot take the call either. The caller gets the error that caused this one."""


def drop_in(botorchs: BotorchFunction) -> Callable[[Callable[..., Any]], BotorchFunction]:
    """Decorate a function whose parameters are those of `botorchs` that it serves.

    The result has the signature of the installed `botorchs`, with its defaults. A call goes to
    BoTorch if it sets any other argument, or if the decorated function refuses it.
    """
    signature = inspect.signature(botorchs)

    def decorate(ours: Callable[..., Any]) -> BotorchFunction:
        served = set(inspect.signature(ours).parameters)

        @wraps(ours)
        def serve(*args: Any, **kwargs: Any) -> Any:
            try:
                return ours(**_served_arguments(signature, served, args, kwargs))
            except NoHandOverError as error:
                raise cast(Exception, error.__cause__) from None
            except (CandidateGenerationError, InputDataError, UnsupportedError) as error:
                refusal = error
            return _hand_over(botorchs, refusal, args, kwargs)

        vars(serve)["__signature__"] = signature
        return cast(BotorchFunction, serve)

    return decorate


def _served_arguments(
    signature: inspect.Signature, served: set[str], args: tuple[Any, ...], kwargs: dict[str, Any]
) -> dict[str, Any]:
    """The `served` arguments by name. Raises `UnsupportedError` if any other one is set."""
    try:
        bound = signature.bind(*args, **kwargs)
    except TypeError as error:
        raise UnsupportedError(f"Its arguments do not fit: {error}.") from None
    for name, value in bound.arguments.items():
        parameter = signature.parameters[name]
        if name not in served | _IGNORED and not _is_default(value, parameter.default):
            keywords = f", with {sorted(value)}" if parameter.kind is parameter.VAR_KEYWORD else ""
            raise UnsupportedError(f"It has `{name}`{keywords}.")
    bound.apply_defaults()
    return {name: value for name, value in bound.arguments.items() if name in served}


def _is_default(value: Any, default: Any) -> bool:
    """Whether BoTorch does with this value what it does without the argument."""
    is_empty = isinstance(value, dict) and not value
    return value is default or is_empty or value is gen_candidates_scipy


def _hand_over(
    botorchs: Callable[..., Any], refusal: Exception, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Any:
    logger.info("BoTorch's own %s takes this call. %s", botorchs.__name__, refusal)
    installed = getattr(sys.modules[botorchs.__module__], botorchs.__name__)
    try:
        return installed(*args, **kwargs)
    except _RAW_ERRORS as error:
        if isinstance(refusal, InvalidArgumentError):  # Ours names the argument and the cure.
            raise refusal from error
        raise
