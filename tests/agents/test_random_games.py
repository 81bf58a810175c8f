"""Seeded convex games, judged by each player's own QP and by conditions that are written by hand."""

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.support.games import by_hand, least_cost, random_game, seeds, solved, with_agents


def check_regrets(game, m, v, results):
    point = np.array([variable.value for variable in v])
    for agent, player in zip(m.player.values(), game.players, strict=True):
        least, cost = least_cost(game, player, point)
        assert cost == pytest.approx(least, abs=1e-4)
        standing = results.agents[agent]
        assert [standing.value, standing.best_response] == pytest.approx([player.sense * cost] * 2, abs=1e-4)
        assert 0 <= standing.regret < 1e-4


@pytest.mark.parametrize("seed", seeds(40, 400))
def test_nobody_would_deviate(seed):
    game = random_game(seed)
    m, v = with_agents(game)
    check_regrets(game, m, v, solved(m))


@pytest.mark.parametrize("seed", seeds(30, 300))
def test_a_leader_reaches_the_optimum_of_conditions_written_by_hand(seed):
    game = random_game(seed, leaders=1 + seed % 2)
    (m, v), (peer, peers) = with_agents(game), by_hand(game)
    results, _ = solved(m), solved(peer)
    assert m.goal() == pytest.approx(peer.goal(), rel=1e-5, abs=1e-5)
    check_regrets(game, m, v, results)

    for own, variable in zip(m.lead.values(), peer.lead.values(), strict=True):
        variable.fix(own.value)
    peer.goal.sense = pyo.maximize
    solved(peer)
    assert results.worst_case == pytest.approx(game.goal @ [variable.value or 0 for variable in peers], abs=1e-4)


@pytest.mark.parametrize("seed", range(25))
def test_a_multiplier_lies_between_the_slopes_of_the_players_own_optimum(seed):
    game, step = random_game(seed), 1e-2
    m, v = with_agents(game)
    solved(m)
    point = np.array([variable.value for variable in v])
    for agent, player in zip(m.player.values(), game.players, strict=True):
        least = least_cost(game, player, point)[0]
        for constraint, ends in zip(agent.rows.values(), player.ends, strict=True):
            rate = player.sense * agent.multiplier_of(constraint).value
            ends += [-step, step]  # the optimum is convex in the bounds, so it falls by no more than the rate says
            assert least - least_cost(game, player, point)[0] <= abs(rate) * step + 1e-5
            ends -= [-step, step]
            at_lower, at_upper = np.isclose(constraint(), ends, atol=1e-6)
            assert (rate <= 1e-6 or at_lower) and (rate >= -1e-6 or at_upper)
