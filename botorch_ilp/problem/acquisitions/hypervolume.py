"""Monte Carlo hypervolume improvement: qEHVI, qNEHVI and their logarithms."""

from dataclasses import dataclass

from botorch_ilp.problem.acquisitions.sampled import Sampled, Smoothing
from botorch_ilp.problem.arrays import Floats


@dataclass(frozen=True, eq=False)
class Hypervolume(Sampled):
    """The mean over the samples of the volume that a batch dominates within boxes.

    Attributes:
        boxes: `2 x S x B x M`, the lower and upper corners of those that nothing dominates yet.
        earlier: The improvement of the pending points, where the function includes it.
    """

    smoothing: Smoothing
    boxes: Floats
    earlier: float
