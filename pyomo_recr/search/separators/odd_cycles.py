"""Odd-cycle cuts on products of variables with ranges (Barahona and Mahjoub, 1986; Bonami, Gunluk and Linderoth, 2018).

With each variable moved to [0, 1], a product has d = a + b - 2ab. Give an edge the length 1 - d if its product is
positive, and d if it is negative. Every cycle with an odd number of positive edges then has a length of at least 1: it
does at the corners of the box, and is linear in each variable. The short ones are found as shortest paths.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from pyomo_recr.linalg.work import CALL, charge
from pyomo_recr.problem import ROUNDING, Indices, Vector
from pyomo_recr.search.engine import Search, Steps
from pyomo_recr.search.relaxations.cut_pool import Rows
from pyomo_recr.search.relaxations.extended import Extended
from pyomo_recr.search.relaxations.objective import ObjectiveNodes
from pyomo_recr.search.separators.root_gain import is_gain

ROUNDS = 30
STALLED = 0.01  # of the gap that is left: a round that closes less of it is the last
VIOLATED = 1e-3
IDLE = 0.05  # a cut with more slack than this is dropped
MOST_FACTORS = 1000  # the distances between them all are kept
THINNEST = 1e-3  # a range, as a share of its ends' size: the cuts of a thinner one would cancel digits


def separate(search: Search) -> Steps:
    """At the root, in rounds, once the search has envelopes."""
    task, root, cuts, values = search.task, search.task.forms.root, search.relaxation.cuts, list[float]()
    assert search.relaxation.spatial is not None
    cuts, cost = replace(cuts, ranges=search.relaxation.spatial.extended.ranges), task.minimand.convex
    for _ in range(ROUNDS):
        extended = Extended(task.minimand_lp, task.minimand, cuts)
        if not len(graph := Graph(extended)):
            return
        lp, low, high = extended.at(root.lower, root.upper)
        found = lp.solve(np.append(cost.linear, extended.cost), low, high, quadratic=cost.hessian is not None)
        if found.items is None or not math.isfinite(found.value):
            break
        values.append(value := found.value + cost.constant)
        point, gap = found.items[: lp.problem.n], min(search.incumbent.cutoff - value, value - values[0])
        kept = cuts.rows and cuts.rows.take(np.flatnonzero(cuts.rows.matrix @ point - cuts.rows.least < IDLE))
        has_stalled = len(values) > 1 and (gap <= 0 or value - values[-2] < STALLED * gap)
        new = None if has_stalled else graph.cuts(point)
        new = new and new.join(_tangents(extended, point))
        cuts = replace(cuts, rows=kept.join(new) if kept and new else kept or new)
        if not new:
            break
    if values and is_gain(search, values[0], values[-1]):
        yield ObjectiveNodes(task, cuts)


def _tangents(extended: Extended, point: Vector) -> Rows:
    """A square in a cut has only two in its envelope, which would draw the point to the middle of the box."""
    envelopes, n = extended.envelopes, extended.plain.problem.n
    x, z = point[envelopes.left], point[n:][: len(envelopes)]
    at = np.flatnonzero((envelopes.left == envelopes.right) & (envelopes.sign > 0) & (x * x - z > VIOLATED * x * x))
    places = np.tile(np.arange(len(at)), 2), np.append(envelopes.left[at], n + at)
    matrix = sp.csr_array((np.append(-2 * x[at], np.ones(len(at))), places), (len(at), len(point)))
    return Rows(matrix, -(1 + ROUNDING) * x[at] ** 2)


class Graph:
    """Its edges' lengths are `rows` @ (v, z, s) + `constants`."""

    def __init__(self, extended: Extended) -> None:
        envelopes, (low, high) = extended.envelopes, extended.ranges
        width, size = high - low, np.abs(low) + np.abs(high)
        fits = np.isfinite(width) & (width > THINNEST * size)
        edges = np.flatnonzero(fits[envelopes.left] & fits[envelopes.right] & (envelopes.left != envelopes.right))
        i, j, sign = envelopes.left[edges], envelopes.right[edges], envelopes.sign[edges]
        factors, ends = np.unique([i, j], return_inverse=True)
        self._ends, self._is_odd, self._count = ends.reshape(2, -1), (sign > 0).astype(int), len(factors)

        area = width[i] * width[j]
        on_d = np.array([(low[j] + high[j]) / area, (low[i] + high[i]) / area, -2 * sign / area])
        at = np.tile(np.arange(len(edges)), 3), np.concatenate([i, j, len(low) + edges])
        self._rows = sp.csr_array(((-sign * on_d).ravel(), at), (len(edges), len(low) + len(extended.cost)))
        constants = self._is_odd + sign * (low[i] * high[j] + high[i] * low[j]) / area
        self._constants = constants + ROUNDING * size[i] * size[j] / area

    def __len__(self) -> int:
        """Zero if it is too large, or too small for a cycle."""
        return len(self._constants) if 3 <= self._count <= MOST_FACTORS else 0

    def cuts(self, point: Vector) -> Rows:
        """For each edge its shortest odd cycle, as a path between two copies of the graph, which odd edges join."""
        (i, j), count, odd, edges = self._ends, self._count, self._is_odd, np.arange(len(self))
        lengths = np.maximum(self._rows @ point + self._constants, 0) + VIOLATED / count  # ties go to short cycles
        charge(20 * CALL + count * len(self) / 10)
        arcs = np.append(i, i + count), np.append(j + odd * count, j + (1 - odd) * count)
        graph = sp.csr_array((np.tile(lengths, 2), arcs), (2 * count,) * 2)
        numbers = sp.csr_array((np.tile(edges + 1, 2), arcs), graph.shape)
        numbers = (numbers + numbers.T).toarray() - 1
        distances, before = dijkstra(graph, directed=False, indices=np.arange(count), return_predecessors=True, limit=1)
        goals = j + (1 - odd) * count
        short = np.flatnonzero(distances[i, goals] + lengths < 1 - VIOLATED)
        cycles = self._walks(short, i[short], goals[short], before, numbers)
        return Rows(sp.csr_array(cycles @ self._rows), 1 - cycles @ self._constants)

    def _walks(self, edges: Indices, starts: Indices, at: Indices, before: Indices, numbers: Indices) -> sp.csr_array:
        """A row for each distinct cycle, with its edges. One that meets a variable twice is not linear in it."""
        cycles, walked, visited = [np.arange(len(edges))], [edges], [at % self._count]
        while len(going := np.flatnonzero(at != starts)):
            last, at = at[going], at.copy()
            at[going] = before[starts[going], last]
            cycles.append(going)
            walked.append(numbers[at[going], last])
            visited.append(at[going] % self._count)
        rows = np.concatenate(cycles)
        on_edges, on_variables = (
            sp.csr_array((np.ones(len(rows)), (rows, np.concatenate(parts))), (len(edges), len(self) + self._count))
            for parts in (walked, visited)
        )
        is_simple = np.diff(on_variables.indptr) == np.bincount(rows, minlength=len(edges))
        keys = on_edges @ np.random.default_rng(0).integers(2**40, size=on_edges.shape[1])
        distinct = np.unique(keys, return_index=True)[1]
        return on_edges[distinct[is_simple[distinct]]][:, : len(self)]
