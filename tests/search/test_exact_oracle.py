"""Optima, bounds, rays and lists of solutions, against an oracle in rational arithmetic.

RECR_ORACLE_SEEDS sets the number of models of each kind: 6667 makes a run of 20,000.
"""

import os
from collections import Counter

import pytest

from tests.support import rational_oracle as oracle
from tests.support.rational_faces import global_optimum
from tests.support.rational_judge import allowance, judge_list, judge_optimum
from tests.support.rational_models import awkward, disguised, nonconvex, valley
from tests.support.schedules import only_plugins, only_stages

SEEDS = int(os.environ.get("RECR_ORACLE_SEEDS", 60))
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
    monkeypatch.setattr("pyomo_recr.search.separators.duality_gap.WAIT", 0)


def with_the_kernel_at_once(monkeypatch):
    """Beside the plug-ins, and the search on a QP's optimality conditions."""
    only_stages(monkeypatch, "kkt", "search")
    for name in "START", "LATE_START", "HEAD_START", "SHORTEST":
        monkeypatch.setattr(f"pyomo_recr.search.kernel.bridge.{name}", 1)


@pytest.mark.parametrize("kernel", [False, True])
def test_cuts_and_heuristics_change_no_verdict(monkeypatch, kernel):
    with_cuts_and_heuristics_at_once(monkeypatch)
    if kernel:
        with_the_kernel_at_once(monkeypatch)
    kinds = "linear", "convex", "disguised", "nonconvex"
    counts = Counter(verdict(seed, kind, node_limit=NODES) for seed in range(SEEDS // 6) for kind in kinds)
    assert counts["unproved"] <= max(2, UNPROVED_NONCONVEX * counts.total())


def test_the_two_oracles_agree():
    models = [model for model in map(disguised, range(40)) if model.n < 5]
    assert [global_optimum(model)[0] for model in models] == [oracle.optimum(model)[0] for model in models]


@pytest.mark.long
def test_planted_valleys_are_proved():
    assert [seed for seed in range(200) if verdict(seed, "valley") != "proved"] == []


@pytest.mark.parametrize("options", [{"lo_solver": "piqp"}, {"qo_solver": "highspy"}, {"method": "h-recr"}], ids=str)
@pytest.mark.long
def test_other_options_are_as_right(options):
    verdicts = [verdict(seed, kind, **options) for seed in range(15) for kind in ("linear", "convex", "valley")]
    assert set(verdicts) == {"proved"}
