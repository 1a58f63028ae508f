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


def test_cache_is_renewed_when_an_upgrade_moves_a_class(tmp_path, pytestconfig):
    script = SCRIPT.replace("print(function(21)", "print(function(21, module.Pair(1, 2))")
    (tmp_path / "script.py").write_text(f"import sys; module = __import__(sys.argv[2]){script}")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for name in "old_home", "new_home":
        home = tmp_path / f"{name}.py"
        home.write_text("import collections; Pair = collections.namedtuple('Pair', 'a b')")
        package = pytestconfig.rootpath / "botorch_ilp"
        command = [sys.executable, tmp_path / "script.py", package, name]
        assert subprocess.check_output(command, env=environment, text=True).split() == ["42", "0"]
        home.unlink()


def test_module_compiles_solves_and_reports(capsys):
    assert main() == 0
    printed = capsys.readouterr().out
    assert "numba " in printed
    assert "Cache folder: " in printed


OTHER_RELEASE = """
import sys, numba
numba.version_info = numba.version_info._replace(short=(9, 9))
from botorch.acquisition import UpperConfidenceBound
from botorch_ilp import solve_acqf_ilp
from tests.support.oracle import all_bits, assert_proved, bit_model
function = UpperConfidenceBound(bit_model(10, 20), 4.0)
assert_proved(solve_acqf_ilp(function, solver="bnb"), function, all_bits(10))
assert "botorch_ilp.solvers.jit.linking" not in sys.modules
"""


def test_untested_release_of_numba_takes_its_stock_compiler(tmp_path, pytestconfig):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", OTHER_RELEASE]
    subprocess.run(command, env=environment, cwd=pytestconfig.rootpath, check=True)
    assert list(tmp_path.rglob("*.nbc"))
