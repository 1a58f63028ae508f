"""Numba's cache, in processes of their own."""

import os
import subprocess
import sys

from botorch_ilp.__main__ import main

SCRIPT = """
import sys, types
package = sys.modules["botorch_ilp"] = types.ModuleType("botorch_ilp")  # Spares importing torch.
package.__path__ = [sys.argv[1]]
from botorch_ilp.solvers.jit.cache import CachedFunction
def double(*arguments):
    return 2 * arguments[0]
function = CachedFunction(double, "doubling")
print(function(21), len(function._dispatcher.stats.cache_hits))
"""


def test_damaged_cache_file_is_compiled_anew(tmp_path, pytestconfig):
    (script := tmp_path / "script.py").write_text(SCRIPT)

    def result_and_hits():
        command = [sys.executable, script, pytestconfig.rootpath / "botorch_ilp"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output(command, env=environment, text=True).split()

    assert [result_and_hits(), result_and_hits()] == [["42", "0"], ["42", "1"]]
    for suffix, damage in ("nbi", lambda data: b""), ("nbc", lambda data: data[:99] + data[999:]):
        (path,) = tmp_path.rglob(f"*.{suffix}")
        path.write_bytes(damage(path.read_bytes()))
        assert result_and_hits() == ["42", "0"]


def test_module_compiles_solves_and_reports(capsys):
    assert main() == 0
    printed = capsys.readouterr().out
    assert "numba " in printed
    assert "Cache folder: " in printed
