"""Small models with awkward numbers on which the search has erred. They are written out in regressions.json, in the
fields of `Model`, with each fraction as text. The exact oracle judges them.
"""

import json
from pathlib import Path

import pyomo.environ as pyo
import pytest
from flint import fmpq

from tests.support import rational_oracle as oracle
from tests.support.rational_faces import global_optimum
from tests.support.rational_judge import allowance, judge_list, judge_optimum
from tests.support.rational_models import Model, to_pyomo

WRITTEN = json.loads(Path(__file__).with_name("regressions.json").read_text())
NODES = 200


def exact(part):
    if isinstance(part, list):
        return list(map(exact, part))
    return fmpq(*map(int, part.split("/"))) if isinstance(part, str) else part


def each(name):
    return pytest.mark.parametrize("model", [Model(**{k: exact(v) for k, v in m.items()}) for m in WRITTEN[name]])


@each("far rounding")
def test_the_rounding_of_a_rewriting_at_a_far_point_proves_nothing(model):
    assert judge_optimum(model, *oracle.optimum(model), node_limit=NODES) in ("proved", "unproved")


@each("runaway kink")
def test_a_kink_that_runs_off_alone_is_branched_on(model):
    assert judge_optimum(model, *global_optimum(model)) == "proved"


@each("ray on a face")
def test_a_ray_is_followed_only_within_its_piece_and_is_found_on_a_face(model):
    assert judge_optimum(model, *global_optimum(model)) == "proved"


@each("face of optima")
def test_a_face_of_optima_is_proved_in_few_nodes(model):
    assert judge_optimum(model, *global_optimum(model), node_limit=NODES) == "proved"


@each("tolerance in a descent")
def test_a_descent_does_not_win_by_using_the_tolerance(model):
    results = pyo.SolverFactory("recr").solve(to_pyomo(model), options={"node_limit": NODES})
    assert results.problem.upper_bound == pytest.approx(float(global_optimum(model)[0]), rel=1e-7)


@each("poor polish")
def test_a_poor_polish_does_not_hide_the_optimum_of_a_piece(model):
    assert judge_optimum(model, *oracle.optimum(model)) == "proved"


@each("point moved by rounding")
def test_a_point_that_only_rounding_could_move_is_not_called_one_of_many(model):
    assert judge_list(model, list(oracle.pieces(model, allowance))) in ("proved", "unproved")


@each("flat valley")
def test_valleys_that_are_flat_to_rounding_or_mislead_a_sub_solver(model):
    assert judge_optimum(model, *oracle.optimum(model)) == "proved"
