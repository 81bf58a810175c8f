"""The manual is true: its code runs, its links lead somewhere, and its tables match the package."""

import ast
import inspect
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import pyomo_recr
from pyomo_recr import Status
from pyomo_recr.options import METHODS, Options

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def program(page):
    """The page with all but its Python blocks blanked, so that an error gives the page's own line number."""
    lines, indent = [], None
    for line in page.read_text(encoding="utf-8").splitlines():
        if line.lstrip().startswith("```"):
            indent, line = line.index("`") if line.strip() == "```python" else None, ""
        lines.append("" if indent is None else line[indent:])
    return "\n".join(lines)


def rows(heading):
    """From the tables of docs/options.md whose first column has this heading: each `name` with its row."""
    found = {}
    for table in re.findall(r"(?:^\|.*\n?)+", (ROOT / "docs" / "options.md").read_text(encoding="utf-8"), re.M):
        header, _, *body = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
        if heading in header[0].lower():
            for row in body:
                cells = dict(zip(map(str.lower, header), row, strict=True))
                found |= dict.fromkeys(re.findall(r'`"?(\w+)"?`', row[0]), cells)
    return found


@pytest.mark.parametrize("page", [page for page in PAGES if program(page).strip()], ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path):
    script = tmp_path / f"{page.stem}_page.py"
    script.write_text(program(page), encoding="utf-8")
    start = f"import runpy, sys; sys.path.append({str(ROOT)!r}); runpy.run_path({script.name!r}, run_name='__main__')"
    done = subprocess.run([sys.executable, "-c", start], cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr


def test_the_readme_has_an_example():
    assert "pyomo_recr" in program(PAGES[0])


@each_page
def test_the_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    links = re.findall(r"\]\((?!\w+:)([^)#]+)", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []


@each_page
def test_the_links_lead_to_headings(page):
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#([^)]+)\)", page.read_text(encoding="utf-8")):
        headings = re.findall(r"^#+ (.*)", (page.parent / path if path else page).read_text(encoding="utf-8"), re.M)
        assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_public_names_have_their_signatures():
    def written(name, function):
        given = [own for own in inspect.signature(function).parameters.values() if own.name != "self"]
        return name + str(inspect.Signature([own.replace(annotation=own.empty) for own in given]))

    public = {name: getattr(pyomo_recr, name) for name in pyomo_recr.__all__ if name != "__version__"}
    public |= {
        f"Agent.{name}": own for name, own in vars(pyomo_recr.Agent._ComponentDataClass).items() if name[0] != "_"
    }
    table = (ROOT / "docs" / "api.md").read_text(encoding="utf-8").partition("\n## ")[0]
    expected = {written(name, own) if inspect.isfunction(own) else name for name, own in public.items()}
    assert set(re.findall(r"^\| `(.*?)` \|", table, re.M)) == expected


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_table_of_options_matches_the_code():
    documented = {name: ast.literal_eval(row["default"].strip("`")) for name, row in rows("option").items()}
    assert documented == {option.name: option.default for option in fields(Options)}


def test_every_method_is_documented():
    text = (ROOT / "docs" / "options.md").read_text(encoding="utf-8")
    assert [method for method in METHODS if not re.search(f'`"?{method}"?`', text)] == []


def test_the_table_of_statuses_matches_the_code():
    assert set(rows("status")) == {status.value for status in Status}
