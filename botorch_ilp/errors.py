"""The errors that this package adds to BoTorch's."""

from botorch.exceptions import InputDataError


class EmptySearchSpaceError(InputDataError):
    """No point is feasible. The message names the cause."""


class InfeasibleConstraintsError(EmptySearchSpaceError):
    """The constraints leave no point, whatever has been observed or is to be avoided."""


class InvalidArgumentError(InputDataError, ValueError):
    """An argument is malformed. The message names it and the cure."""


class ForeignArgumentError(InvalidArgumentError, TypeError):
    """An argument belongs to one of BoTorch's optimisers."""
