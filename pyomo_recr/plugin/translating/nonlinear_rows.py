"""Expands what the table has left out: affine terms go back into their rows, and products wait for a translation."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from pyomo_recr.plugin.reading.active_components import Parts
from pyomo_recr.plugin.reading.expression_table import Table, check_time
from pyomo_recr.plugin.reading.linear_terms import reason
from pyomo_recr.plugin.reading.variables import Variables
from pyomo_recr.plugin.translating.affine import Affine, Product
from pyomo_recr.plugin.translating.auxiliaries import Auxiliaries
from pyomo_recr.plugin.translating.expansion import Expander
from pyomo_recr.problem import Vector


@dataclass(frozen=True, eq=False)
class Expanded:
    """The table's arrays and variables, with a column for each auxiliary. `products` go by the table's rows, and
    their factors by the problem's columns.
    """

    matrix: sp.csr_array
    constant: Vector
    variables: Variables
    auxiliaries: Auxiliaries
    products: dict[int, Sequence[Product]] = field(default_factory=dict)
    objective: Sequence[Product] = ()


def expand_rows(table: Table, parts: Parts, variables: Variables, deadline: float) -> Expanded:
    kept, left_out = np.flatnonzero(variables.kept), table.nonlinear()
    auxiliaries = Auxiliaries(len(kept))
    if not left_out:
        return Expanded(table.matrix, table.constant, variables, auxiliaries)

    expander = Expander({id(table.variables[j]): k for k, j in enumerate(kept.tolist())}, auxiliaries)
    additions, products = [], {}
    for row, expression in left_out.items():
        try:
            linear, found = expander.expand(expression)
        except Exception as error:
            raise parts.refusal(row, reason(error)) from None
        additions.append(linear)
        if found:
            products[row] = found
        check_time(deadline)

    variables, rows = _with_more(variables, len(auxiliaries)), np.array(list(left_out))
    matrix, constant = table.matrix.copy(), table.constant.copy()
    matrix.resize(len(constant), len(variables.kept))
    added, constants = as_rows(additions, int(variables.kept.sum()))
    entries, columns = added.tocoo(), np.flatnonzero(variables.kept)
    matrix += sp.csr_array((entries.data, (rows[entries.row], columns[entries.col])), matrix.shape)
    matrix.sum_duplicates()
    constant[rows] += constants
    objective = products.pop(len(constant) - 1, ()) if parts.objectives else ()
    return Expanded(matrix, constant, variables, auxiliaries, products, objective)


def as_rows(affines: Sequence[Affine], size: int) -> tuple[sp.csr_array, Vector]:
    starts = np.cumsum([0, *(len(affine.terms) for affine in affines)], dtype=np.int32)
    columns = np.array([j for affine in affines for j in affine.terms], np.int32)
    data = np.array([a for affine in affines for a in affine.terms.values()], float)
    matrix = sp.csr_array((data, columns, starts), shape=(len(affines), size))
    matrix.sort_indices()
    return matrix, np.array([affine.constant for affine in affines], float)


def _with_more(variables: Variables, count: int) -> Variables:
    """With this many free ones at the end."""
    free = {"lower": -np.inf, "upper": np.inf, "integer": False, "fixed": False, "values": 0.0, "kept": True}
    return replace(variables, **{k: np.append(getattr(variables, k), np.full(count, v)) for k, v in free.items()})
