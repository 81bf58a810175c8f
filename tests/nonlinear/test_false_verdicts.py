"""No model without a solution is called solved, and no local optimum has a better point beside it."""

import math
import os
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

import pyomo_recr  # noqa: F401 (registers the solver)
from pyomo_recr.monitor import Monitor
from pyomo_recr.nonlinear.checks.judge import Judge
from pyomo_recr.plugin.reading.reader import Reader
from tests.support.economy import economy

MORE = int(os.environ.get("RECR_SEEDS", 1))
GUARD = 120
CLAIMS = "optimal", "locallyOptimal"


def solve(m, seconds=GUARD):
    return pyo.SolverFactory("recr").solve(m, timelimit=seconds).solver


def model(**bounds):
    m = pyo.ConcreteModel()
    m.rows = pyo.ConstraintList()
    for name, ends in bounds.items():
        m.add_component(name, pyo.Var(bounds=ends))
    return m


def cancelling(rng):
    """Rows that say 0 == c once their large terms have cancelled."""
    m, c, a = model(x=None, y=None, z=None), 10 ** rng.uniform(-2, 2), rng.choice([1, 2, 3, 0.5])
    f = rng.choice([lambda v: v**2, lambda v: v**3, lambda v: v**4, pyo.exp, pyo.cosh, lambda v: v * pyo.log(v)])
    kind, link = rng.randrange(4), rng.randrange(3)
    body = [f(m.x) - f(m.y), m.x * (m.x - m.y), (m.x + a) ** 2 - m.y**2 - 2 * a * m.y - a * a, m.x * m.y - m.x**2][kind]
    m.rows.add(rng.choice([body == c, body >= c, body <= -c]))
    for row in [[m.x == m.y], [a * m.x == a * m.z, m.z == m.y], [m.x <= m.y, m.y <= m.x]][link]:
        m.rows.add(row)
    m.x.value = m.y.value = m.z.value = rng.choice([None, 1, 10 ** rng.uniform(0, 18)])
    return m


def asymptotic(rng):
    """A demand that is above the capacity at every price, by less and less."""
    m, a, b, base = model(x=(0, None), y=None, z=None), 10 ** rng.uniform(-2, 2), rng.uniform(0.2, 3), rng.randint(0, 9)
    p, m.base = m.x, base
    shares = [p**-b, 1 / (1 + p), pyo.exp(-b * p), pyo.exp(-b * p) / (1 + pyo.exp(-b * p)), 1 - pyo.tanh(b * p)]
    extra = a * rng.choice([*shares, pyo.sqrt(p**2 + 1) - p, pyo.exp(-(p**2)), pyo.log(1 + 1 / p)])
    if rng.random() < 0.3:
        m.rows.add(m.z == extra)
        extra = m.z
    kind = rng.randrange(4)
    if kind == 0:
        m.market = Complementarity(expr=complements(p >= 0, m.y >= base + extra))
        m.firm = Complementarity(expr=complements(pyo.inequality(-1, m.y, base), 2 - p))
    else:
        m.rows.add(m.y == base if kind < 3 else m.y <= base)
        m.rows.add(m.y == base + extra if kind > 1 else m.y >= base + extra)
    m.x.value = rng.choice([None, 1, 10 ** rng.uniform(0, 3), 10 ** rng.uniform(0, 20)])
    return m


def without_solution(seed):
    rng = random.Random(seed)
    m = (cancelling, asymptotic)[seed % 2](rng)
    if rng.random() < 0.3:
        m.w = pyo.Var(initialize=1)
        m.rows.add(m.w**3 + m.w == 7)
    if rng.random() < 0.15:
        m.goal = pyo.Objective(expr=m.x)
    return m


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 6 * MORE))])
def test_a_model_with_no_solution_gets_no_point(seed):
    results = pyo.SolverFactory("recr").solve(without_solution(seed), timelimit=GUARD, load_solutions=False)
    assert results.solver.termination_condition in ("minStepLength", "infeasible") and not len(results.solution)


@pytest.mark.long
def test_a_limit_says_what_is_heading_where():
    m = model(p=None, q=None)
    m.market = Complementarity(expr=complements(m.p >= 0, m.q >= 5 + 100 / m.p))
    m.firm = Complementarity(expr=complements(pyo.inequality(0, m.q, 5), 2 - m.p))
    assert "'p' grows without end" in solve(m).termination_message


@pytest.mark.parametrize(
    ("row", "start", "root"),
    [
        (lambda x: 5 + 100 / x == 5 + 2**-30, 1, 100 * 2**30),
        (lambda x: pyo.exp(x) == 1e-30, 0, math.log(1e-30)),
        (lambda x: x**2 == 1e-14, 1, 1e-7),
        (lambda x: x**2 - x == 9e36, 1e18, 3e18),
        (lambda x: (x + 1) ** 2 - x**2 == 2e9 + 1, 1e9, 1e9),
        (lambda x: (x - 5) ** 4 == 0, 1, 5),
    ],
)
def test_a_root_that_is_far_off_or_tiny_is_found_in_full(row, start, root):
    m = model(x=None)
    m.x.value = start
    m.rows.add(row(m.x))
    assert solve(m).termination_condition == "optimal" and m.x.value == pytest.approx(root, rel=1e-4)


def test_a_trace_amount_is_right_and_not_merely_small():
    m, feed = model(joined=None, solid=None), {"a": 1e-4, "b": 1e-4, "ab": 1e-30}
    m.joined.value = m.solid.value = 0
    m.amount, m.log = pyo.Var(feed, bounds=(0, None), initialize=feed), pyo.Var(feed, bounds=(-60, 10), initialize=-5)
    for k in feed:
        m.rows.add(m.amount[k] == pyo.exp(m.log[k]))
        m.rows.add(m.amount[k] == feed[k] + (m.joined if k == "ab" else -m.joined - m.solid))
    m.rows.add(m.log["ab"] - m.log["a"] - m.log["b"] == math.log(2000))
    m.saturation = Complementarity(expr=complements(m.solid >= 0, m.log["a"] + m.log["b"] <= math.log(2e-10)))
    assert solve(m).termination_condition == "optimal" and m.amount["ab"].value == pytest.approx(4e-7, rel=1e-9)


def test_an_economy_in_huge_units_whose_redundant_market_is_off_in_its_last_digits():
    small, huge = economy(3, 0), economy(3, 0, unit=1e12)
    assert solve(small).termination_condition == solve(huge).termination_condition == "optimal"
    assert huge.wage[1].value == pytest.approx(small.wage[1].value, rel=1e-9)


def test_a_saturated_term_whose_variable_another_row_decides():
    m = model(x=None, y=None)
    m.x.value, m.y.value = 10, 40
    m.rows.add(m.x + pyo.tanh(m.y) == 12.5)
    m.rows.add(m.y**3 + m.y**0.5 == 36**3 + 6)
    assert solve(m).termination_condition == "optimal" and (m.x.value, m.y.value) == pytest.approx((11.5, 36))


def test_a_term_that_has_faded_at_a_true_solution_does_no_harm():
    m = model(p=None, q=None)
    m.rows.add(m.p == 800)
    m.rows.add(m.q == 5 + pyo.exp(-m.p))
    assert solve(m).termination_condition == "optimal" and m.q.value == pytest.approx(5)


class Landscape:
    """An objective in x[0], x[1] and x[2], and conditions, as functions of Pyomo's variables or of plain numbers."""

    def __init__(self, seed):
        rng, self.model = random.Random(seed), model(s=(0, None), y=None)
        m = self.model
        m.x = pyo.Var(range(3), bounds=lambda m, j: rng.choice([(0, 3), (-2, 2), (0, 5), (1, 4)]))
        self.terms = [self._term(rng, j) for j in (0, 1, 2, rng.randrange(3))]
        self.limit, self.corner, self.price = rng.choice([3.5, 6, 99]), rng.uniform(1.1, 1.9), rng.uniform(-1, 1)
        m.rows.add(sum(m.x.values()) <= self.limit)
        self.is_paired = rng.random() < 0.25 and m.x[1].lb <= 0
        if self.is_paired:
            m.pair = Complementarity(expr=complements(m.x[1] >= 0, m.x[2] >= 1))
        if rng.random() < 0.5:
            past = m.x[0] - self.corner
            m.choice = Disjunction(expr=[[past <= 0, m.y == 0], [past >= 0, m.y == past]])
        else:
            self.price, m.y.bounds = 0, (0, 0)
        m.rows.add(m.s >= 1)
        large = rng.choice([0, 0, 10 ** rng.uniform(4, 13)]) * rng.choice([m.s, m.s**2, 1, (m.s - 2) ** 2])
        m.goal = pyo.Objective(expr=large + self.price * m.y + sum(term(m.x) for term in self.terms))
        for v in m.x.values():
            v.value = rng.choice([None, rng.uniform(*v.bounds)])

    @staticmethod
    def _term(rng, j):
        a, b, k = rng.uniform(-2, 2), rng.uniform(0.2, 3), (j + 1) % 3
        return rng.choice(
            [
                lambda x: pyo.exp(x[j]) - 3 * b * x[j],
                lambda x: a * x[j] + (x[j] * x[j]) ** 1.5,
                lambda x: -b * pyo.log(3 + x[j]),
                lambda x: a * pyo.log(x[j] - (b > 2)) + x[j],
                lambda x: a / (x[j] - (b > 2)),
                lambda x: b * x[j] * pyo.log(x[j]),
                lambda x: a * pyo.sin(b * x[j] + x[k]),
                lambda x: a * x[j] * x[k] + (x[j] - b) ** 4,
                lambda x: a * x[j] + (x[j] * x[k]) ** 2.5,
            ]
        )

    def value(self, x):
        """Without the large term, which depends on s alone. NaN where there is none, or x is not feasible."""
        is_inside = all(v.lb <= x[j] <= v.ub for j, v in self.model.x.items()) and sum(x) <= self.limit + 1e-9
        if not is_inside or (self.is_paired and abs(min(x[1], x[2] - 1)) > 1e-9):
            return math.nan
        try:
            return math.fsum([self.price * max(0, x[0] - self.corner), *(term(x) for term in self.terms)])
        except (ArithmeticError, TypeError, ValueError):
            return math.nan

    def steepest_fall(self):
        """The most that a sample gains for its distance from the model's point, less a trace for rounding."""
        x, rng, falls = np.array([v.value for v in self.model.x.values()]), np.random.default_rng(0), [0.0]
        here = self.value(np.clip(x, *np.transpose([v.bounds for v in self.model.x.values()])).tolist())
        for radius in 10 ** rng.uniform(-6, -3.5, 400):
            move = rng.normal(size=3) * (rng.random(3) < 0.6)
            move -= (move != 0) * move.sum() / max(1, np.count_nonzero(move)) * (rng.random() < 0.3)
            there = np.clip(x + radius * move, *np.transpose([v.bounds for v in self.model.x.values()]))
            falls.append((here - self.value(there.tolist()) - 1e-8 * (1 + abs(here))) / radius)
        halved = [(here - self.value((x / (1 + (np.arange(3) == j))).tolist())) for j in np.flatnonzero(abs(x) < 1e-4)]
        return np.nanmax([*falls, *(fall for fall in halved if fall > 1e-2)])


@pytest.mark.parametrize("first", range(0, 10 * MORE, 10))
def test_no_sample_beside_a_local_optimum_is_better(first):
    claims = 0
    for seed in range(first, first + 10):
        landscape = Landscape(seed)
        if solve(landscape.model).termination_condition in CLAIMS:
            claims += 1
            assert landscape.steepest_fall() < 2e-2, seed
    assert claims


def test_a_point_whose_objective_has_a_value_only_off_its_piece_is_no_optimum():
    m = model(s=(1, None), a=(-2, 2), b=(-2, 2), c=(0, 3))
    m.b.value, m.pair = 1.25, Complementarity(expr=complements(m.b >= 0, m.c >= 1))
    terms = pyo.log(m.a) + m.a - 1.8 * pyo.log(3 + m.b) + pyo.exp(m.c) - 4.7 * m.c - pyo.log(m.c - 1)
    m.goal = pyo.Objective(expr=1.4e5 * m.s**2 + terms)
    assert solve(m).termination_condition not in CLAIMS  # log(a) falls without end


def test_a_descent_goes_on_where_two_disjuncts_meet():
    m = model(x=(0, 3), y=None)
    m.choice = Disjunction(expr=[[m.x <= 1, m.y == 0], [m.x >= 1, m.y == m.x - 1]])
    m.goal = pyo.Objective(expr=-pyo.log(1 + m.x) + m.y / 4)
    assert solve(m).termination_condition == "locallyOptimal" and m.x.value == pytest.approx(3)


def test_a_descent_crosses_zero_where_the_function_has_values_beyond():
    m = model(x=(-1, 1))
    m.goal = pyo.Objective(expr=m.x + (m.x * m.x) ** 1.5)
    assert solve(m).termination_condition == "locallyOptimal" and m.x.value == pytest.approx(-(3**-0.5))


@pytest.mark.parametrize("f", [lambda x: pyo.log(x) + x, lambda x: pyo.log(x - 1) + x, lambda x: -1 / x])
@pytest.mark.long
def test_a_pole_is_no_optimum(f):
    m = model(x=(0, 5))
    m.x.value, m.goal = 2, pyo.Objective(expr=f(m.x))
    assert solve(m).termination_condition == "feasible"


@pytest.mark.parametrize("large", [lambda s: 1e10 * s, lambda s: 1e14 * s**2, lambda s: 1e12 + s])
def test_a_large_term_that_cannot_move_hides_nothing(large):
    m = model(x=(0, 10), s=(0, None))
    m.rows.add(m.s >= 1)
    m.goal = pyo.Objective(expr=large(m.s) + pyo.exp(m.x) - 20 * m.x)
    assert solve(m).termination_condition == "locallyOptimal" and m.x.value == pytest.approx(math.log(20), abs=1e-4)


def lookalikes(m, rng):
    """Sets values far along the way to the limit, with the others fitted to them to within a little noise."""
    for size in [*10 ** rng.uniform(0, 3, 12), *10 ** rng.uniform(3, 20, 6)]:
        m.x.value, noise = size, rng.choice([0, 1], 2) * rng.normal(size=2) * 10 ** rng.uniform(-16.5, -8, 2)
        if m.x.lb is None:
            m.y.value, m.z.value = size * (1 + noise)
        else:
            m.y.set_value(m.base + noise[0], skip_validation=True)
            m.z.value = noise[1]
        yield


@pytest.mark.parametrize("seed", [*range(8), *(pytest.param(s, marks=pytest.mark.long) for s in range(8, 24 * MORE))])
def test_the_check_alone_refuses_every_lookalike(seed):
    m = without_solution(seed)
    reading = Reader().read(m)
    for _ in lookalikes(m, np.random.default_rng(seed)) if reading.nonlinear else ():
        start = np.nan_to_num(reading.posed().start)
        start[: len(reading.variables)][[v.name == "w" for v in reading.variables]] = 1.7392038612166938
        with np.errstate(all="ignore"):
            assert Judge(1e-6, Monitor()).solution(reading.nlp.at(start)) is None, start.tolist()


def test_a_pole_beside_a_dominant_term_is_no_optimum():
    assert solve(Landscape(86).model).termination_condition not in CLAIMS  # it has 0.3 * log(x[2] - 1)


@pytest.mark.parametrize(("factor", "constant"), [(1e-4, 0), (1, 1e5)])
def test_a_variable_in_tiny_units_does_not_stay_near_its_start(factor, constant):
    m = model(x=(-2e8, 2e8), y=None)
    m.goal = pyo.Objective(expr=constant + factor * (pyo.cosh(m.x / 1e8 - 1) + (m.y - 1) ** 2))
    assert solve(m).termination_condition == "locallyOptimal" and m.x.value == pytest.approx(1e8, rel=1e-4)


def test_a_revenue_that_only_the_tolerance_allows_is_no_optimum():
    """The best tax is the cost. The output is below the tolerance, so the firm's pair passes at any price."""
    m = model(q=None, p=None, tax=(0, None))
    m.firm = Complementarity(expr=complements(m.q >= 0, 1e4 + m.tax + m.q / 2 >= m.p))
    m.market = Complementarity(expr=complements(m.p >= 0, m.q >= 64 / m.p**2))
    m.goal = pyo.Objective(expr=m.tax * m.q, sense=pyo.maximize)
    assert solve(m).termination_condition not in CLAIMS or m.tax.value == pytest.approx(1e4, rel=0.01)
