"""Improves the best point by small searches: a few neighbouring pairs are free, and the others keep their cases."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from pyomo_recr.driver.findings import Steps
from pyomo_recr.driver.new_search import new_goal
from pyomo_recr.driver.small_search import node_steps, small_search, until_worthwhile
from pyomo_recr.driver.strengthening import minimand, useful_cuts
from pyomo_recr.driver.task import Task
from pyomo_recr.problem import Indices, Problem, Vector
from pyomo_recr.search.branching import EXACT

NODES = 30  # for one neighbourhood
FIRST_SIZE, GROWTH = 60, 1.3  # free pairs and integers: more after a search that ends early, fewer after one cut short
LARGEST_SHARE = 0.6  # of all the pairs: beyond this the whole search does as well
PATIENCE = 10  # failures in a row, each of which then adds one more search's time to the rests


def fits(task: Task) -> bool:
    """A small problem is hardly more than one neighbourhood, and its whole search would only be held up."""
    return task.forms.problem.objective is not None and len(task.forms.problem.pairs) > 2 * FIRST_SIZE


def improve(task: Task) -> Steps:
    """Each neighbourhood lies around a place, not lately visited, where the best point differs from the root's."""
    problem, root, rng = task.forms.problem, task.forms.root, np.random.default_rng(task.options.seed)
    yield from until_worthwhile(task)
    graph, places = _graph(problem), np.append(problem.choices.item[:, 0], problem.integers)
    relaxed = new_goal(task, minimand(task), useful_cuts(task)).estimate(root.lower, root.upper).items
    size, failures, unvisited = float(FIRST_SIZE), 0, np.ones(len(places), bool)
    while (best := task.best()) is not None:
        items = problem.items(best)
        differences = _differences(problem, items, items if relaxed is None else relaxed) + EXACT
        unvisited |= (differences[unvisited] <= 2 * EXACT).all()
        centre = rng.choice(len(places), p=differences * unvisited / differences[unvisited].sum())
        distances = dijkstra(graph, directed=False, indices=places[centre])[places]
        size = min(size, LARGEST_SHARE * len(places))
        free, held = np.split(np.lexsort((rng.random(len(places)), distances)), [int(size) + 1])
        unvisited[free[: len(free) // 2 + 1]] = False

        goal = new_goal(task, minimand(task), useful_cuts(task), explores=False)
        nodes = yield from small_search(task, goal, *_held(problem, items, held, root.lower, root.upper), NODES)
        if nodes < NODES / 2:
            size *= GROWTH
        elif nodes >= NODES:
            size /= GROWTH
        failures = failures + 1 if task.best() is best else 0
        yield from node_steps(task, 1 + nodes * failures / PATIENCE)


def _graph(problem: Problem) -> sp.csr_array:
    """Items are joined through rows and pairs. A long row or column would join everything, so it is a long way."""
    entries, size = problem.matrix.tocoo(), problem.n + problem.m
    ends = np.append(problem.n + entries.row, problem.pairs.first), np.append(entries.col, problem.pairs.second)
    degrees = np.bincount(np.append(*ends), minlength=size)
    return sp.csr_array((np.sqrt(degrees[ends[0]] * degrees[ends[1]]), ends), (size, size))


def _differences(problem: Problem, items: Vector, relaxed: Vector) -> Vector:
    """For each choice and integer, by how much the relaxation's point misses what the best point holds."""
    gaps, j = problem.choices.gaps(items), problem.integers
    holds = gaps <= np.maximum(gaps.min(axis=1, keepdims=True), EXACT)
    missed = np.where(holds, problem.choices.gaps(relaxed), np.inf)
    return np.clip(np.append(missed.min(axis=1), np.abs(items - relaxed)[j]), 0, 1)


def _held(problem: Problem, items: Vector, held: Indices, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """The bounds with these choices and integers as they are at the point."""
    lower, upper, count = lower.copy(), upper.copy(), len(problem.choices)
    choices, j = held[held < count], problem.integers[held[held >= count] - count]
    problem.choices.impose(choices, problem.choices.gaps(items)[choices].argmin(axis=1), lower, upper)
    lower[j] = upper[j] = np.round(items[j])
    return lower, upper
