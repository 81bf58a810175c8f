"""The interior-point method by itself, and models that need one of its parts."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.environ import exp
from pyomo.mpec import ComplementarityList, complements
from scipy.optimize import brentq, minimize_scalar

from pyomo_recr.monitor import Monitor
from pyomo_recr.nonlinear.interior.barrier_problem import BarrierProblem
from pyomo_recr.nonlinear.interior.method import InteriorPoint
from pyomo_recr.nonlinear.interior.settings import DEEP, NARROW, STRONG, WEAK
from pyomo_recr.nonlinear.interior.step import NewtonSystem
from pyomo_recr.plugin.reading.reader import Reader
from tests.support.model_judge import violation
from tests.support.tiny_models import solve, tiny, verdict


def barrier_problem(m, settings=STRONG):
    reading = Reader().read(m)
    start = reading.nlp.at(np.nan_to_num(reading.posed().start))
    return BarrierProblem(start, *start.domain(), settings)


@np.errstate(all="ignore")
def end_of_path(m, settings=STRONG):
    """With no crossover, restart or check."""
    return list(InteriorPoint(barrier_problem(m, settings), settings, Monitor()).path())[-1]


@pytest.mark.parametrize("settings", [STRONG, WEAK, NARROW, DEEP])
def test_problem_71_of_hock_and_schittkowski(settings):
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.volume = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    m.sphere = pyo.Constraint(expr=sum(v**2 for v in x.values()) == 40)
    m.goal = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    end = end_of_path(m, settings)
    assert end.is_solved and end.point.value == pytest.approx(17.0140173)
    assert end.duals == pytest.approx([0.55229366, -0.16146856], abs=1e-6)


def test_waechter_and_bieglers_example():
    """Every line search that keeps to the tangents stalls on it (Waechter and Biegler, 2000)."""
    m = pyo.ConcreteModel()
    m.x, m.a, m.b = (
        pyo.Var(initialize=-2),
        pyo.Var(bounds=(0, None), initialize=3),
        pyo.Var(bounds=(0, None), initialize=1),
    )
    m.curve, m.line = pyo.Constraint(expr=m.x**2 - m.a == 1), pyo.Constraint(expr=m.x - m.b == 0.5)
    m.goal = pyo.Objective(expr=m.x)
    assert verdict(m) == "locallyOptimal" and m.x.value == pytest.approx(1)


FORMS = {
    "from below": (lambda x, y: (x >= 1, y >= 2), lambda x, y: min(x - 1, y - 2)),
    "from above": (lambda x, y: (x <= 1, y <= 2), lambda x, y: min(1 - x, 2 - y)),
    "mixed": (lambda x, y: (x <= 1, y >= 2), lambda x, y: min(1 - x, y - 2)),
    "two-sided": (lambda x, y: (pyo.inequality(-1, x, 1), y - 2), lambda x, y: np.median([x + 1, x - 1, y - 2])),
    "of rows": (lambda x, y: (exp(x) >= np.e, y**3 >= 8), lambda x, y: min(x - 1, y - 2)),
    "a two-sided row": (
        lambda x, y: (pyo.inequality(-1, x**3, 1), y - 2),
        lambda x, y: np.median([x + 1, x - 1, y - 2]),
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("target", [(3, 2.5), (0.5, 5), (-4, 3), (0.2, 1.7), (2, -1)])
def test_one_run_finds_the_nearest_point_for_every_form_of_pair(form, target):
    pair, miss = FORMS[form]

    def goal(x, y):
        return (x - target[0]) ** 2 + (y - target[1]) ** 2

    m = tiny(lambda x, y: [pair(x, y)], lambda x, y: pyo.sqrt(1 + goal(x, y)), start=(0.5, 1.5))
    corners = itertools.product([-1, 1, target[0]], [2, target[1]])
    least = min(goal(x, y) for x, y in corners if miss(x, y) == 0)
    x, y = end_of_path(m).point.v
    assert abs(miss(x, y)) < 1e-5 and goal(x, y) == pytest.approx(least, abs=1e-4)


@np.errstate(all="ignore")
def test_the_condensed_step_solves_the_whole_system():
    """The matrix is built apart, from differences of the constraints and of the Lagrangian's gradient."""
    pairs = [lambda x, y: (x >= 0, exp(y) >= x), lambda x, y: (pyo.inequality(-1, y, 3), x * y - 1)]
    m = tiny(lambda x, y: [*(pair(x, y) for pair in pairs), 500 * x**2 + y <= 9], lambda x, y: exp(x + y), (0.3, 0.4))
    problem, rng = barrier_problem(m), np.random.default_rng(0)
    here, y, sigma = problem.first(5.0), rng.uniform(0, 0.1, problem.count), rng.uniform(30, 60, problem.size)

    def differences(function):
        steps = 1e-6 * np.eye(problem.size)
        return np.array([function(problem.at(here.x + e)) - function(problem.at(here.x - e)) for e in steps]).T / 2e-6

    A, W = differences(lambda at: at.constraints(5.0)), differences(lambda at: at.gradient + at.pull(y))
    system, sides = NewtonSystem(problem), rng.normal(size=problem.size + problem.count)
    assert system.factor(here, sigma, problem.hessian(here.point, y), y[len(problem.rows) :])
    whole = np.block([[W + np.diag(sigma), A.T], [A, np.zeros((problem.count,) * 2)]])
    step = np.concatenate(system.solve(sides[: problem.size], sides[problem.size :]))
    assert step == pytest.approx(np.linalg.solve(whole, -sides), rel=1e-5, abs=1e-6)


def obstacle(n):
    """A string under a load, which is chosen so that the string rests on a floor for the least cost."""
    m, inner = pyo.ConcreteModel(), range(1, n)
    m.u, m.weight, m.pairs = (
        pyo.Var(range(n + 1), initialize=0),
        pyo.Var(bounds=(0, 50), initialize=1),
        ComplementarityList(),
    )
    m.u[0].fix(0), m.u[n].fix(0)
    for i in inner:
        m.pairs.add(complements(m.u[i] >= -1, n**2 * (2 * m.u[i] - m.u[i - 1] - m.u[i + 1]) + m.weight >= 0))
    m.goal = pyo.Objective(expr=sum(m.u[i] for i in inner) / n + exp(m.weight / 20) / 10)
    return m


def test_a_large_model_against_its_closed_form():
    """In the limit, the string meets the floor at sqrt(2 / load) from each end."""
    best = minimize_scalar(lambda load: 2 / 3 * np.sqrt(2 / load) - 1 + np.exp(load / 20) / 10, bounds=(8, 50))
    assert verdict(m := obstacle(400)) == "locallyOptimal" and violation(m) <= 1e-6
    assert pyo.value(m.goal) == pytest.approx(best.fun, abs=1e-4) and m.weight.value == pytest.approx(best.x, rel=0.02)


@pytest.mark.parametrize("unit", [1, 1e3, 1e5])
def test_a_toll_on_flows_that_are_far_larger_than_their_start(unit):
    """Two roads. The best toll brings about the split at which the marginal delays are equal."""
    m = pyo.ConcreteModel()
    m.flow, m.time, m.toll = pyo.Var([0, 1], initialize=0), pyo.Var(), pyo.Var(bounds=(0, 30), initialize=0)
    delays, m.pairs = [2 + (m.flow[0] / unit) ** 4, 9 + (m.flow[1] / unit) ** 4], ComplementarityList()
    m.demand = pyo.Constraint(expr=m.flow[0] + m.flow[1] == 2 * unit)
    m.pairs.add(complements(m.flow[0] >= 0, delays[0] + m.toll >= m.time))
    m.pairs.add(complements(m.flow[1] >= 0, delays[1] >= m.time))
    m.goal = pyo.Objective(expr=m.flow[0] * delays[0] + m.flow[1] * delays[1])
    split = brentq(lambda a: 2 + 5 * a**4 - 9 - 5 * (2 - a) ** 4, 0, 2)
    assert verdict(m) == "locallyOptimal" and m.flow[0].value == pytest.approx(split * unit, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_objective_chooses_the_piece_in_any_unit(unit):
    m = tiny(lambda x, y: [(x >= 0, y >= 0)], lambda x, y: unit * (pyo.cosh(x - 1) + pyo.cosh(y - 3)), start=(1, 0))
    assert verdict(m) == "locallyOptimal" and (m.x.value, m.y.value) == pytest.approx((0, 3), abs=1e-5)


def test_a_defined_objective_with_a_bound_and_a_huge_start():
    m = pyo.ConcreteModel()
    m.flow, m.freight = pyo.Var(bounds=(1e-5, None), initialize=5e4), pyo.Var(bounds=(0, None), initialize=30)
    m.margin, m.misfit = pyo.Var(bounds=(0, None), initialize=10), pyo.Var(bounds=(0, None), initialize=2.5e9)
    m.link = pyo.Constraint(expr=m.freight * (2 * m.flow / 1e5) ** (1 / 3) == 30 + m.margin)
    m.define = pyo.Constraint(expr=m.misfit == (m.flow - 1e5) ** 2 + (m.freight - 30) ** 2)
    m.goal = pyo.Objective(expr=m.misfit + m.margin * m.flow / 100)
    assert verdict(m) == "locallyOptimal" and pyo.value(m.goal) == pytest.approx((30 - 30 / 2 ** (1 / 3)) ** 2)


def test_a_game_on_which_newtons_method_stalls():
    """Each of two players weighs the mean payoff and the worst quarter of the states."""
    moves, m, n = range(12), pyo.ConcreteModel(), 12
    m.mix = pyo.Var([0, 1], moves, bounds=(0, None), initialize=1 / n)
    m.weight = pyo.Var([0, 1], moves, bounds=(0, 2 / n), initialize=0.5 / n)
    m.excess, m.level, m.best = pyo.Var([0, 1], moves, bounds=(0, None)), pyo.Var([0, 1]), pyo.Var([0, 1])
    m.sums, m.pairs = pyo.ConstraintList(), ComplementarityList()
    for p, table in enumerate(np.random.default_rng(0).uniform(0, 1, (2, n, n, n)).tolist()):
        pay = [[sum(table[k][i][j] * m.mix[1 - p, j] for j in moves) for i in moves] for k in moves]
        m.sums.add(sum(m.mix[p, :]) == 1)
        m.sums.add(sum(m.weight[p, :]) == 0.5)
        for i in moves:
            worth = sum((0.5 / n + m.weight[p, k]) * pay[k][i] for k in moves)
            m.pairs.add(complements(m.mix[p, i] >= 0, m.best[p] >= worth))
        for k in moves:
            payoff = sum(m.mix[p, i] * pay[k][i] for i in moves)
            m.pairs.add(complements(m.weight[p, k] >= 0, payoff - m.level[p] + m.excess[p, k] >= 0))
            m.pairs.add(complements(m.weight[p, k] <= 2 / n, m.excess[p, k] >= 0))
    results = solve(m)
    assert (results.solver.termination_condition, results.stage) == ("optimal", "pieces") and violation(m) <= 1e-6


def test_a_spare_variable_moves_to_meet_a_side_condition():
    m = tiny(lambda x, y: [(x >= 0, exp(x) >= 5), y >= x**3 + 1, y <= 100], start=(1, 0))
    assert verdict(m) == "optimal" and m.x.value == pytest.approx(np.log(5)) and violation(m) <= 1e-6


def test_a_warm_start_on_the_top_of_a_sine_stays_there():
    m = tiny(lambda x, y: [x == 3 * pyo.sin(y)], lambda x, y: -exp(x), start=(3, np.pi / 2))
    assert verdict(m, warmstart=True) == "locallyOptimal" and m.y.value == pytest.approx(np.pi / 2)
