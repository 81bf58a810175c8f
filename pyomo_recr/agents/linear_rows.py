"""What the linear ones among some conditions imply: ranges for the variables, and the equations themselves."""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyomo_recr.agents.curvature import Interval
from pyomo_recr.plugin.reading.active_components import Parts
from pyomo_recr.plugin.reading.expression_table import Table
from pyomo_recr.plugin.reading.linear_terms import EQUATION, FALSE
from pyomo_recr.problem import Pairs, Problem
from pyomo_recr.reductions.implied_ranges import implied_ranges


class LinearRows:
    def __init__(self, constraints: list[Any], pairs: list[Any]) -> None:
        table = Table()
        table.update(Parts(constraints=constraints, pairs=pairs), inf)
        holds = np.ones(len(table.kind), bool)
        opposite = table.kind[len(constraints) :].reshape(-1, 2)[:, ::-1].ravel()
        holds[len(constraints) :] = ~np.isin(opposite, (EQUATION, FALSE))  # or the side is ignored
        holds[list(table.nonlinear())] = False
        self._variables, self._matrix = table.variables, table.matrix[np.flatnonzero(holds)]
        self._lower, self._upper = (table.lower - table.constant)[holds], (table.upper - table.constant)[holds]

    def ranges(self, range_of: Callable[[Any], Interval]) -> dict[int, Interval]:
        """By the ids of their variables, within the given ones."""
        lower, upper = np.reshape(list(map(range_of, self._variables)), (-1, 2)).T
        pairs, none = Pairs.none(), np.zeros(0, int)
        problem = Problem(self._matrix, np.append(lower, self._lower), np.append(upper, self._upper), pairs, none)
        with np.errstate(all="ignore"):
            lower, upper = implied_ranges(problem).tolist()
        return {id(v): (low, high) for v, low, high in zip(self._variables, lower, upper, strict=True) if low <= high}

    def equations(self, columns: dict[int, int]) -> sp.csr_array:
        """On the variables that have a column, by their ids."""
        place = np.array([columns.get(id(variable), -1) for variable in self._variables], int)
        kept = np.flatnonzero(place >= 0)
        placing = sp.csr_array((np.ones(len(kept)), (kept, place[kept])), (len(place), len(columns)))
        return sp.csr_array(self._matrix[np.flatnonzero(self._lower == self._upper)] @ placing)
