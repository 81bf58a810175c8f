"""When Numba is imported, and what a first compilation does. Each case needs a process of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pyomo_recr

ROOT = Path(__file__).parents[2]
PREAMBLE = """
import os, sys
from pyomo_recr.cli import main
from pyomo_recr.search.kernel.compiler import COMPILER
from pyomo_recr.driver.solve import solve
from pyomo_recr.options import Options
from pyomo_recr.search.kernel import compiler
from tests.support.systems import check, knapsack

lines = []

def solved(count):
    problem, best = knapsack(count, 0)
    check(problem, outcome := solve(problem, Options(), log=lines.append), "solved", best)
    return outcome

def said(text):
    return sum(text in line for line in lines)
"""


def run(code, folder, **variables):
    """In this folder, whose packages come first."""
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": os.pathsep.join(map(str, [folder, ROOT, *sys.path])), **variables}
    command = [sys.executable, "-c", PREAMBLE + code]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_short_search_does_not_import_numba(tmp_path):
    run("assert solved(7).nodes > 10 and not {'numba', 'llvmlite'} & set(sys.modules)", tmp_path)


def test_the_tree_is_the_same_whether_or_not_the_kernel_was_loaded_before(tmp_path):
    run(
        "first, again = solved(26), solved(26)\nassert COMPILER.is_loaded and first.statistics == again.statistics",
        tmp_path,
    )


def test_without_numba_the_sub_solvers_take_every_node(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('Numba needs another NumPy')")
    run("solved(26), solved(26)\nassert said('without Numba: ImportError: Numba needs') == 1", tmp_path)


@pytest.mark.long
def test_the_first_compilation_holds_up_nothing_and_outlives_ctrl_c_and_a_namesake(tmp_path):
    first = """
os.mkdir("pyomo_recr")
open("pyomo_recr/__init__.py", "w").write("raise SystemExit")
solved(26)
assert said("Compiling") == 1 and not COMPILER.is_loaded
assert os.name == "nt" or os.getpgid(COMPILER._child.pid) != os.getpgid(0)
assert COMPILER._child.wait() == 0
solved(26)
assert said("Compiling") == 1 and COMPILER.is_loaded
"""
    run(first, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))


@pytest.mark.long
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_mended(tmp_path, suffix):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert "cached in " + cache["NUMBA_CACHE_DIR"] in run("assert main(['compile']) == 0", tmp_path, **cache)
    (path,) = (tmp_path / "cache").rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    run("solved(26)\nassert said('Compiling') == 1 and COMPILER._child.wait() == 0", tmp_path, **cache)
    run("solved(26)\nassert not said('Compiling') and COMPILER.is_loaded", tmp_path, **cache)


def test_the_cache_is_not_used_after_a_change_in_an_imported_number(monkeypatch):
    from pyomo_recr.search.kernel import checks, machine_code

    before = machine_code.version()
    monkeypatch.setattr(checks, "FEW_EPS", 2 * checks.FEW_EPS)
    assert machine_code.version() != before


@pytest.mark.long
def test_it_compiles_where_no_folder_can_be_written(tmp_path):
    """A file stands where each folder of caches would go, which stops a superuser too."""
    package = tmp_path / "pyomo_recr"
    shutil.copytree(Path(pyomo_recr.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "search" / "kernel" / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    code = """
solved(26)
assert said("No folder can hold") == 1 and not COMPILER.is_loaded
compiler.COMPILING = 0.0
solved(26)
assert COMPILER.is_loaded and main(["compile"]) == 1
"""
    run(code, tmp_path, HOME=str(home), XDG_CACHE_HOME=str(home), LOCALAPPDATA=str(home))
