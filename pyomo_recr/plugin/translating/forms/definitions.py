"""Variables that quadratic equations define, as in: minimise z, with z == x**2.

A variable that nothing else restricts can always meet its equation. So the equation goes, a multiple of it cancels
the variable in the objective, and the value is worked out afterwards. Definitions may build on one another, and
may be inequalities that the objective pushes against.
"""

from functools import partial
from math import inf, isinf
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_recr.plugin.translating.affine import Affine, Polynomial
from pyomo_recr.plugin.translating.builder import Builder, Derived
from pyomo_recr.plugin.translating.signs import Signs


class Definition(NamedTuple):
    """The row's body less `level` is zero, and `multiple` of that is taken off the objective."""

    row: int
    column: int
    level: float
    multiple: float


def translate(builder: Builder, signs: Signs) -> None:
    if not builder.products or builder.expander is not None:
        return
    for row, j, level, multiple in _needed(builder, _peel(builder)):
        excess = Polynomial(builder.row(row) - level, builder.products.get(row, ()))
        slope = excess.linear.terms[j]
        others = excess._replace(linear=excess.linear - Affine({j: slope}))
        builder.objective.append(excess.times(-multiple))
        builder.derived.append(Derived(j, partial(Polynomial.at, others.times(-1 / slope))))
        if _has_bounds(builder, j):
            builder.unchecked[j] = builder.origin_of("row", row)
        builder.drop_row(row, multiple)


def _peel(builder: Builder) -> list[Definition]:
    """Takes away, again and again, a row that is the last to hold some variable."""
    base, parts, rows = builder.base, builder.parts, builder.is_bounded
    is_plain = np.zeros(base.m, bool)
    is_plain[: len(parts.constraints)] = [id(constraint) not in parts.scopes for constraint in parts.constraints]
    is_free = ~builder.pinned(rows & ~is_plain)[: base.n]
    is_free[base.integers] = is_free[builder.auxiliaries.first :] = False
    holders, costs = base.matrix.tocsc(), builder.costs()
    counts = np.bincount(base.matrix[np.flatnonzero(rows)].indices, minlength=base.n)
    found, waiting = [], np.flatnonzero(is_free & (counts == 1)).tolist()
    for last in waiting:  # grows as it goes
        row = next((i for i in _rows_with(holders, last) if rows[i]), None)
        if row is None:
            continue
        terms = builder.row(row).terms
        only_here = [j for j in terms if is_free[j] and counts[j] == 1]
        if candidates := [fit for j in only_here if (fit := _definition(builder, row, j, costs[j] / terms[j]))]:
            best = min(
                candidates, key=lambda candidate: (_has_bounds(builder, candidate.column), not candidate.multiple)
            )
            found.append(best)
            rows[row] = False
            counts[list(terms)] -= 1
            costs[list(terms)] -= best.multiple * np.array(list(terms.values()))
            waiting += [j for j in terms if is_free[j] and counts[j] == 1]
    return found


def _definition(builder: Builder, row: int, j: int, multiple: float) -> Definition | None:
    """The objective must hold an inequality tight. A variable with bounds must be the point of its row."""
    lower, upper = builder.ends(row)
    level = lower if multiple > 0 else upper
    is_reported = lower == upper and (row in builder.products or not _has_bounds(builder, j))
    return Definition(row, j, level, float(multiple)) if not isinf(level) and (multiple or is_reported) else None


def _needed(builder: Builder, definitions: list[Definition]) -> list[Definition]:
    """The quadratic ones, and those that had to go before them."""
    holders, needed = builder.base.matrix.tocsc(), set(builder.products)
    for definition in reversed(definitions):
        if definition.row in needed:
            needed.update(_rows_with(holders, definition.column))
    return [definition for definition in definitions if definition.row in needed]


def _rows_with(holders: sp.csc_array, j: int) -> list[int]:
    return holders.indices[holders.indptr[j] : holders.indptr[j + 1]].tolist()


def _has_bounds(builder: Builder, j: int) -> bool:
    return bool(builder.base.lower[j] > -inf or builder.base.upper[j] < inf)
