"""What Ax's `TorchAdapter` knows about an experiment, and does not pass to an `Acquisition`.

The adapter is the layer of Ax that turns trials into tensors. An *arm* is Ax's word for a point.
"""

import inspect
from typing import Any

from ax.adapter.torch import TorchAdapter
from ax.core.observation import ObservationFeatures
from torch import Tensor


def calling_adapter(rounding_func: Any) -> TorchAdapter | None:
    """The adapter that made this rounding function, or `None` if none did.

    Ax tells an `Acquisition` of neither failed trials nor conditional parameters. The adapter knows
    both, and the rounding function that it passes down is a closure over it.
    """
    if not inspect.isfunction(rounding_func):
        return None
    for value in inspect.getclosurevars(rounding_func).nonlocals.values():
        if isinstance(value, TorchAdapter):
            return value
    return None


def unmodelled_arms(adapter: TorchAdapter) -> Tensor | None:
    """The `n x d` arms that were tried, yet may be neither observed nor pending points.

    These are the arms of the trials that have ended, since their data may be missing or unusable.
    With conditional parameters they are all arms: the model may hold an arm with other values in
    its inactive columns than the ones that our candidates have there.

    Returns `None` if there are no such arms.
    """
    search_space = adapter._experiment.search_space
    features = [
        ObservationFeatures.from_arm(arm, trial_index=trial.index)
        for trial in adapter._experiment.trials.values()
        if trial.status.is_terminal or search_space.is_hierarchical
        for arm in trial.arms
        if search_space.check_membership(arm.parameters)
    ]
    if not features:
        return None
    return adapter.transform_observation_features(features)
