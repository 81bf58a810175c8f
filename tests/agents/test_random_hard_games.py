"""Seeded games with integer followers, a pessimist or several leaders, judged by enumeration."""

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.support.games import seeds, solved
from tests.support.hard_games import IntegerFollowers, IntegerGame, Pessimist, TwoLeaders, cost_of


def solve(model, **options):
    results = pyo.SolverFactory("recr").solve(model, timelimit=120, options=options)
    return results, str(results.solver.termination_condition)


def check_integer_followers(seed):
    game = IntegerFollowers(seed)
    optimum = game.optimum()
    results = solved(game.model, "optimal" if optimum < np.inf else "infeasible")
    if optimum < np.inf:
        assert cost_of(game.model) == pytest.approx(optimum, rel=1e-6, abs=1e-5)
        assert all(results.agents[follower].regret < 1e-5 for follower in game.model.follower.values())


@pytest.mark.parametrize("seed", seeds(40, 3000))
def test_integer_followers(seed):
    check_integer_followers(seed)


@pytest.mark.parametrize("seed", seeds(40, 3000, first=3000))
def test_integer_followers_in_the_kernel(seed, monkeypatch):
    for name in "START", "LATE_START":
        monkeypatch.setattr(f"pyomo_recr.search.kernel.bridge.{name}", 0.0)
    check_integer_followers(seed)


@pytest.mark.parametrize("seed", seeds(30, 3000))
def test_a_pessimist(seed):
    game = Pessimist(seed)
    m, best = game.model, min(map(game.worst, game.decisions))
    results, condition = solve(m, followers="pessimistic", node_limit=20_000)
    if condition == "infeasible":
        assert best == np.inf
        return
    assert condition in ("optimal", "maxIterations") or "approached" in results.solver.message
    x = np.array([variable.value or 0 for variable in m.x.values()])
    assert cost_of(m) == pytest.approx(game.worst(x, 1e-7), abs=1e-4)
    assert results.worst_case == pytest.approx(m.aim(), abs=1e-4)
    bound = results.problem.lower_bound if m.aim.is_minimizing() else -results.problem.upper_bound
    assert bound <= best + 1e-5 and cost_of(m) <= bound + {"optimal": 1e-4, "feasible": 1e-2}.get(condition, np.inf)


@pytest.mark.parametrize("seed", seeds(30, 2400))
def test_integer_agents_side_by_side(seed):
    check_regrets(IntegerGame(seed))


def test_an_equilibrium_is_mostly_found():
    games = [game for game in map(IntegerGame, range(3000, 3030)) if game.has_equilibrium]
    assert [check_regrets(game) for game in games].count("optimal") >= len(games) - 1 > 20


@pytest.mark.parametrize("seed", seeds(6, 600))
def test_two_leaders(seed):
    check_regrets(TwoLeaders(seed))


def check_regrets(game):
    results, condition = solve(game.model, node_limit=2000)
    assert condition in ("optimal", "minStepLength", "maxIterations")
    regrets = game.true_regrets()
    for agent, regret in zip(game.model.agent.values(), regrets, strict=True):
        own = results.agents[agent]
        assert own.regret >= regret - 1e-4 and ("at most" in own.note or own.regret <= regret + 1e-4)
    assert regrets.max() < 1e-4 or condition != "optimal"
    return condition
