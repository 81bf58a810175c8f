"""Gives a problem with integer followers the variables that its search branches on.

A follower's row is  lower <= B y + A x <= upper,  with x given and whole. If the entries of A are whole multiples of
a unit, its *link* is the integer variable A x / unit. A response y stays feasible while each link stays in a range, so
"y is infeasible" is a choice among bounds on links, each with a margin of one (Xu and Wang 2014). A row with no such
unit has each of its x for a link. One more variable holds each follower's cost.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.storage import Mask
from pyomo_recr.linalg.whole_numbers import common_unit
from pyomo_recr.problem import Follower, Indices, Problem, Vector

WHOLE = 1e-9  # a link's room that is this near a whole number reaches it


@dataclass(frozen=True, eq=False)
class Linked(Follower):
    """`value` is the column of its cost. Entry k says that the column `links[k]`, times `units[k]`, is a term of its
    row `rows[k]`; that term `is_all` of the row's given part, or else the link must not move against the row.
    """

    value: int
    rows: Indices
    links: Indices
    units: Vector
    is_all: Mask

    def box(self, own: Vector, links: Vector) -> Vector:
        """For each entry, the least and the greatest link at which these values of its columns stay feasible.

        They are so where the entries' links are `links`.
        """
        p, at = self.problem, self.problem.n + self.rows
        items = p.items(own)[at]
        room = np.array([np.minimum(p.lower[at] - items, 0), np.maximum(p.upper[at] - items, 0)]) / self.units
        room = np.sort(np.where(self.is_all | np.isinf(room), room, 0.0), axis=0)
        return links + np.array([np.ceil(room[0] - WHOLE), np.floor(room[1] + WHOLE)])


def with_links(problem: Problem) -> Problem:
    """The new variables come last, each with an equation, and the new integers last among the integers."""
    definitions, followers = list[tuple[Indices, Vector]](), list[Linked]()
    known: dict[bytes, int] = {}

    def defined(columns: Indices, weights: Vector) -> int:
        definitions.append((columns, weights))
        return problem.n + len(definitions) - 1

    for follower in problem.followers:
        given, columns = sp.csr_array(follower.problem.matrix[:, follower.size :]), follower.columns[follower.size :]
        entries = list[tuple[int, int, float, bool]]()
        for row in np.flatnonzero(np.diff(given.indptr)).tolist():
            span = slice(*given.indptr[row : row + 2])
            own, data = columns[given.indices[span]], given.data[span]
            if len(own) == 1 or (unit := common_unit(data)) is None:
                entries += [(row, j, a, len(own) == 1) for j, a in zip(own.tolist(), data.tolist(), strict=True)]
                continue
            unit *= np.sign(data[0])
            if (key := own.tobytes() + (multiples := np.round(data / unit)).tobytes()) not in known:
                known[key] = defined(own, multiples)
            entries.append((row, known[key], unit, True))
        assert follower.problem.objective is not None
        used = np.flatnonzero(cost := follower.problem.objective.linear)
        rows, links, units, is_all = np.reshape(entries, (-1, 4)).T
        parts = rows.astype(int), links.astype(int), units, is_all > 0
        value = defined(follower.columns[used], cost[used])
        followers.append(Linked(follower.problem, follower.columns, follower.size, value, *parts))
    integers = np.append(problem.integers, list(known.values())).astype(int)
    return replace(_with_defined(problem, definitions), integers=integers, followers=tuple(followers))


def _with_defined(problem: Problem, definitions: list[tuple[Indices, Vector]]) -> Problem:
    n, count, p, goal = problem.n, len(definitions), problem.pairs, problem.objective
    columns, weights = map(np.concatenate, zip(*definitions, strict=True))
    rows = np.repeat(np.arange(count), [len(own) for own, _ in definitions])
    defining = sp.csr_array((weights, (rows, columns)), (count, n))
    matrix = sp.csr_array(sp.block_array([[problem.matrix, None], [defining, -sp.eye_array(count)]]))
    matrix.sort_indices()
    lower, upper = (
        np.concatenate([ends[:n], np.full(count, free), ends[n:], np.zeros(count)])
        for ends, free in ((problem.lower, -np.inf), (problem.upper, np.inf))
    )
    if goal is not None:
        goal = goal.padded(n + count)
    return Problem(matrix, lower, upper, p.renumbered(n, count), problem.integers, goal)
