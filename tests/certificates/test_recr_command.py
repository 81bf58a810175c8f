"""The `recr` command."""

import json
import os
import subprocess
import sys

import pytest

import pyomo_recr
from pyomo_recr.cli import main
from pyomo_recr.version import __version__
from tests.certificates.specimens import SAMPLE, certify, nearly_parallel, paper_example, sample

COMMAND = [sys.executable, "-m", "pyomo_recr.cli"]


@pytest.fixture
def folder(tmp_path):
    certify(*paper_example()).save(tmp_path / "exact")
    certify(*nearly_parallel()).save(tmp_path / "bounded")
    (tmp_path / "false").write_text(json.dumps({**sample(), "proof": []}))
    (tmp_path / "unreadable").write_text("{")
    return tmp_path


@pytest.mark.parametrize(("status", "code"), [("exact", 0), ("false", 1), ("bounded", 3), ("unreadable", 4)])
def test_each_verdict_has_its_exit_code(folder, capsys, status, code):
    assert main(["verify", str(folder / status)]) == code
    assert "".join(capsys.readouterr()).startswith(f"{status}: ")
    assert main(["explain", str(folder / status)]) == code
    assert ("There is no solution" in capsys.readouterr().out) == (status in ("exact", "bounded"))


@pytest.mark.parametrize("name", ["missing.json", "."])
def test_a_path_that_is_no_file_is_unreadable(tmp_path, capsys, name):
    assert main(["verify", str(tmp_path / name)]) == 4
    assert tmp_path.name in capsys.readouterr().err


def test_explain_prints_what_the_certificate_prints(folder, capsys):
    main(["explain", str(folder / "exact")])
    assert capsys.readouterr().out == f"{certify(*paper_example())}\n"


@pytest.mark.parametrize("arguments", [[], ["verify"], ["prove", "file"]])
def test_a_wrong_command_line_exits_with_2(arguments):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"recr {__version__}\n"


def test_an_ascii_terminal_gets_escapes():
    environment = {**os.environ, "PYTHONIOENCODING": "ascii"}
    run = subprocess.run([*COMMAND, "explain", SAMPLE], capture_output=True, env=environment)
    assert run.returncode == 0 and rb"Z\xfcrich" in run.stdout


@pytest.mark.skipif(os.name != "posix", reason="the stand-in for the installed command is a script")
def test_pyomo_without_the_import_shows_the_hint(tmp_path):
    # Pyomo waits only 5 s for a version, so the stand-in skips the package's slow __init__.
    (tmp_path / "command.py").write_text(
        "import sys, types\n"
        f"sys.modules['pyomo_recr'] = types.SimpleNamespace(__path__={list(pyomo_recr.__path__)!r}, __spec__=None)\n"
        "from pyomo_recr.cli import main\n"
        "sys.exit(main())\n"
    )
    (tmp_path / "recr").write_text(f'#!/bin/sh\nexec "{sys.executable}" "{tmp_path / "command.py"}" "$@"\n')
    (tmp_path / "recr").chmod(0o755)
    script = (
        "import pyomo.environ as pyo; m = pyo.ConcreteModel(); m.x = pyo.Var(); m.c = pyo.Constraint(expr=m.x >= 1);"
        "pyo.SolverFactory('recr').solve(m)"
    )
    environment = {**os.environ, "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=environment)
    assert run.returncode != 0 and "import pyomo_recr" in run.stdout + run.stderr
