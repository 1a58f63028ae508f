"""The framework examples and the tutorials run."""

import re

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support.examples import FRAMEWORKS, ROOT, run_examples


@pytest.mark.filterwarnings("error:The candidates")
def test_framework_examples_run():
    run_examples(FRAMEWORKS)


@pytest.mark.parametrize("path", sorted(ROOT.glob("tutorials/*.ipynb")), ids=lambda path: path.stem)
def test_tutorials_run(path):
    notebook = NotebookClient(nbformat.read(path, as_version=4), timeout=500).execute()
    printed = [
        output.get("text", "") for cell in notebook.cells for output in cell.get("outputs", ())
    ]
    assert not re.search(r": False|not proved", "".join(printed))
