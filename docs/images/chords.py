"""Draw the figure of the worked example in docs/method.md."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 2.8), layout="constrained")
q = np.arange(1, 7)
left.plot(q, 0.5**q, "ko", label="f(q)")
left.plot([1, 6], [1 / 2, 1 / 64], label="chord for the whole space")
left.plot([2, 6], [1 / 4, 1 / 64], "--", label="chord for the shell at distance 2")
left.set(xlabel="distance q from the second observation", ylim=(0, 0.75))
left.legend()

nodes = {
    "whole\nspace": 0.806,
    "shell 1": 0.625,
    "shell 2": 0.5,
    "shell 3": 0.625,
    "4 to 6": 0.5625,
}
right.bar_label(
    right.bar(list(nodes), list(nodes.values()), color="lightgrey"), label_type="center"
)
right.axhline(0.625, color="k", linestyle=":", label="incumbent")
right.set(ylabel="bound", ylim=(0, 1))
right.legend()
figure.savefig(Path(__file__).with_suffix(".png"), dpi=90)
