"""The sum of the pairs decides monotone systems, however they are written, and never gives a wrong verdict."""

import os
from collections import Counter

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import ComplementarityList, complements

import pyomo_recr
from pyomo_recr.driver.solve import solve
from pyomo_recr.options import Options
from pyomo_recr.proof import Tangent
from tests.certificates.second_verifier import second_opinion
from tests.certificates.specimens import certify, saved
from tests.support import applied, shapes
from tests.support.markets import at_equilibrium, capped, market, with_rivals
from tests.support.schedules import only_stages
from tests.support.systems import brute_force, check, monotone_problem, random_problem

MORE = int(os.environ.get("RECR_SEEDS", 1))
HOURS, GUARD = 8, 120


def refuted(model, folder, status="exact"):
    results = pyo.SolverFactory("recr").solve(model, timelimit=GUARD)
    assert results.solver.termination_condition == "infeasible"
    document = saved(results.certificate, folder)
    assert results.certificate.verify(model).status == second_opinion(document) == status
    return results.certificate, document


@pytest.mark.parametrize("seed", range(2))
def test_a_capped_market_falls_to_one_leaf_and_the_cap_is_named(seed, tmp_path):
    model = applied.capped_market(12, seed)
    certificate, document = refuted(model, tmp_path)
    assert (document["version"], len(document["proof"])) == (2, 1)
    assert model.recr_conflict[model.cap] == "upper bound" and model.recr_conflict[model.pairs[1]] == "complementarity"
    lines = str(certificate).splitlines()
    advice = [line for line in lines if "must rise" in line]
    assert len(lines) < 10 and len(advice) == 1 and advice[0].startswith("  `cap`")

    cap = pyo.value(model.cap.upper)
    model.cap.deactivate()
    price = at_equilibrium(model, model.cap.body)
    assert (price - cap) / 4 < float(advice[0].split()[-1].rstrip(".")) <= price - cap
    model.cap.set_value(model.cap.body <= price * (1 + 1e-7))
    model.cap.activate()
    assert at_equilibrium(model, model.cap.body) == pytest.approx(price) and applied.violation(model) < 1e-6


@pytest.mark.parametrize("form", ["boxed", "idle", "halved", "boxed idle", "scaled"])
def test_other_ways_to_write_a_market(form, tmp_path):
    document = refuted(capped(market(HOURS, **dict.fromkeys(form.split(), True)), 0.95), tmp_path)[1]
    assert len(document["proof"]) == 1


def test_with_free_prices_rows_in_units_of_their_own_are_monotone_only_to_rounding(tmp_path):
    document = refuted(capped(market(HOURS, scaled=True, boxed=True), 0.95), tmp_path, "bounded")[1]
    assert len(document["proof"]) == 1 and document["size"] >= 1e7


def test_pairs_that_are_not_monotone_are_left_out_of_the_sum(tmp_path):
    certificate, document = refuted(with_rivals(capped(market(HOURS), 0.95), 5), tmp_path)
    assert len(document["proof"]) == 1 and not any("rivals" in member.name for member in certificate.conflict)


def test_a_few_branches_make_a_system_monotone(tmp_path):
    document = refuted(with_rivals(capped(market(HOURS), 0.95), 2, reach=1.0), tmp_path)[1]
    assert sum("sum" in node for node in document["proof"]) == 4


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_subsidy_that_is_too_small_meets_no_target(domain, tmp_path):
    model = capped(market(HOURS), 0.85)
    model.subsidy.free()
    model.subsidy.bounds, model.subsidy.domain = (0, 1), domain
    assert refuted(model, tmp_path)[1]["version"] == 2


def test_of_several_caps_only_the_one_that_binds_is_named(tmp_path):
    model = market(HOURS)
    price = at_equilibrium(model, model.mean_price)
    model.caps = pyo.Constraint(range(5), rule=lambda m, k: m.mean_price <= 0.95 * price + k)
    text = str(refuted(model, tmp_path)[0])
    assert "`caps[0]`: its upper bound" in text and "caps[1]" not in text


def test_a_target_written_as_an_equation_is_named(tmp_path):
    model = market(HOURS)
    model.target = pyo.Constraint(expr=model.mean_price == 0.95 * at_equilibrium(model, model.mean_price))
    assert "`target`: its value" in str(refuted(model, tmp_path)[0])


def test_a_network_with_free_prices_has_an_exact_proof_that_names_a_capped_price(tmp_path):
    rng, m, nodes = np.random.default_rng(0), pyo.ConcreteModel(), range(15)
    arcs = [(i, j) for i in nodes for j in nodes if i != j]
    m.price, m.supply, m.flow = pyo.Var(nodes), pyo.Var(nodes), pyo.Var(arcs)
    m.pairs, m.balance = ComplementarityList(), pyo.ConstraintList()
    for i in nodes:
        m.pairs.add(complements(m.supply[i] >= 0, rng.uniform(5, 30) + rng.uniform(0.1, 1) * m.supply[i] >= m.price[i]))
        inflow = sum(m.flow[j, i] - m.flow[i, j] for j in nodes if j != i)
        m.balance.add(m.supply[i] + inflow == rng.uniform(80, 150) - rng.uniform(0.5, 2) * m.price[i])
    for i, j in arcs:
        m.pairs.add(complements(m.flow[i, j] >= 0, m.price[i] + rng.uniform(1, 8) >= m.price[j]))
    m.price[0].setub(0.95 * at_equilibrium(m, m.price[0]))
    assert "`price[0]`: its upper bound" in str(refuted(m, tmp_path)[0])


@pytest.mark.parametrize("weighted", [False, True])
def test_a_dense_system_with_a_side_condition(weighted):
    rng, n = np.random.default_rng(0), 40
    root, skew, q = rng.normal(size=(n, n)), rng.normal(size=(n, n)), rng.normal(size=n)
    M = root @ root.T / n + skew - skew.T + np.eye(n)
    total, units = pyomo_recr.solve_lcp(M, q).x.sum(), 2.0 ** rng.integers(-4, 5, n) ** weighted
    result = pyomo_recr.solve_slcc(units[:, None] * M, -units * q, A=np.ones((1, n)), b=[1.5 * total], time_limit=GUARD)
    assert (result.status, result.stage, result.certificate.verify().status) == ("infeasible", "pair sum", "exact")


def test_a_conflict_with_a_sum_in_it_shrinks(tmp_path):
    model = applied.capped_market(4, 0)
    certificate, document = refuted(model, tmp_path)
    before = len(certificate.conflict)
    assert document["version"] == 2 and certificate.minimize(GUARD)
    assert certificate.verify(model) and model.cap in model.recr_conflict and len(model.recr_conflict) < before


@pytest.mark.long
def test_the_sum_alone_agrees_with_brute_force(monkeypatch, tmp_path):
    only_stages(monkeypatch, "pair sum", "search")
    statuses = Counter()
    for seed in range(120 * MORE):
        problem = monotone_problem(seed) if seed % 3 else random_problem(seed, integers=seed % 2 == 0)
        check(problem, outcome := solve(problem, Options()), brute_force(problem)[0])
        if any(isinstance(node, Tangent) for node in outcome.proof or ()):
            certificate = certify(problem, outcome.proof)
            assert certificate.verify().status == second_opinion(saved(certificate, tmp_path)), seed
            assert str(certificate).startswith("There is no solution"), seed
            statuses[certificate.verify().status] += 1
    print(statuses)
    assert statuses["exact"] >= max(15, 0.9 * statuses.total())


def test_a_large_market_whose_linear_conditions_contradict_each_other_needs_no_sum(tmp_path):
    p = shapes.shortage(500, 0)
    result = pyomo_recr.solve_slcc(p.M, p.r, p.Q, p.A, p.B, p.b, time_limit=GUARD)
    assert (result.status, result.stage) == ("infeasible", "relaxation")
    assert second_opinion(saved(result.certificate, tmp_path)) == "exact"
