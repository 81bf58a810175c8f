"""Interdiction cuts (Fischetti, Ljubic, Monaci and Sinnl 2019), from the responses that a search has met.

Where the leader only switches items off, and the follower can always use less of an item, what is left of a response
is still feasible. So the follower's cost is at most that of the response, plus the worth of each item that is off.
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import scipy.sparse as sp

from pyomo_recr.problem import Indices, Mask, Vector
from pyomo_recr.reductions.links import Linked
from pyomo_recr.search.engine import Search, Steps
from pyomo_recr.search.relaxations.cut_pool import Rows
from pyomo_recr.search.relaxations.objective import ObjectiveNodes

GROWTH = 1.3  # of the cuts, after which the search starts again with them
SLACK = 1e-10  # of a cut's terms, for their rounding


@dataclass(frozen=True, eq=False)
class Interdiction:
    """Each of the follower's own `items` is zero where its binary switch is 1; or 0, if that `is_turned`."""

    follower: Linked
    items: Indices
    switches: Indices
    is_turned: Mask

    @classmethod
    def of(cls, follower: Linked) -> "Interdiction | None":
        p, size, rows = follower.problem, follower.size, follower.rows
        if not len(rows) or (np.diff(p.matrix.indptr)[rows] != 2).any():
            return None
        (items, switches), (a, b) = (part.reshape(-1, 2).T for part in (p.matrix[rows].indices, p.matrix[rows].data))
        lower, upper = p.lower[p.n :], p.upper[p.n :]
        ends = np.where(a > 0, upper[rows], lower[rows])
        is_binary = (items < size) & (p.lower[switches] >= 0) & (p.upper[switches] <= 1)
        is_switch = is_binary & (p.lower[items] == 0) & np.where(a * b > 0, ends == b, ends == 0)
        uses = p.matrix[:, items].tocoo()
        is_packing = np.isinf(np.where(uses.data > 0, lower[uses.row], upper[uses.row]))
        return (
            cls(follower, items, follower.columns[switches], a * b < 0)
            if is_switch.all() and is_packing.all()
            else None
        )

    def cut(self, response: Vector, factors: Vector) -> Rows:
        """On the problem's variables, with these factors of scaling."""
        follower, row = self.follower, np.zeros(len(factors))
        assert follower.problem.objective is not None
        terms = follower.problem.objective.linear * response
        worth = np.maximum(-terms[self.items], 0)
        terms[self.items] = -worth  # an item that only costs is left out
        np.add.at(row, self.switches, np.where(self.is_turned, -worth, worth))
        row[follower.value], most = -1, terms.sum() + worth @ self.is_turned + SLACK * np.abs(terms).sum()
        scale = np.ldexp(1.0, -np.frexp(np.linalg.norm(row / factors))[1])
        return Rows(sp.csr_array(scale * (row / factors)[None, :]), np.array([-scale * most]))


def are_due(search: Search) -> bool:
    responses, is_plain = (
        search.task.responses,
        search.task.minimand.products is None and not search.task.minimand.kinks.any(),
    )
    return responses is not None and is_plain and len(responses.cuts) > GROWTH * len(search.relaxation.cuts.rows or ())


def separate(search: Search) -> Steps:
    while (responses := search.task.responses) is not None:
        yield ObjectiveNodes(search.task, replace(search.relaxation.cuts, rows=reduce(Rows.join, responses.cuts)))
