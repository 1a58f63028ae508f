"""Numba's cache, in processes of their own."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from botorch_ilp.__main__ import main
from botorch_ilp.precompile import JOBS, run_job
from botorch_ilp.solvers.bnb.cutoffs.compiled.hooks import draw_line
from botorch_ilp.solvers.jit import cache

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
    assert main([]) == 0
    printed = capsys.readouterr().out
    assert "numba " in printed
    assert "Cache folder: " in printed


def test_precompiling_reaches_every_entry_point(monkeypatch):
    names = set()

    def record(function, *_):
        names.add(function._name)
        return call(function, *_)

    call = cache.CachedFunction.__call__
    monkeypatch.setattr(cache.CachedFunction, "__call__", record)
    for job in JOBS:
        run_job(job)
    rules = [kind for kind in draw_line.registry if kind is not object]
    families = [kind.__name__.removesuffix("Rule").lower() for kind in rules]
    trees = "", " with parabolas", " of patches"
    expected = {f"{family} search{tree}" for family in families for tree in trees}
    expected -= {"hypervolume search", "hypervolume search with parabolas"}  # It has only patches.
    # The other families need several outputs, and those have no expansion.
    expected |= {f"{name} search of damped patches" for name in ("analytic", "improvement", "ball")}
    expected |= {f"{name} screen" for name in ("improvement", "batch", "hypervolume")}
    assert names == expected


@pytest.mark.parametrize("package", ["bnb", "lists"])
def test_edit_to_any_compiled_file_renews_the_cache(package, tmp_path, monkeypatch):
    solvers = tmp_path / "solvers"
    shutil.copytree(cache._SOLVERS, solvers, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(cache, "_SOLVERS", solvers)
    paths = [path for name in ("jit", package) for path in (solvers / name).rglob("*.py")]
    compiled = [path for path in paths if re.search(r"@compiled|implements\(", path.read_text())]
    digests = {cache.source_digest.__wrapped__(package)}
    for path in compiled:
        path.write_text(path.read_text() + "# An edit.\n")
        digests.add(cache.source_digest.__wrapped__(package))
    assert len(digests) == 1 + len(compiled) > 5


def test_compiled_code_lies_only_where_the_digests_look():
    covered = {*cache.compiled_sources("bnb"), *cache.compiled_sources("lists")}
    package = cache._SOLVERS.parent
    assert {path for path in package.rglob("*.py") if "@compiled" in path.read_text()} <= covered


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
