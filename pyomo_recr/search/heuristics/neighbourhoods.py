"""Large neighbourhood search: a few neighbouring pairs are free, and the others keep their cases at the incumbent."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from pyomo_recr.problem import Indices, Problem, Vector
from pyomo_recr.search.branching import EXACT
from pyomo_recr.search.engine import Search, Steps
from pyomo_recr.search.relaxations.objective import ObjectiveNodes
from pyomo_recr.search.task import DIVE

FIRST_SIZE, GROWTH = 60, 1.3  # free pairs and integers: more after a search that ends early, fewer after one cut short
LARGEST_SHARE = 0.6  # of all the pairs: beyond this the whole search does as well


def improve(search: Search) -> Steps:
    """Each neighbourhood lies around a place, not lately visited, where the incumbent differs from the root's point."""
    problem, root, rng = search.problem, search.task.forms.root, np.random.default_rng(search.task.options.seed)
    graph, places = _graph(problem), np.append(problem.choices.item[:, 0], problem.integers)
    relaxed = search.relaxation.estimate(root.lower, root.upper).items
    size, unvisited = float(FIRST_SIZE), np.ones(len(places), bool)
    while (best := search.incumbent.point) is not None:
        items = problem.items(best)
        differences = _differences(problem, items, items if relaxed is None else relaxed) + EXACT
        unvisited |= (differences[unvisited] <= 2 * EXACT).all()
        centre = rng.choice(len(places), p=differences * unvisited / differences[unvisited].sum())
        distances = dijkstra(graph, directed=False, indices=places[centre])[places]
        size = min(size, LARGEST_SHARE * len(places))
        free, held = np.split(np.lexsort((rng.random(len(places)), distances)), [int(size) + 1])
        unvisited[free[: len(free) // 2 + 1]] = False

        if (steps := _search_with(search, items, held)) < DIVE / 2:
            size *= GROWTH
        elif steps >= DIVE:
            size /= GROWTH
        yield None


def _search_with(search: Search, items: Vector, held: Indices) -> int:
    """For one dive; returns its steps. With most cases held, a duality gap leaves so thin a set that HiGHS loses it."""
    root, is_plain = search.task.forms.root, search.relaxation.cuts.gaps and not len(search.problem.integers)
    relaxation = ObjectiveNodes(search.task) if is_plain else search.relaxation
    return search.search_within(relaxation, *_held(search.problem, items, held, root.lower, root.upper)).advance(DIVE)


def _graph(problem: Problem) -> sp.csr_array:
    """Items are joined through rows and pairs. A long row or column would join everything, so it is a long way."""
    entries, size = problem.matrix.tocoo(), problem.n + problem.m
    ends = np.append(problem.n + entries.row, problem.pairs.first), np.append(entries.col, problem.pairs.second)
    degrees = np.bincount(np.append(*ends), minlength=size)
    return sp.csr_array((np.sqrt(degrees[ends[0]] * degrees[ends[1]]), ends), (size, size))


def _differences(problem: Problem, items: Vector, relaxed: Vector) -> Vector:
    """For each choice and integer, by how much the relaxation's point misses what the best point holds."""
    slacks, j = problem.choices.slacks(items), problem.integers
    holds = slacks <= np.maximum(slacks.min(axis=1, keepdims=True), EXACT)
    missed = np.where(holds, problem.choices.slacks(relaxed), np.inf)
    return np.clip(np.append(missed.min(axis=1), np.abs(items - relaxed)[j]), 0, 1)


def _held(problem: Problem, items: Vector, held: Indices, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """The bounds with these choices and integers as they are at the point."""
    lower, upper, count = lower.copy(), upper.copy(), len(problem.choices)
    choices, j = held[held < count], problem.integers[held[held >= count] - count]
    problem.choices.impose(choices, problem.choices.slacks(items)[choices].argmin(axis=1), lower, upper)
    lower[j] = upper[j] = np.round(items[j])
    return lower, upper
