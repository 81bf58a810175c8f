"""The proof of a known optimum: a second search, with no cut or heuristic, whose every node has a leaf."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from pyomo_recr.linalg.storage import padded
from pyomo_recr.monitor import Monitor
from pyomo_recr.options import Options
from pyomo_recr.problem import Indices, Problem, Vector
from pyomo_recr.proof import Leaf, Proof, Split
from pyomo_recr.proof.term_sum import Expansion
from pyomo_recr.reductions.blocks import blocks
from pyomo_recr.reductions.pair_sum.as_terms import Setting, objective_alone
from pyomo_recr.result import ROOM, BlockBound
from pyomo_recr.search.engine import Search
from pyomo_recr.search.incumbent import Incumbent
from pyomo_recr.search.nodes import Node
from pyomo_recr.search.relaxations.proof_sum import ProofNodes, ProveOptimum
from pyomo_recr.search.task import Task

LEAST_NODES, TIMES_THE_SOLVE = 5000, 20  # with no limit set, a proof gets the larger of these two budgets


class NoProof(Exception):
    """Its text ends the sentence "There is no certificate of the optimum, as ..."."""


def prove(problem: Problem, options: Options, monitor: Monitor, point: Vector) -> list[BlockBound]:
    """Each independent block gets a tree of its own, as one for them all would be the product of those."""
    assert problem.objective is not None
    monitor.stage, has_limit = "proof", options.time_limit is not None or options.node_limit is not None
    last_node = math.inf if has_limit else monitor.nodes + max(LEAST_NODES, TIMES_THE_SOLVE * monitor.nodes)
    everything = np.arange(problem.n + problem.m), np.arange(len(problem.pairs))
    parts = list(_independent(problem.restricted(*everything), *everything))
    if not parts:
        raise NoProof("the objective is constant")
    gap = max(options.abs_gap, options.rel_gap * abs(problem.objective.value(point))) / len(parts)
    options, proofs = replace(options, abs_gap=gap, rel_gap=0.0), []
    size = 10.0 ** math.ceil(math.log10(ROOM * np.abs(point).max(initial=1.0)))
    for part, items, pairs in parts:
        task = Task(part, options, monitor)
        search = partial(_search, task, _convex_sum(task), point[items[: part.n]], last_node)
        if proof := search(math.inf):
            proofs.append(BlockBound(items, pairs, proof, math.inf))
        elif proof := search(size):  # the tolerance has no finite worth
            proofs.append(BlockBound(items, pairs, proof, size))
        else:
            raise NoProof("rounding left a node with no bound")
    return proofs


def _independent(problem: Problem, items: Indices, pairs: Indices) -> Iterator[tuple[Problem, Indices, Indices]]:
    """The smallest blocks that have a share of the objective, with the places of their items and pairs."""
    if problem.objective is None:
        return
    if not (found := blocks(problem)):
        yield problem, items, pairs
    for block in found:
        yield from _independent(block.problem, items[block.items], pairs[block.pairs])


def _convex_sum(task: Task) -> Expansion:
    forms = task.forms
    if not forms.is_nonconvex:
        return objective_alone(forms.halves, forms.widening)
    found, aim = task.rewriting, task.minimand
    if found is None or aim.products is not None:
        raise NoProof("no sum of the pairs makes the objective convex, and the format has no leaf for an envelope")
    setting = Setting.within(forms.halves, forms.widening, *forms.problem.relaxation, task.minimiser)
    weights = found.added.weights[forms.problem.choices.pair[setting.open]]
    rest = padded(found.objective.hessian, forms.halves.problem.n)
    if not (expansion := setting.expansion(weights, rest, True, task.monitor)).is_convex:
        raise NoProof("the multiples of the equations that rewrite the objective cannot be made exact")
    return expansion


def _search(task: Task, expansion: Expansion, point: Vector, last_node: float, size: float) -> Proof | None:
    forms, n = task.forms, task.problem.n
    task.incumbent = Incumbent(forms.scaling, task.options, forms.curvature)  # an earlier try has lowered its cutoff
    lower, upper = (ends.copy() for ends in forms.problem.relaxation)
    reach = size * forms.scaling.factors[:n]
    lower[:n], upper[:n] = np.maximum(lower[:n], -reach), np.minimum(upper[:n], reach)
    optimum = forms.scaling.forward(point)
    relaxation = ProofNodes(task, expansion, optimum)
    engine = Search(
        task, relaxation, ProveOptimum(relaxation, optimum), (), (lower, upper), Node(forced=forms.root.forced)
    )
    while not engine.done:
        if task.monitor.nodes >= last_node:
            raise NoProof("its proof takes many more nodes than the solve; set a time limit to go on for that long")
        engine.step()
    outline = engine.outline()
    if engine.policy.is_satisfied or not all(isinstance(node, Split | Leaf) for node in outline):
        return None
    return cast(Proof, list(forms.scaling.invert_leaves(outline)))
