"""The examples in the README and the docs run."""

import re
import runpy
from pathlib import Path

import pytest
import torch

import botorch_ilp

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
FRAMEWORKS = ROOT / "docs" / "frameworks.md"


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), flags=re.S | re.M)


def run_examples(page):
    torch.manual_seed(0)
    exec("\n".join(examples(page)), {"__name__": "example"})


@pytest.mark.filterwarnings("error:The candidates")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page) and page != FRAMEWORKS], ids=lambda p: p.name
)
def test_examples_run(page):
    run_examples(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in botorch_ilp.__all__ if name not in reference] == []


def test_demo_proves_every_step(capsys):
    runpy.run_path(str(ROOT / "examples" / "demo.py"))
    assert capsys.readouterr().out.count("True") == 20
