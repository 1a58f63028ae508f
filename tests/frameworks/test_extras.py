import importlib
import sys

import pytest


@pytest.mark.parametrize("name", ["ax", "bofire", "optuna"])
def test_missing_framework_says_what_to_install(name, monkeypatch):
    monkeypatch.delitem(sys.modules, f"botorch_ilp.{name}", raising=False)
    for module in {name, *(module for module in sys.modules if module.startswith(f"{name}."))}:
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"pip install 'botorch_ilp\[{name}\]'"):
        importlib.import_module(f"botorch_ilp.{name}")
