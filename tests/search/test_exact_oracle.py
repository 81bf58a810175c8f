"""Optima, bounds, rays and lists of solutions, against an oracle in rational arithmetic.

RECR_ORACLE_SEEDS sets the number of models of each kind: 6667 makes a run of 20,000.
"""

import os
from collections import Counter

import pyomo.environ as pyo
import pytest

from tests.support import rational_oracle as oracle
from tests.support.rational_faces import global_optimum
from tests.support.rational_judge import allowance, judge_list, judge_optimum
from tests.support.rational_models import awkward, disguised, nonconvex, to_pyomo, valley
from tests.support.schedules import only_plugins

SEEDS = int(os.environ.get("RECR_ORACLE_SEEDS", 150))
UNPROVED = 0.002  # the share of the models that may end with no proof
UNPROVED_NONCONVEX, NODES = 0.02, 200  # the same, where a product's factors may have no bounds, in this many nodes
MAKERS = {"valley": valley, "disguised": disguised, "nonconvex": nonconvex}


def verdict(seed, kind, **options):
    model = MAKERS[kind](seed) if kind in MAKERS else awkward(seed, kind)
    try:
        if kind == "none":
            return judge_list(model, list(oracle.pieces(model, allowance)), **options)
        truth = global_optimum(model) if kind == "nonconvex" else oracle.optimum(model)
        return judge_optimum(model, *truth, **options)
    except AssertionError as error:
        raise AssertionError(f"kind {kind!r}, seed {seed}: {error}") from error


def test_nothing_is_wrong_and_little_is_unproved():
    counts = Counter(verdict(seed, kind) for seed in range(SEEDS) for kind in ("linear", "convex", "none"))
    print(dict(counts))
    assert counts["unproved"] <= max(2, UNPROVED * counts.total())


@pytest.mark.parametrize("kind", ["disguised", "nonconvex"])
def test_no_verdict_on_a_nonconvex_objective_is_wrong(kind):
    counts = Counter(verdict(seed, kind, node_limit=NODES) for seed in range(SEEDS // 2))
    print(dict(counts))
    assert counts["unproved"] <= max(2, UNPROVED_NONCONVEX * counts.total())


def with_cuts_and_heuristics_at_once(monkeypatch):
    only_plugins(monkeypatch)
    monkeypatch.setattr("pyomo_recr.search.heuristics.neighbourhoods.FIRST_SIZE", 0.4)


def test_cuts_and_heuristics_change_no_verdict(monkeypatch):
    with_cuts_and_heuristics_at_once(monkeypatch)
    kinds = "linear", "convex", "disguised", "nonconvex"
    counts = Counter(verdict(seed, kind, node_limit=NODES) for seed in range(SEEDS // 6) for kind in kinds)
    assert counts["unproved"] <= max(2, UNPROVED_NONCONVEX * counts.total())


def test_the_rounding_of_a_rewriting_at_a_far_point_proves_nothing():
    assert verdict(5015, "disguised", node_limit=NODES) in ("proved", "unproved")


def test_the_two_oracles_agree():
    models = [model for model in map(disguised, range(40)) if model.n < 5]
    assert [global_optimum(model)[0] for model in models] == [oracle.optimum(model)[0] for model in models]


@pytest.mark.parametrize("seed", [42, 280, 317, 350])
def test_a_kink_that_runs_off_alone_is_branched_on(seed):
    assert verdict(seed, "nonconvex") == "proved"


@pytest.mark.parametrize("seed", [408, 510, 627, 948, 1554, 2379])
def test_a_ray_is_followed_only_within_its_piece_and_is_found_on_a_face(seed):
    assert verdict(seed, "nonconvex") == "proved"


@pytest.mark.parametrize("seed", [1106, 1292, 1732])
def test_a_face_of_optima_is_proved_in_few_nodes(seed):
    assert verdict(seed, "nonconvex", node_limit=NODES) == "proved"


@pytest.mark.parametrize("seed", [747, 2616])
def test_a_descent_does_not_win_by_using_the_tolerance(seed):
    results = pyo.SolverFactory("recr").solve(to_pyomo(nonconvex(seed)), options={"node_limit": NODES})
    assert results.problem.upper_bound == pytest.approx(float(global_optimum(nonconvex(seed))[0]), rel=1e-7)


@pytest.mark.parametrize("seed", [843, 1314, 3688, 6334])
def test_a_poor_polish_does_not_hide_the_optimum_of_a_piece(seed):
    assert verdict(seed, "convex") == "proved"


def test_a_point_that_only_rounding_could_move_is_not_called_one_of_many():
    assert verdict(7026, "none") in ("proved", "unproved")


@pytest.mark.parametrize("seed", [1499, 1625, 2192])
def test_valleys_that_are_flat_to_rounding_or_mislead_a_sub_solver(seed):
    assert verdict(seed, "valley") == "proved"


def test_planted_valleys_are_proved():
    assert [seed for seed in range(200) if verdict(seed, "valley") != "proved"] == []


@pytest.mark.parametrize("options", [{"lo_solver": "piqp"}, {"qo_solver": "highspy"}, {"method": "h-recr"}], ids=str)
def test_other_options_are_as_right(options):
    verdicts = [verdict(seed, kind, **options) for seed in range(15) for kind in ("linear", "convex", "valley")]
    assert set(verdicts) == {"proved"}
