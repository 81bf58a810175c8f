"""Expressions as functions of all their variables: the plain terms are a matrix, and the others are on a tape."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import ProductExpression

from pyomo_recr.plugin.reading.active_components import refusal
from pyomo_recr.plugin.reading.expression_graph import Graph
from pyomo_recr.plugin.reading.linear_terms import Form, reason
from pyomo_recr.problem import Indices, Vector

BODY, LOWER, UPPER = range(3)


class Functions:
    """Each form gives three: its body, and its two bounds. The `leaves` are their arguments, those `given` first."""

    def __init__(self, forms: list[Form], owner: Callable[[int], Any], graph: Graph, given: Sequence[Any]) -> None:
        self.graph, self._count = graph, len(forms)
        numbers, on_tape = [(form.constant, form.lower, form.upper) for form in forms], [(0, graph.add(0.0), 0.0)]
        variables, coefficients = [form.variables for form in forms], [form.coefficients for form in forms]
        for row, part in ((row, form.mutable) for row, form in enumerate(forms) if form.mutable is not None):
            variables[row], coefficients[row] = variables[row][: part.start], coefficients[row][: part.start]
            lower, upper = (end if type(end) in native_numeric_types else 0.0 for end in part.bounds)
            numbers[row] = part.constant, lower, upper
            try:
                on_tape += self._compiled(row, forms[row])
            except Exception as error:
                raise refusal(owner(row), reason(error)) from None

        entries = list(chain.from_iterable(variables))
        known = chain(given, entries, graph.variables, graph.fixed_variables)
        self.leaves = list({id(leaf): leaf for leaf in known}.values())
        self._place = dict(zip(map(id, self.leaves), range(len(self.leaves)), strict=True))
        data, starts = np.fromiter(chain.from_iterable(coefficients), float), np.cumsum([0, *map(len, variables)])
        self.matrix = sp.csr_array((data, self.columns(entries), starts), (len(forms), len(self.leaves)))
        self.numbers, self.on_tape = np.array(numbers, float).reshape(-1, 3).T, self.columns(graph.variables)
        rows, nodes, weights = np.transpose(on_tape)
        shape = 3 * len(forms) + 1, len(graph.degrees)
        self.weights = sp.csr_array((weights, (rows.astype(int), nodes.astype(int))), shape)[:-1]
        self.weights.eliminate_zeros()
        self.constants = graph.constants()

    def columns(self, leaves: Sequence[Any]) -> Indices:
        return np.fromiter(map(self._place.__getitem__, map(id, leaves)), int, len(leaves))

    def point(self, values: Mapping[int, float]) -> Vector:
        """These values, by the leaves' ids, and otherwise their own. NaN stands for none."""
        return np.array([values.get(id(leaf), leaf._value) for leaf in self.leaves], float)

    def _compiled(self, row: int, form: Form) -> list[tuple[int, int, float]]:
        """Entries of `weights`."""
        part, add = form.mutable, self.graph.add
        assert part is not None
        multiples = zip(part.factors, form.variables[part.start :], strict=False)
        terms = [(weight, ProductExpression((factor, variable))) for (weight, factor), variable in multiples]
        found = [(row, add(term), weight) for weight, term in terms + part.offsets + part.others]
        ends = zip((LOWER, UPPER), part.bounds, strict=True)
        return found + [
            (k * self._count + row, add(end), 1.0) for k, end in ends if type(end) not in native_numeric_types
        ]


class Evaluation:
    """The functions at x, and `z` the tape's nodes. NaN stands for no value."""

    @np.errstate(all="ignore")
    def __init__(self, functions: Functions, x: Vector) -> None:
        self.functions, self.x, self._derivatives = functions, x, functions.graph.derivatives
        tape, constants = self._derivatives.tape, functions.constants
        self.z = z = tape.values(constants, x[functions.on_tape])
        self.body, self.lower, self.upper = functions.numbers + (functions.weights @ z).reshape(3, -1)
        self.body += functions.matrix @ x
        self.node_sizes = tape.sizes(constants, z)
        on_nodes = abs(functions.weights[: len(self.body)]) @ self.node_sizes
        self.sizes = abs(functions.matrix) @ np.abs(x) + on_nodes + np.abs(functions.numbers[BODY])

    @cached_property
    @np.errstate(all="ignore")
    def _partials(self) -> Vector:
        return self._derivatives.partials(self.z)

    @cached_property
    @np.errstate(all="ignore")
    def _gradients(self) -> Vector:
        return self._derivatives.gradients(self._partials)

    @cached_property
    def node_gradients(self) -> sp.csr_array:
        """By all leaves."""
        own = self._derivatives.pattern.as_matrix(self._gradients)
        return sp.csr_array((own.data, self.functions.on_tape[own.indices], own.indptr), (len(self.z), len(self.x)))

    @np.errstate(all="ignore")
    def hessian(self, weights: Vector) -> sp.csr_array:
        """Of the nodes' sum with these weights, by all leaves."""
        places, on_tape = self._derivatives.hessians, self.functions.on_tape
        entries = self._derivatives.hessian(self.z, self._partials, self._gradients, weights)
        upper = sp.csr_array((entries, (on_tape[places.rows], on_tape[places.columns])), (len(self.x),) * 2)
        return sp.csr_array(upper + upper.T - sp.diags_array(upper.diagonal()))
