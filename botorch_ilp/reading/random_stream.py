"""Use torch's global generator as BoTorch would, and leave no trace of it.

Putting the generator back would also rewind what other threads have drawn meanwhile. So our own
draws are followed, and it is put back only if they explain all of its change.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

# A draw that is missing here counts as another thread's, and so is merely not undone.
_DRAWS = {
    *("rand", "randn", "randint", "randperm", "rand_like", "randn_like", "randint_like"),
    *("normal", "normal_", "uniform_", "random_", "exponential_", "cauchy_", "log_normal_"),
    *("bernoulli", "bernoulli_", "multinomial", "poisson", "binomial", "geometric_"),
    *("dropout", "gumbel_softmax", "_standard_gamma", "_sample_dirichlet"),
}


class _OwnDraws(TorchFunctionMode):
    """Sees this thread alone. `state` is where its draws have taken the generator."""

    def __init__(self, state: torch.Tensor) -> None:
        super().__init__()
        self.state = state

    def __torch_function__(
        self, func: Any, types: Any, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        is_own = func.__name__ in _DRAWS and torch.equal(torch.get_rng_state(), self.state)
        result = func(*args, **(kwargs or {}))
        if is_own:
            self.state = torch.get_rng_state()
        return result


class RandomStream:
    """The numbers that follow the caller's random state."""

    def __init__(self) -> None:
        self._callers = self.state = torch.get_rng_state()

    @contextmanager
    def drawn_from(self, device: torch.device, keeps_draws: bool) -> Iterator[None]:
        """Without `keeps_draws` they are forgotten, as for work that BoTorch would not do."""
        if not torch.equal(now := torch.get_rng_state(), self._callers):
            self._callers = self.state = now  # Another thread has drawn.
        own, on_gpu = _OwnDraws(self.state), device.type == "cuda"
        gpu_state = torch.cuda.get_rng_state(device) if on_gpu else None
        if not torch.equal(self.state, self._callers):
            torch.set_rng_state(self.state)
        try:
            with own:
                yield
        finally:
            if gpu_state is not None:
                torch.cuda.set_rng_state(gpu_state, device)
            now = torch.get_rng_state()
            if torch.equal(now, own.state) and not torch.equal(now, self._callers):
                torch.set_rng_state(self._callers)
                self.state = own.state if keeps_draws else self.state
