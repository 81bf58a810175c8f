"""`prove_optimum`: the certificates hold the true optimum, a second verifier accepts them, and damaged ones fail."""

import copy
import os
import pickle
import random
from collections import Counter

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import pyomo_recr
from pyomo_recr import OptionError, RecrError
from pyomo_recr.certificates.optimum import OptimumCertificate
from pyomo_recr.cli import main
from pyomo_recr.driver.solve import solve
from pyomo_recr.options import Options
from tests.certificates.second_verifier import second_opinion
from tests.certificates.specimens import TOLERANCE, Names, saved, status
from tests.certificates.test_solver_proofs import drop_a_branch, drop_a_leaf, flip_a_sign, reuse_a_leaf
from tests.support import applied
from tests.support import rational_oracle as oracle
from tests.support.rational_judge import ROUNDING, point_of
from tests.support.rational_models import awkward, disguised, to_pyomo
from tests.support.systems import brute_force, knapsack, random_problem

MORE = int(os.environ.get("RECR_SEEDS", 1))


def proved(model, **options):
    return pyo.SolverFactory("recr").solve(model, options={"prove_optimum": True, **options})


def toll(sense=pyo.maximize):
    """A driver takes a toll road at 2 plus the toll, or a free one at 7. The best toll is 5."""
    m = pyo.ConcreteModel()
    m.toll, m.paid, m.free, m.cost = pyo.Var(bounds=(0, 20)), pyo.Var(), pyo.Var(), pyo.Var()
    m.trip = pyo.Constraint(expr=m.paid + m.free == 1)
    m.on_paid = Complementarity(expr=complements(m.paid >= 0, 2 + m.toll >= m.cost))
    m.on_free = Complementarity(expr=complements(m.free >= 0, m.cost <= 7))
    m.revenue = pyo.Objective(expr=(1 if sense == pyo.maximize else -1) * m.toll * m.paid, sense=sense)
    return m


@pytest.mark.parametrize(("sense", "best"), [(pyo.maximize, 5), (pyo.minimize, -5)])
def test_the_certificate_holds_the_point_and_the_interval(sense, best, tmp_path, capsys):
    results = proved(model := toll(sense))
    certificate = pickle.loads(pickle.dumps(results.certificate))
    assert certificate.point["toll"] == model.toll.value == pytest.approx(5)
    assert certificate.value == pytest.approx(best) and 0 < (certificate.cutoff - best) / best < 1e-4
    assert certificate.verify(model) and certificate.conflict == [] and not hasattr(model, "recr_conflict")
    assert "The optimum is between" in str(certificate) and "optimum" in repr(certificate) and "proves" in repr(results)
    certificate.save(tmp_path / "optimum.json")
    assert main(["verify", str(tmp_path / "optimum.json")]) == 0
    out = capsys.readouterr().out
    assert f"{certificate.cutoff!r} (the cutoff)" in out and f"{certificate.verify().value!r} (the point's" in out
    with pytest.raises(RecrError, match="can be shrunk"):
        certificate.minimize()


def test_without_the_option_there_is_none_and_with_it_nothing_else_changes():
    plain, asked = pyo.SolverFactory("recr").solve(first := toll()), proved(second := toll())
    assert plain.certificate is None and (plain.stage, len(plain.history)) == (asked.stage, len(asked.history))
    assert plain.problem == asked.problem and first.toll.value == second.toll.value


@pytest.mark.parametrize(("value", "wanted"), [("true", True), ("False", False), (1, True)])
def test_the_option_may_come_as_text(value, wanted):
    assert (proved(toll(), prove_optimum=value).certificate is not None) == wanted
    with pytest.raises(OptionError, match="True or False"):
        proved(toll(), prove_optimum="perhaps")


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda m: m.on_free.set_value(complements(m.free >= 0, m.cost <= 9)), "`on_free` has changed"),
        (lambda m: m.on_paid.deactivate(), "`on_paid` has changed or is gone"),
        (lambda m: m.toll.setub(30), "upper bound of `toll`"),
        (lambda m: m.revenue.set_value(2 * m.toll * m.paid), "the objective has changed"),
        (lambda m: m.revenue.set_value(m.toll * m.paid + 1), "the objective has changed"),
        (lambda m: setattr(m.revenue, "sense", pyo.minimize), "the objective has changed"),
        (lambda m: m.add_component("cap", pyo.Constraint(expr=m.toll <= 4)), "no longer a solution"),
        (lambda m: m.add_component("cap", pyo.Constraint(expr=m.toll <= 6)), None),
    ],
)
def test_it_is_about_a_model_until_that_has_another_optimum(change, complaint):
    certificate = proved(model := toll()).certificate
    change(model)
    verdict = certificate.verify(model)
    assert verdict.status == ("false" if complaint else "exact") and (complaint or "optimum") in verdict.reason


def with_a_product_of_its_own(m):
    m.a, m.b = pyo.Var(bounds=(-1, 2)), pyo.Var(bounds=(-1, 1))
    m.revenue.expr += m.a * m.b


@pytest.mark.parametrize(
    ("change", "reason"),
    [(with_a_product_of_its_own, "no sum of the pairs makes"), (lambda m: m.revenue.deactivate(), "no objective")],
)
def test_where_there_is_no_proof_the_result_says_why(change, reason):
    change(model := toll())
    results = proved(model)
    assert results.solver.termination_condition == "optimal" and model.toll.value is not None
    assert results.certificate is None and reason in results.solver.message


def test_a_limit_that_ends_the_proof_leaves_the_optimum():
    problem, best = knapsack(12)
    outcome = solve(problem, Options(prove_optimum=True, node_limit=solve(problem, Options()).nodes + 1))
    assert (outcome.status, outcome.optimality) == ("solved", None) and "cut short (node limit)" in outcome.message
    assert problem.objective.value(outcome.point) == pytest.approx(best)


def test_an_interrupted_proof_says_so_and_keeps_the_point(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("pyomo_recr.driver.solve.prove", interrupted)
    results = proved(model := toll())
    assert results.solver.termination_condition == "userInterrupt" and model.toll.value == pytest.approx(5)


def test_where_the_tolerance_is_worth_any_amount_the_proof_is_bounded():
    """A flow within the tolerance of zero would pay a toll without end."""
    model = toll()
    model.toll.setub(None)
    verdict = proved(model).certificate.verify()
    assert (verdict.status, verdict.size) == ("bounded", 100) and 5 < verdict.cutoff < 5.01


@pytest.mark.parametrize(("name", "size"), [("storage", 6), ("stackelberg", 5), ("bidding", 2)])
def test_price_times_quantity_has_an_exact_proof(name, size, tmp_path):
    certificate = proved(getattr(applied, name)(size, 0)).certificate
    assert certificate.verify().status == second_opinion(saved(certificate, tmp_path)) == "exact"
    assert certificate.cutoff == pytest.approx(
        {"storage": 8149.47, "stackelberg": 90177.23, "bidding": 9205.72}[name], rel=5e-5
    )


def test_a_rewriting_that_is_concave_in_a_ranged_pair(tmp_path):
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(), pyo.Var(bounds=(-2, 3))
    m.pair = Complementarity(expr=complements(pyo.inequality(0, m.x, 4), m.f))
    m.goal = pyo.Objective(expr=m.x * m.f + m.x)
    certificate = proved(m).certificate
    assert second_opinion(saved(certificate, tmp_path)) == "exact" and certificate.cutoff == pytest.approx(-4, abs=1e-4)


def test_independent_blocks_add_up_and_do_not_multiply(tmp_path):
    m, regions = pyo.ConcreteModel(), range(35)
    m.x, m.y = pyo.Var(regions), pyo.Var(regions)
    m.pair = Complementarity(regions, rule=lambda m, k: complements(m.x[k] >= 0, m.y[k] >= 0))
    m.goal = pyo.Objective(expr=sum((m.x[k] - 1) ** 2 + (m.y[k] - 2) ** 2 for k in regions))
    document = saved(proved(m).certificate, tmp_path)
    assert second_opinion(document) == status(document) == "exact"
    assert len(document["proof"]) == 3 * 35 and 35 - 1e-3 < document["cutoff"] < 35


def test_a_sweep_has_a_certificate_for_each_scenario():
    model = toll()
    model.most = pyo.Param(initialize=20, mutable=True)
    model.toll.setub(model.most)
    records = pyomo_recr.sweep(model, [{"most": 3}, {"most": 8}], options={"prove_optimum": True})
    assert [record["certificate"].verify().value for record in records] == pytest.approx([3, 5])


@pytest.fixture(scope="module")
def documents(tmp_path_factory):
    """Each with the optimum by brute force."""
    folder, found = tmp_path_factory.mktemp("optima"), []
    for seed in range(240 * MORE):
        problem = random_problem(seed, ["linear", "convex"][seed % 2], integers=seed % 3 == 0)
        outcome = solve(problem, Options(prove_optimum=True))
        if outcome.status == "solved" and (problem.objective.hessian is not None or problem.objective.linear.any()):
            certificate = OptimumCertificate(problem, outcome.optimality, outcome.point, TOLERANCE, Names(), 1)
            found.append((saved(certificate, folder), float(brute_force(problem)[1])))
    return found


def test_nearly_all_proofs_are_exact_and_the_interval_is_narrow(documents):
    statuses = Counter(second_opinion(document) for document, _ in documents)
    assert statuses == Counter(status(document) for document, _ in documents)
    assert statuses.keys() <= {"exact", "bounded"} and statuses["exact"] >= max(50, 0.95 * statuses.total())
    assert all(best - 2e-3 * (1 + abs(best)) < document["cutoff"] <= best + 1e-12 for document, best in documents)


@pytest.mark.parametrize("damage", [flip_a_sign, drop_a_leaf, drop_a_branch, reuse_a_leaf])
def test_both_verifiers_judge_a_damaged_proof_alike(documents, damage):
    seen = Counter()
    for seed, (document, _) in enumerate(documents):
        damage(damaged := copy.deepcopy(document), random.Random(seed))
        seen[verdict := status(damaged)] += 1
        assert verdict == second_opinion(damaged), seed
    assert seen["false"] > 5


def test_no_raised_cutoff_is_accepted(documents):
    for document, best in documents:
        raised = {**document, "cutoff": best + 1e-9 * (1 + abs(best))}
        assert status(raised) == "false"


@pytest.mark.parametrize(("gain", "expected"), [(0, ("exact", "bounded")), (1e-3, ("false",))])
def test_no_proof_survives_a_better_point_in_the_model(documents, gain, expected):
    """A new variable from 0 to 1 lowers the objective past the cutoff. One that gains nothing spoils nothing."""
    for document, best in documents:
        planted, n = copy.deepcopy(document), len(document["variables"])
        shifted(planted, n)
        planted["variables"].append({"name": "new", "lower": 0, "upper": 1})
        planted["point"].append(0)
        planted["objective"]["columns"].append(n)
        planted["objective"]["coefficients"].append(gain and document["cutoff"] - best - gain)
        assert status(planted) in expected


def shifted(record, n):
    """Makes room for one more variable among the items."""
    for key, value in record.items() if isinstance(record, dict) else enumerate(record):
        if key in ("first", "second", "item", "crossed") and isinstance(value, int):
            record[key] += value >= n
        elif isinstance(value, dict | list):
            shifted(value, n)


@pytest.mark.long
def test_awkward_numbers_never_give_a_cutoff_above_the_exact_optimum():
    statuses = Counter()
    for seed in range(25 * MORE):
        for model in awkward(seed, "linear"), awkward(seed, "convex"), disguised(seed):
            if isinstance(certificate := proved(to_pyomo(model), node_limit=200).certificate, OptimumCertificate):
                verdict, best = certificate.verify(), oracle.optimum(model)[0]
                statuses[verdict.status] += 1
                point = point_of(model, [certificate.point.get(f"v[{j}]") for j in range(model.n)])
                slack = float(ROUNDING * (1 + model.terms(point)))  # the oracle's decimals are not the model's doubles
                assert not verdict or isinstance(best, float) or verdict.cutoff <= float(best) + slack, seed
    assert statuses.keys() <= {"exact", "bounded"} and statuses["exact"] > 30
