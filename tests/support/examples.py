"""Run the examples in the docs."""

import re
from pathlib import Path

import torch

ROOT = Path(__file__).parents[2]


FRAMEWORKS = ROOT / "docs" / "frameworks.md"


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), flags=re.S | re.M)


def run_examples(page):
    torch.manual_seed(0)
    exec("\n".join(examples(page)), {"__name__": "example"})
