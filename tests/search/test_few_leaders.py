"""The least tax that meets a target, against bisection on equilibria."""

from collections import Counter

import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq

from tests.search.test_exact_oracle import NODES, SEEDS, verdict
from tests.support.markets import at_equilibrium, capped, market
from tests.support.schedules import only_stages


@pytest.mark.parametrize(("target", "share", "way"), [("mean_price", 0.9, 1), ("emissions", 0.97, -1)])
@pytest.mark.parametrize("boxed", [False, True])
def test_the_least_subsidy_or_tax_is_proved(target, share, way, boxed):
    model = market(12, boxed=boxed)
    capped(model, share, model.component(target)).cap.deactivate()

    def excess(amount):
        model.subsidy.fix(way * amount)
        return at_equilibrium(model, model.cap.body) - pyo.value(model.cap.upper)

    least = brentq(excess, 0, 100, xtol=1e-9)
    model.cap.activate()
    model.subsidy.free()
    model.subsidy.bounds = (0, None)[::way]
    model.amount = pyo.Objective(expr=way * model.subsidy)
    results = pyo.SolverFactory("recr").solve(model, timelimit=120, options={"lo_solver": "highspy"})  # no kernel
    assert (results.solver.termination_condition, results.stage) == ("optimal", "few leaders")
    assert results.problem.lower_bound <= least + 1e-8 and pyo.value(model.amount) == pytest.approx(least, rel=2e-6)


@pytest.mark.long
def test_branching_on_the_leaders_first_changes_no_verdict(monkeypatch):
    only_stages(monkeypatch, "few leaders", "search")
    kinds = "linear", "convex", "disguised"
    counts = Counter(verdict(seed, kind, node_limit=NODES) for seed in range(SEEDS // 4) for kind in kinds)
    print(counts)
    assert counts["unproved"] <= max(2, 0.02 * counts.total())
