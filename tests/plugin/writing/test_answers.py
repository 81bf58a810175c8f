"""What a solve hands back: values, results, logs and certificates; and how it takes its options."""

import copy
import io
import json
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import pyomo_recr
from pyomo_recr.errors import OptionError
from tests.support.model_judge import violation
from tests.support.written_models import contradiction, market


def solve(model, **keywords):
    return pyo.SolverFactory("recr").solve(model, **keywords)


def names(suffix):
    return {component.name for component in suffix}


def test_a_solution_is_loaded_in_silence(capfd):
    m = market()
    results = solve(m)
    pyo.assert_optimal_termination(results)
    assert (m.output.value, m.price.value, m.rent.value) == pytest.approx((6, 4, 2))
    assert not m.price.stale
    assert results.certificate is None
    assert capfd.readouterr() == ("", "")


def test_the_solver_behaves_as_pyomo_expects():
    with pyo.SolverFactory("recr") as solver:
        assert solver.available() and solver.license_is_valid() and solver.warm_start_capable()
        assert len(solver.version()) == 3
        assert pyo.check_optimal_termination(pyo.SolverManagerFactory("serial").solve(market(), opt=solver))


@pytest.mark.parametrize(("model", "word"), [(market, "optimal"), (contradiction, "infeasible")])
def test_results_are_written_shown_and_copied(model, word):
    m = model()
    results = solve(m)
    for twin in results, pickle.loads(pickle.dumps(results)), copy.deepcopy(results):
        text = io.StringIO()
        twin.write(ostream=text)
        assert f"Termination condition: {word}" in text.getvalue()
        assert word in repr(twin) and "\n" not in repr(twin)
        assert twin.tight == results.tight
        assert str(twin.certificate) == str(results.certificate)
    text = io.StringIO()
    results.write(ostream=text, format="json")
    assert json.loads(text.getvalue())["Solver"][0]["Termination condition"] == word


@pytest.mark.parametrize("pickled", [False, True])
def test_loading_can_be_put_off(pickled):
    m = market()
    m.odd = pyo.Var(["a b", "1", 1, "x[0]"], bounds=(3, 3))
    m.uses = pyo.Constraint(expr=sum(m.odd.values()) >= 0)
    results = solve(m, load_solutions=False)
    assert pyo.check_optimal_termination(results) and m.price.value is None
    m.solutions.load_from(pickle.loads(pickle.dumps(results)) if pickled else results)
    assert m.price.value == pytest.approx(4)
    assert [v.value for v in m.odd.values()] == [3] * 4


def test_a_solution_can_be_stored_back_into_the_results():
    m = market()
    results = solve(m)
    m.solutions.store_to(results)
    assert results.solution(0).variable["price"]["Value"] == pytest.approx(4)


def test_infeasibility_and_limits_leave_the_values_alone():
    m = contradiction()
    m.x.value = 42
    assert solve(m).solver.termination_condition == "infeasible"
    results = solve(m, timelimit=0)
    assert results.solver.termination_condition == "maxTimeLimit"
    assert results.certificate is None and results.tight is None and results.witness is None
    assert "time limit" in repr(results)
    assert (m.x.value, m.y.value) == (42, None)


def test_ctrl_c_while_reading_is_a_status():
    pressed = [KeyboardInterrupt()]

    def data(number):
        if pressed:
            raise pressed.pop()
        return number

    m, solver = market(), pyo.SolverFactory("recr")
    m.data = pyo.ExternalFunction(data)
    m.slow = pyo.Constraint(expr=m.price >= m.data(m.tax))
    assert solver.solve(m).solver.termination_condition == "userInterrupt"
    assert m.price.value is None
    assert pyo.check_optimal_termination(solver.solve(m))


def test_tight_sides_come_in_the_order_written():
    m = market()
    m.tax = 5
    m.z = pyo.Var()
    m.backwards = Complementarity(expr=complements(2 * m.z >= 3, m.z >= 0))
    m.both = Complementarity(expr=complements(m.rent >= 0, m.price >= 7))
    m.equation = Complementarity(expr=complements(m.z, m.z == 1.5))
    tight = solve(m).tight
    assert tight[m.capacity] == tight["capacity"] == (True, False)
    assert tight == {
        "profit": (False, True),
        "capacity": (True, False),
        "backwards": (True, False),
        "both": (True, True),
        "equation": (False, True),
    }


def test_the_witness_is_an_optimal_dual_of_the_compiled_relaxation():
    from scipy.optimize import linprog

    m = market()
    witness, form = solve(m).witness, pyomo_recr.compile_model(m)
    W, E = np.hstack([form.M.toarray(), form.Q.toarray()]), np.hstack([form.A.toarray(), form.B.toarray()])
    cost = np.append(witness.c_x, witness.c_z)
    assert np.all(witness.u >= -1e-9) and np.all(W.T @ witness.u + E.T @ witness.v <= cost + 1e-9)
    best = linprog(cost, A_ub=-W, b_ub=-form.r, A_eq=E, b_eq=form.b)
    assert best.fun == pytest.approx(form.r @ witness.u + form.b @ witness.v)


def test_the_conflict_holds_just_what_the_proof_uses():
    m = contradiction()
    certificate = solve(m).certificate
    assert names(m.recr_conflict) == {"supply", "need", "y"}
    assert m.recr_conflict[m.y] == "lower bound"
    assert not m.recr_conflict.import_enabled() and not m.recr_conflict.export_enabled()
    assert "supply" in str(certificate) and "bystander" not in str(certificate)
    m.least = 0
    assert pyo.check_optimal_termination(solve(m))
    assert len(m.recr_conflict) == 0


@pytest.mark.parametrize("duplicate", [lambda m: m.clone(), copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_the_conflict_survives_a_copy(duplicate):
    m, solver = contradiction(), pyo.SolverFactory("recr")
    certificate = solver.solve(m).certificate
    twin = duplicate(m)
    assert twin.recr_conflict[twin.need] == m.recr_conflict[m.need]
    assert certificate.verify(twin)
    twin.least = 0
    assert pyo.check_optimal_termination(solver.solve(twin))
    assert (len(twin.recr_conflict), len(m.recr_conflict)) == (0, 3)
    assert duplicate(twin).other.value == pytest.approx(2)


def test_the_conflict_does_not_disturb_other_solvers(tmp_path):
    m = contradiction()
    solve(m)
    m.del_component(m.supply)
    m.del_component(m.bystander)
    m.goal = pyo.Objective(expr=m.x)
    assert pyo.check_optimal_termination(pyo.SolverFactory("highs").solve(m))
    m.write(str(tmp_path / "model.nl"))


def test_a_component_that_has_the_conflicts_name_is_kept(caplog):
    m = contradiction()
    m.recr_conflict = pyo.Var()
    assert solve(m).certificate.verify(m)
    assert m.recr_conflict.ctype is pyo.Var and "not a Suffix" in caplog.text


def test_minimizing_updates_the_conflict():
    m = contradiction()
    certificate = solve(m).certificate
    m.recr_conflict[m.other] = "left over"
    assert certificate.minimize()
    assert names(m.recr_conflict) == {member.name for member in certificate.conflict} == {"supply", "need", "y"}


@pytest.mark.parametrize(
    ("edit", "still_holds"),
    [
        (lambda m: m.bystander.deactivate(), True),
        (lambda m: m.add_component("extra", pyo.Constraint(expr=m.other <= 5)), True),
        (lambda m: m.least.set_value(0), False),
        (lambda m: m.y.setlb(None), False),
        (lambda m: m.supply.deactivate(), False),
        (lambda m: m.del_component(m.need), False),
        (lambda m: m.supply.set_value(complements(m.x >= 0, m.x - m.y + 1 >= 0)), False),
    ],
)
def test_a_certificate_is_checked_against_the_model_as_it_stands(edit, still_holds):
    m = contradiction()
    certificate = solve(m).certificate
    assert certificate.verify(m)
    edit(m)
    assert bool(certificate.verify(m)) == still_holds
    assert certificate.verify()


def test_the_log_goes_to_the_screen_and_to_a_file(capsys, tmp_path):
    solve(market(), tee=True, logfile=tmp_path / "both.log")
    shown = capsys.readouterr().out
    assert shown and shown == (tmp_path / "both.log").read_text()
    solve(market(), logfile=str(tmp_path / "quiet.log"))
    assert capsys.readouterr().out == "" and (tmp_path / "quiet.log").read_text()


def test_options_of_one_call_win_and_do_not_leak():
    def verdict(**keywords):
        return solver.solve(market(), **keywords).solver.termination_condition

    solver = pyo.SolverFactory("recr")
    for keywords in {"timelimit": 0}, {"options": {"time_limit": 0}}, {"options_string": "time_limit=0"}:
        assert verdict(**keywords) == "maxTimeLimit"
        assert verdict() == "optimal"
    solver.options["time_limit"] = 0
    assert [verdict(timelimit=60), verdict(options={"time_limit": None}), verdict()] == ["optimal"] * 2 + [
        "maxTimeLimit"
    ]
    solver = pyo.SolverFactory("recr", options={"time_limit": 0})
    assert verdict() == "maxTimeLimit"


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"options": {"tolerence": 1}}, "Did you mean 'tolerance'"),
        ({"options": {"method": "hrecr"}}, "Did you mean 'h-recr'"),
        ({"options": ["method"]}, "mapping"),
        ({"timelimit": -1}, "time_limit"),
        ({"method": "reqr"}, "is an option"),
        ({"warm_start": True}, "Did you mean 'warmstart'"),
        ({"suffixes": ["duals"]}, "Did you mean 'dual'"),
    ],
)
def test_mistaken_options_are_errors(keywords, words):
    with pytest.raises(OptionError, match=words):
        solve(market(), **keywords)


def test_two_threads_solve_side_by_side():
    def price(tax):
        m = market()
        m.tax = tax
        solve(m)
        return m.price.value

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(price, range(8))) == pytest.approx([max(4, 2 + tax) for tax in range(8)])


def test_the_pyomo_command_solves_a_model_file(tmp_path):
    (tmp_path / "model.py").write_text(
        "import pyomo_recr\nfrom tests.support.written_models import market\nmodel = market()\n"
    )
    places = Path(__file__).parents[3], Path(pyomo_recr.__file__).parents[1]
    arguments = "solve --solver=recr --solver-options=tolerance=1e-8 --save-results=out.json model.py"
    done = subprocess.run(
        [sys.executable, "-m", "pyomo.scripting.pyomo_main", *arguments.split()],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, places))},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    saved = json.loads((tmp_path / "out.json").read_text())
    assert saved["Solver"][0]["Termination condition"] == "optimal"
    assert saved["Solution"][1]["Variable"]["price"]["Value"] == pytest.approx(4)


def test_a_pair_without_a_tight_side_is_caught_by_the_judge():
    m = market()
    solve(m)
    assert violation(m) <= 1e-9
    m.rent.value = 3
    assert violation(m) == pytest.approx(1)
