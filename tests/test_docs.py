"""The examples in the README and the docs run."""

import re
import runpy

import pytest

import botorch_ilp
from tests.support.examples import FRAMEWORKS, ROOT, examples, run_examples

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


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
