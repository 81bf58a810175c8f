"""The proof of an optimum that has been found: a second search, with no cut or heuristic, whose every node has a leaf."""

import math
from functools import partial
from typing import cast

import numpy as np

from pyomo_recr.driver.strengthening import minimiser, rewriting
from pyomo_recr.driver.task import Task
from pyomo_recr.problem import Vector
from pyomo_recr.proof import Leaf, Proof, Split
from pyomo_recr.proof.term_sum import Expansion
from pyomo_recr.reductions.pair_sum.as_terms import Setting, objective_alone
from pyomo_recr.result import ROOM, Optimality
from pyomo_recr.search.branch_and_prune import Search
from pyomo_recr.search.goals.proved_optimum import Proving
from pyomo_recr.search.tree import Node, Tree

LEAST_NODES, TIMES_THE_SOLVE = 5000, 20  # with no limit set, a proof gets the larger of these two budgets


class NoProof(Exception):
    """Its text ends the sentence "There is no certificate of the optimum, as ..."."""


def prove(task: Task, point: Vector) -> Optimality:
    """Where the tolerance has no finite worth, the proof is for the solutions up to a size."""
    task.monitor.stage = "proof"
    has_limit = task.options.time_limit is not None or task.options.node_limit is not None
    budget = math.inf if has_limit else max(LEAST_NODES, TIMES_THE_SOLVE * task.monitor.nodes)
    expansion = _convex_sum(task)
    for size in math.inf, 10.0 ** math.ceil(math.log10(ROOM * max(1.0, np.abs(point).max(initial=0)))):
        if (proof := _search(task, expansion, point, size, budget)) is not None:
            return Optimality(proof, size)
    raise NoProof("rounding left a node with no bound")


def _convex_sum(task: Task) -> Expansion:
    forms = task.forms
    if not forms.is_nonconvex:
        return objective_alone(forms.halves, forms.widening)
    if (found := rewriting(task)) is None or forms.minimand(found).products is not None:
        raise NoProof("no sum of the pairs makes the objective convex, and the format has no leaf for an envelope")
    if (found.kinks < 0).any():
        raise NoProof("the rewritten objective is concave in a pair with two bounds; write that as two pairs")
    setting = Setting(forms.halves, forms.widening, *forms.problem.relaxation, partial(minimiser, task))
    weights, rest = found.added.weights[forms.problem.choices.pair[setting.open]], found.objective.hessian
    if rest is not None:
        rest = rest.copy()
        rest.resize((forms.halves.problem.n,) * 2)
    if not (expansion := setting.expansion(weights, rest, True, task.monitor)).is_convex:
        raise NoProof("the multiples of the equations that rewrite the objective cannot be made exact")
    return expansion


def _search(task: Task, expansion: Expansion, point: Vector, size: float, budget: float) -> Proof | None:
    forms, n = task.forms, task.forms.problem.n
    lower, upper = (ends.copy() for ends in forms.problem.relaxation)
    reach = size * forms.scaling.factors[:n]
    lower[:n], upper[:n] = np.maximum(lower[:n], -reach), np.minimum(upper[:n], reach)
    goal = Proving(task.new_relaxation(), task.new_incumbent(), expansion, forms.scaling.forward(point))
    tree = Tree(forms.problem, Node(forced=forms.root.forced), lower, upper)
    engine = Search(goal, tree, forms.propagator, task.monitor)
    while not engine.done:
        if engine.nodes >= budget:
            raise NoProof(f"a proof takes more than {budget:,.0f} nodes; set a time limit to go on for that long")
        engine.step()
    outline = [None] if goal.is_endless else tree.outline()
    return cast(Proof, forms.unscaled(outline)) if all(isinstance(node, Split | Leaf) for node in outline) else None
