"""`all_solutions`, against the equilibria of games found by other means."""

import itertools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

from pyomo_recr import all_solutions
from pyomo_recr.errors import ModelError, OptionError
from tests.support.model_judge import violation
from tests.support.written_models import contradiction, game, market


def vertices(payoffs):
    """The vertices of {mix, value : payoffs @ mix <= value}: the mix, its zeros, and the best replies to it."""
    replies, size = payoffs.shape
    rows = np.block([[np.eye(size), np.zeros((size, 1))], [-payoffs, np.ones((replies, 1))]])
    found = {}
    for tight in itertools.combinations(range(size + replies), size):
        system = np.vstack([rows[list(tight)], [1] * size + [0]])
        if abs(np.linalg.det(system)) > 1e-9:
            point = np.linalg.solve(system, np.eye(size + 1)[-1])
            if (gaps := rows @ point).min() > -1e-9:
                found[tuple(gaps < 1e-9)] = point[:size], gaps[:size] < 1e-9, gaps[size:] < 1e-9
    return list(found.values())


def extreme_equilibria(first, second):
    """Each as the two mixes, and for every pair which of its sides are tight."""
    return [
        (np.append(p, q), np.append(unused_p, unused_q), np.append(best_p, best_q))
        for (p, unused_p, best_q), (q, unused_q, best_p) in itertools.product(vertices(second.T), vertices(first))
        if (unused_p | best_p).all() and (unused_q | best_q).all()
    ]


def mixes(m, solutions):
    return np.array([[solution[v] for v in (*m.p.values(), *m.q.values())] for solution in solutions])


def assert_distinct_solutions(m, solutions):
    points = mixes(m, solutions)
    assert all(np.abs(a - b).max() > 1e-6 for a, b in itertools.combinations(points, 2))
    for solution in solutions:
        for variable, number in solution.items():
            variable.value = number
        assert violation(m) <= 1e-6


@pytest.mark.parametrize("shape", [(1, 3), (2, 2), (3, 3), (3, 5), (4, 4), (5, 5), (6, 4), (6, 6)])
def test_random_games(shape):
    for seed in range(2):
        first, second = np.random.default_rng([seed, *shape]).random((2, *shape))
        m, expected = game(first, second), extreme_equilibria(first, second)
        search = all_solutions(m)
        solutions = list(search)
        assert search.complete and len(solutions) == len(expected), seed
        assert all(solution.isolated for solution in solutions), seed
        assert all(np.abs(mixes(m, solutions) - point).max(axis=1).min() < 1e-6 for point, _, _ in expected), seed


@pytest.mark.parametrize("shape", [(2, 2), (2, 3), (3, 3), (4, 3), (4, 4), (5, 5), (6, 6)])
def test_degenerate_games(shape):
    """A piece is a largest set of equilibria that keeps one choice of tight sides."""
    for seed in range(3 if shape[0] < 5 else 1):
        first, second = np.random.default_rng([seed, *shape]).integers(0, 3, (2, *shape)).astype(float)
        points, unused, best = map(np.array, zip(*extreme_equilibria(first, second), strict=True))
        choices = itertools.product([True, False], repeat=sum(shape))
        sets = {frozenset(np.flatnonzero(np.where(choice, unused, best).all(axis=1))) for choice in choices}
        pieces = [sorted(one) for one in sets if one and not any(one < other for other in sets)]

        m = game(first, second)
        search = all_solutions(m)
        solutions = list(search)
        assert search.complete and len(solutions) == len(pieces), seed
        assert_distinct_solutions(m, solutions)
        found = mixes(m, solutions)
        gains = found[:, shape[0] :] @ first.T, found[:, : shape[0]] @ second
        replies = np.hstack([gain > gain.max(axis=1, keepdims=True) - 1e-6 for gain in gains])
        for piece in pieces:
            inside = ((found < 1e-6) >= unused[piece].all(axis=0)) & (replies >= best[piece].all(axis=0))
            assert inside.all(axis=1).any(), seed
        alone = points[[piece[0] for piece in pieces if len(piece) == 1]]
        for solution, point in zip(solutions, found, strict=True):
            assert solution.isolated == (np.abs(alone - point).max(axis=1) < 1e-6).any(), seed


@pytest.mark.long
def test_the_coordination_game_has_an_equilibrium_for_every_support():
    m = game(np.eye(8), np.eye(8))
    search = all_solutions(m)
    found = mixes(m, list(search))
    supports = found > 1e-6
    assert search.complete and len(found) == len({tuple(support) for support in supports}) == 2**8 - 1
    assert found == pytest.approx(2 * supports / supports.sum(axis=1, keepdims=True), abs=1e-7)


def test_the_model_is_left_alone_and_later_changes_do_not_count():
    m = market()
    m.spare = pyo.Var()
    m.spare.fix(1)
    m.uses = pyo.Constraint(expr=m.price >= m.spare)
    search = all_solutions(m)
    m.tax = 5
    [solution] = search
    assert (solution[m.price], solution[m.spare], m.price.value) == (pytest.approx(4), 1, None)
    assert repr(search) == "<Solutions: 1 found, complete>"


def test_a_solution_is_pickled_with_its_model():
    m = contradiction()
    m.least = 0
    twin, solution = pickle.loads(pickle.dumps((m, next(all_solutions(m)))))
    assert solution[twin.other] == pytest.approx(2) and not solution.isolated


def test_an_infeasible_model_has_a_complete_empty_list():
    search = all_solutions(contradiction())
    assert list(search) == [] and search.complete


def test_limits_leave_the_list_incomplete():
    m = game(np.eye(4), np.eye(4))
    search = all_solutions(m, limit=3)
    assert len(list(search)) == 3 and not search.complete
    search = all_solutions(m, time_limit=0)
    assert list(search) == [] and not search.complete and search.status == "time_limit"


def test_solutions_come_lazily():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(40))
    m.either = Complementarity(range(40), rule=lambda m, i: complements(m.x[i] >= 0, m.x[i] <= 1))
    search = all_solutions(m)
    assert len(list(itertools.islice(search, 3))) == 3 and not search.complete


def test_an_objective_or_a_bad_limit_is_refused():
    m = market()
    with pytest.raises(OptionError, match="limit"):
        all_solutions(m, limit=-1)
    m.goal = pyo.Objective(expr=m.price)
    with pytest.raises(ModelError, match="'goal'"):
        all_solutions(m)
