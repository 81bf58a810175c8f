"""Expands what the table has left out: affine terms go back into their rows, and products wait for a translation."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core.expr import UnaryFunctionExpression

from pyomo_recr.plugin.reading.active_components import Parts
from pyomo_recr.plugin.reading.expression_graph import NONLINEAR, Graph
from pyomo_recr.plugin.reading.expression_table import Table, check_time, refused
from pyomo_recr.plugin.reading.linear_terms import Form, NonlinearTerm, Unreadable, Visitors
from pyomo_recr.plugin.reading.nonlinear_table import NonlinearTable
from pyomo_recr.plugin.reading.variables import Variables
from pyomo_recr.plugin.translating.affine import Affine, Polynomial, Product
from pyomo_recr.plugin.translating.auxiliaries import Auxiliaries
from pyomo_recr.plugin.translating.binary_factors import without_binary_products
from pyomo_recr.plugin.translating.expansion import Expander
from pyomo_recr.problem import Vector

LONG_CHAIN = 10  # named Expressions in one row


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
    expander: Expander | None = None  # if nonlinear terms are taken


def check_linear(form: Form, is_side: bool) -> None:
    """Raises `NonlinearTerm` if the form alone shows that no translation can make the model linear."""
    assert form.mutable is not None
    if len(form.mutable.named) >= LONG_CHAIN:
        _check_graph(form.mutable.general)
    form.mutable.evaluate(form, Visitors())
    if form.mutable.is_nonlinear:
        columns = {id(variable): j for j, variable in enumerate(form.variables)}
        expander = Expander(columns, auxiliaries := Auxiliaries(len(form.variables)))
        found = expander.expand(form.mutable.general)
        if is_side:
            expander.flat(without_binary_products(found, auxiliaries, lambda j: _is_binary(form.variables[j]), None))


def _is_binary(variable: Any) -> bool:
    lower, upper = variable.bounds
    return bool(variable.is_integer() and lower is not None and upper is not None and lower >= 0 and upper <= 1)


def _check_graph(expression: Any) -> None:
    """Finds a transcendental function without multiplying out its argument, which is quadratic in a chain's length."""
    graph = Graph()
    with suppress(Unreadable):  # the full reading says what is wrong
        graph.add(expression)
    for node in () if graph.has_kinks else graph.branches:
        is_function = isinstance(node, UnaryFunctionExpression) and node.getname() != "sqrt"
        if is_function and graph.degrees[graph.number[id(node)]] == NONLINEAR:
            raise NonlinearTerm(node)


def expand_rows(table: Table, parts: Parts, variables: Variables, deadline: float) -> Expanded:
    kept, left_out = np.flatnonzero(variables.kept), table.nonlinear()
    auxiliaries = Auxiliaries(len(kept))
    if not left_out:
        return Expanded(table.matrix, table.constant, variables, auxiliaries)

    graph, spelled = None, set(left_out)
    if isinstance(table, NonlinearTable):
        graph, spelled = table.graph, {row for row in left_out if table.may_spell_pairs(row, parts)}
    looks_inside = graph is None or graph.has_kinks or bool(spelled or parts.disjuncts)
    expander = Expander({id(table.variables[j]): k for k, j in enumerate(kept.tolist())}, auxiliaries, graph)
    additions, products, rewritten_sides = [], {}, {id(block.component("c")) for block in parts.rewritten}

    def is_binary(j: int) -> bool:
        return _is_binary(table.variables[kept[j]])

    for row, expression in left_out.items():
        try:
            is_one_term = graph and not looks_inside and graph.degrees[graph.number[id(expression)]] == NONLINEAR
            found = Polynomial(expander.nonlinear_term(expression)) if is_one_term else expander.expand(expression)
            if graph is None and len(parts.constraints) <= row < len(table.constant) - len(parts.objectives):
                found = without_binary_products(found, auxiliaries, is_binary, parts.owner(row))
                found = Polynomial(expander.flat(found))
            elif graph is None and id(parts.owner(row)) in rewritten_sides:
                found = without_binary_products(found, auxiliaries, is_binary, parts.owner(row))
        except Exception as error:
            raise refused(parts.owner(row), error) from None
        additions.append(found.linear if row in spelled else expander.flat(found))
        if found.products and row in spelled:
            products[row] = found.products
        check_time(deadline)

    variables, rows = _with_more(variables, len(auxiliaries)), np.array(list(left_out))
    (added, constants), constant, own = (
        as_rows(additions, int(variables.kept.sum())),
        table.constant.copy(),
        table.matrix,
    )
    counts, shape = np.zeros(len(constant) + 1, np.int32), (len(constant), len(variables.kept))
    counts[rows + 1], columns = np.diff(added.indptr), np.flatnonzero(variables.kept).astype(np.int32)
    matrix = sp.csr_array((own.data, own.indices, own.indptr), shape)
    matrix += sp.csr_array((added.data, columns[added.indices], counts.cumsum(dtype=np.int32)), shape)
    constant[rows] += constants
    objective = products.pop(len(constant) - 1, ()) if parts.objectives else ()
    return Expanded(matrix, constant, variables, auxiliaries, products, objective, expander if graph else None)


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
