"""Imports go one way, from the plugin down to the data, and only documented names are public."""

import ast
import re
import sys
from graphlib import TopologicalSorter
from pathlib import Path
from types import ModuleType

import pytest

import pyomo_recr

ROOT = Path(__file__).parents[1]
FILES = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "pyomo_recr").rglob("*.py")}

DATA = {"errors", "version", "problem", "proof", "result", "options", "monitor", "system"}
ENGINE = {"reductions", "subsolvers", "methods", "search"}
MAY_USE = {
    **{name: set() for name in DATA},
    "arrays": set(),
    "reductions": set(),
    "subsolvers": set(),
    "methods": {"subsolvers"},
    "search": {"reductions", "subsolvers", "methods"},
    "work": ENGINE,
    "spread": ENGINE | {"work"},
    "parts": ENGINE | {"work"},
    "stages": ENGINE | {"work", "spread"},
    "schedule": {"work", "stages", "parts"},
    "solve": ENGINE | {"work", "schedule"},
    "pieces": ENGINE | {"work", "schedule", "solve"},
    "certificates": set(),
    "matrices": {"arrays", "solve", "certificates", "reductions"},
    "plugin": {"solve", "pieces", "subsolvers", "certificates", "reductions"},
    "cli": {"certificates"},
    "__init__": {"matrices", "plugin"},
}
"""What each part may import, besides itself and the data."""

EXCEPTIONS = {
    "pyomo_recr.certificates.minimize": {"solve"},  # shrinking a conflict means solving its parts
}
CONFINED = {"pyomo": {"plugin", "subsolvers"}, **{name: {"subsolvers"} for name in ("highspy", "piqp", "cyipopt")}}


def imports(module):
    """Every module that this one imports, inside functions too."""
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                found.add(whole if whole in FILES else node.module)
    return found


def part(module):
    return [*module.split("."), "__init__"][1]


@pytest.mark.parametrize("module", sorted(FILES))
def test_imports_go_down(module):
    assert part(module) in MAY_USE, "give this new part of the package its place in MAY_USE"
    allowed = DATA | {part(module)} | MAY_USE[part(module)] | EXCEPTIONS.get(module, set())
    for name in imports(module):
        package = name.partition(".")[0]
        assert package not in ("benchmarks", "examples", "tests")
        assert package != "pyomo_recr" or part(name) in allowed, f"{module} imports {name}"
        assert package not in CONFINED or part(module) in CONFINED[package], f"{module} imports {name}"


def test_no_imports_form_a_cycle():
    TopologicalSorter({module: imports(module) & FILES.keys() for module in FILES}).prepare()


def test_the_methods_know_no_particular_sub_solver():
    used = {name for module in FILES if part(module) == "methods" for name in imports(module) & FILES.keys()}
    assert {name.split(".")[-1] for name in used if part(name) == "subsolvers"} <= {"protocol", "guarded", "linalg"}


def test_the_verifier_uses_only_the_standard_library():
    assert {name.partition(".")[0] for name in imports("pyomo_recr.certificates.verifier")} <= sys.stdlib_module_names


def test_the_judge_of_the_benchmark_shares_no_code_with_the_solver():
    for name in "judge", "cases", "families":
        assert not re.search(r"^\s*(from|import) pyomo_recr", (ROOT / "benchmarks" / f"{name}.py").read_text(), re.M)


def test_the_public_names_are_those_documented():
    public = {name for name, value in vars(pyomo_recr).items() if name[0] != "_" and not isinstance(value, ModuleType)}
    assert public | {"__version__"} == set(pyomo_recr.__all__)
    manual = "\n".join(page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    assert [name for name in sorted(public) if not re.search(rf"\b{name}\b", manual)] == []
    assert set(re.findall(r"\bpyomo_recr\.(\w+)\(", manual)) <= public
