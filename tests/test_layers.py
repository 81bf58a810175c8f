"""Imports go one way, from the studies down to linear algebra, and only documented names are public."""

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

LAYERS = [
    {"linalg"},
    {"errors", "version", "problem", "lcp_forms", "feasibility", "proof", "result", "options", "monitor"},
    {"reductions"},
    {"subsolvers"},
    {"methods"},
    {"search"},
    {"nonlinear"},
    {"driver"},
    {"certificates"},
    {"matrices"},
    {"plugin"},
    {"agents"},
    {"studies", "cli"},
    {"__init__"},
]
"""From the bottom up. A part may import its own layer and those below it, except as follows."""

LEVEL = {name: level for level, layer in enumerate(LAYERS) for name in layer}
ENGINE = {"reductions", "subsolvers", "methods", "search"}
NEVER = {
    "nonlinear": {"search"},
    "subsolvers": {"reductions"},
    "methods": {"reductions"},
    "certificates": ENGINE | {"driver", "nonlinear"},
    "matrices": ENGINE - {"reductions"} | {"nonlinear"},
    "plugin": ENGINE - {"reductions"} | {"matrices"},
    "agents": ENGINE - {"reductions"} | {"matrices", "driver"},
    "cli": ENGINE | {"driver", "nonlinear", "matrices", "plugin", "agents", "studies"},
}
EXCEPTIONS = {"pyomo_recr.certificates.minimize": {"driver"}}  # shrinking a conflict means solving its parts
EXCEPTIONS["pyomo_recr.cli"] = {"search"}  # to compile the kernel
CONFINED = {"highspy": {"subsolvers"}, "piqp": {"subsolvers"}, "cyipopt": {"subsolvers", "nonlinear"}}
CONFINED["numba"] = {"search"}
CONFINED["pyomo"] = {"studies", "agents", "plugin", "subsolvers"}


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
    assert part(module) in LEVEL, "give this new part of the package its place in LAYERS"
    below = {name for name, level in LEVEL.items() if level <= LEVEL[part(module)]}
    allowed = below - NEVER.get(part(module), set()) | EXCEPTIONS.get(module, set())
    for name in imports(module):
        package = name.partition(".")[0]
        assert package not in ("benchmarks", "examples", "tests")
        assert package != "pyomo_recr" or part(name) in allowed, f"{module} imports {name}"
        assert package not in CONFINED or part(module) in CONFINED[package], f"{module} imports {name}"


def test_no_imports_form_a_cycle():
    TopologicalSorter({module: imports(module) & FILES.keys() for module in FILES}).prepare()


def test_a_stage_knows_neither_the_schedule_nor_the_solve():
    used = {name for module in FILES if ".stages." in module for name in imports(module)}
    assert not used & {f"pyomo_recr.driver.{name}" for name in ("schedule", "solve", "last_check")}


def test_the_engine_knows_no_particular_plug_in():
    assert not any(re.search("separators|heuristics|plugins", name) for name in imports("pyomo_recr.search.engine"))


def test_the_top_level_is_short():
    assert sum(path.parent.name == "pyomo_recr" and path.name != "__init__.py" for path in FILES.values()) <= 9


def test_every_folder_says_what_it_is_for():
    for folder in {path.parent for path in FILES.values()}:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8"))), folder


def test_the_methods_know_no_particular_sub_solver():
    used = {name for module in FILES if part(module) == "methods" for name in imports(module) & FILES.keys()}
    assert {name.split(".")[-1] for name in used if part(name) == "subsolvers"} <= {"protocol", "guarded"}


def test_the_verifier_uses_only_the_standard_library():
    assert {name.partition(".")[0] for name in imports("pyomo_recr.certificates.verifier")} <= sys.stdlib_module_names


def test_the_judge_of_the_benchmark_shares_no_code_with_the_solver():
    for name in "judge", "cases", "problems":
        assert not re.search(r"^\s*(from|import) pyomo_recr", (ROOT / "benchmarks" / f"{name}.py").read_text(), re.M)


def test_the_public_names_are_those_documented():
    public = {name for name, value in vars(pyomo_recr).items() if name[0] != "_" and not isinstance(value, ModuleType)}
    assert public | {"__version__"} == set(pyomo_recr.__all__)
    manual = "\n".join(page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    assert [name for name in sorted(public) if not re.search(rf"\b{name}\b", manual)] == []
    assert set(re.findall(r"\bpyomo_recr\.(\w+)\(", manual)) <= public
