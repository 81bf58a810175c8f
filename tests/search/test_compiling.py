"""When Numba is imported, and what a first compilation does. Each case needs a process of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pyomo_recr
from pyomo_recr.search.kernel import compiler

ROOT = Path(__file__).parents[2]
PREAMBLE = """
import sys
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
AT_ONCE = "compiler.LOADING = 0.0\n"


def run(code, folder, **variables):
    """In this folder, whose packages come first."""
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": os.pathsep.join(map(str, [folder, ROOT, *sys.path])), **variables}
    command = [sys.executable, "-c", PREAMBLE + code]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_short_search_does_not_import_numba(tmp_path):
    assert compiler.LOADING > 0
    run("assert solved(8).nodes > 10 and not {'numba', 'llvmlite'} & set(sys.modules)", tmp_path)


def test_without_numba_the_sub_solvers_take_every_node(tmp_path):
    same = "solve(knapsack(14, 0)[0], Options(lo_solver='highspy')).statistics"
    run(f"sys.modules['numba'] = None\nassert solved(14).statistics == {same}", tmp_path)


def test_a_broken_numba_is_named_and_costs_only_time(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('Numba needs another NumPy')")
    run(AT_ONCE + "solved(14), solved(14)\nassert said('without Numba: ImportError: Numba needs') == 1", tmp_path)


def test_the_first_compilation_is_announced_and_cached_and_does_not_hold_up_a_limit(tmp_path):
    first = """
limited = solve(knapsack(80, 0)[0], Options(time_limit=4), log=lines.append)
assert limited.status == "time_limit" and limited.point is not None
print(solved(20).nodes)
assert said("Compiling") == 1 and compiler.COMPILER.compiled
"""
    later = "print(solved(20).nodes)\nassert not said('Compiling') and compiler.COMPILER.compiled"
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert run(AT_ONCE + first, tmp_path, **cache) == run(AT_ONCE + later, tmp_path, **cache)


def test_it_compiles_where_no_folder_can_be_written(tmp_path):
    """A file stands where each folder of caches would go, which stops a superuser too."""
    package = tmp_path / "pyomo_recr"
    shutil.copytree(Path(pyomo_recr.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "search" / "kernel" / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    code = "solved(20)\nassert said('No folder can hold its cache') == 1 and compiler.COMPILER.compiled"
    run(AT_ONCE + code, tmp_path, HOME=str(home), XDG_CACHE_HOME=str(home), LOCALAPPDATA=str(home))
