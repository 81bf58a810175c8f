"""How far some values are from meeting each constraint, pair and bound."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from pyomo_recr.plugin.checking.functions import Evaluation, Functions
from pyomo_recr.plugin.checking.written import forms_of, written
from pyomo_recr.plugin.reading.active_components import Parts
from pyomo_recr.plugin.reading.expression_graph import Graph
from pyomo_recr.plugin.reading.linear_terms import FREE, RANGE, Form
from pyomo_recr.plugin.reading.pairs import Shapes, find_shapes
from pyomo_recr.plugin.reading.variables import read_domains
from pyomo_recr.problem import ROUNDING, Indices, Vector


class Entry(NamedTuple):
    """`sides` are a pair's; or else the value, and the nearer bound. `lacking` is a variable that has no value."""

    component: Any
    kind: str
    violation: float
    sides: tuple[float, float]
    lacking: Any


class Violations:
    """Of the constraints, then the pairs, and then the variables that have a domain to miss. One with no value is inf.

    `noise` is how much of each is put down to rounding.
    """

    def __init__(self, parts: Parts, values: Mapping[int, float], parsed: Sequence[Form] = ()) -> None:
        self.parts = own = written(parts, values)
        self.forms = forms_of(own, [*parts.parsed, *parsed])
        functions = Functions(self.forms, own.owner, Graph(), ())
        self.leaves = functions.leaves
        self._values, self._at = values, Evaluation(functions, functions.point(values))
        self._kinds = np.array([form.kind for form in self.forms], int)
        with np.errstate(invalid="ignore"):
            found = self._of_rows(), self._of_variables()
        amounts, self._first, self._second, sizes = map(np.concatenate, zip(*found, strict=True))
        self.amounts, self.noise = np.where(np.isnan(amounts), np.inf, amounts), ROUNDING * np.nan_to_num(sizes)

    @cached_property
    def order(self) -> Indices:
        """The worst first."""
        return np.argsort(-self.amounts, kind="stable")

    def beyond(self, tolerance: float) -> Indices:
        """In that order."""
        return self.order[(self.amounts - self.noise)[self.order] > tolerance]

    def entry(self, k: int) -> Entry:
        count, rows = len(self.parts.constraints), [k]
        if k < count:
            component, kind = self.parts.constraints[k], "constraint"
        elif k < count + len(self.parts.pairs):
            component, kind, rows = self.parts.pairs[k - count], "pair", [2 * k - count, 2 * k - count + 1]
        else:
            component, kind, rows = self._variables[k - count - len(self.parts.pairs)], "bound", []
        lacking = None if self.amounts[k] < np.inf else self._lacking(rows) if rows else component
        return Entry(component, kind, float(self.amounts[k]), (float(self._first[k]), float(self._second[k])), lacking)

    def _lacking(self, rows: list[int]) -> Any:
        graph = Graph()
        leaves = Functions([self.forms[row] for row in rows], lambda _: None, graph, ()).leaves
        found = [leaf for leaf in leaves if np.isnan(np.array(self._values.get(id(leaf), leaf._value), float))]
        found += compress(graph.data, np.isnan(graph.constants()[[graph.number[id(leaf)] for leaf in graph.data]]))
        return next((leaf for leaf in found if not leaf.is_expression_type()), None)

    def _of_rows(self) -> tuple[Vector, ...]:
        at, count = self._at, len(self.parts.constraints)
        missed, nearer = _missed(at.body, at.lower, at.upper)
        shapes, of_pairs = shapes_at(at, self._kinds, self.parts), np.zeros(len(self.parts.pairs))
        slack = np.minimum(at.body - at.lower, at.upper - at.body)
        a, b = shapes.first, shapes.second
        ranged = np.maximum(at.body[a] - at.upper[a], np.minimum(at.body[a] - at.lower[a], at.body[b]))
        of_pairs[(a - count) // 2] = np.abs(np.where(shapes.ranged, ranged, np.minimum(slack[a], slack[b])))
        missed[shapes.zeroed] = np.abs(at.body[shapes.zeroed])
        of_pairs[(shapes.plain - count) // 2] = missed[shapes.plain]
        shown = np.where(np.isin(self._kinds, (FREE, RANGE)), at.body, slack)[count:] + 0.0
        sizes = np.append(at.sizes[:count], at.sizes[count:].reshape(-1, 2).max(axis=1))
        first, second = np.append(at.body[:count], shown[::2]), np.append(nearer[:count], shown[1::2])
        return np.append(missed[:count], of_pairs), first, second, sizes

    def _of_variables(self) -> tuple[Vector, ...]:
        """One that no condition uses counts only if it has a value."""
        used = {id(variable): variable for variable in self.leaves + self.parts.members()}
        variables = list(({id(v): v for v in self.parts.variables if v._value is not None} | used).values())
        domains = read_domains(variables)
        x = np.array([self._values.get(id(variable), variable._value) for variable in variables], float)
        missed, nearer = _missed(x, domains.lower, domains.upper)
        is_fraction = domains.integer & (np.abs(x - np.round(x)) > missed)
        missed, nearer = np.where(is_fraction, [np.abs(x - np.round(x)), np.round(x)], [missed, nearer])
        counts = np.isfinite(domains.lower) | np.isfinite(domains.upper) | domains.integer
        self._variables = list(compress(variables, counts.tolist()))
        return missed[counts], x[counts], nearer[counts], np.abs(x[counts])


def shapes_at(at: Evaluation, kinds: Indices, parts: Parts) -> Shapes:
    """A bound with no value counts as finite, and a free side opposite a True as `zeroed`."""
    lower, upper = (np.where(np.isnan(ends), 0.0, ends)[: len(kinds)] for ends in (at.lower, at.upper))
    shapes = find_shapes(kinds, lower, upper, parts, np.zeros(len(kinds), bool))
    return replace(shapes, zeroed=np.append(shapes.zeroed, shapes.undecided[kinds[shapes.undecided] == FREE]))


def _missed(values: Vector, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """By how much each misses its bounds, and the nearer of those."""
    below, above = lower - values, values - upper
    is_lower = (below >= above) | np.isinf(upper)
    return np.maximum(np.maximum(below, above), 0.0), np.where(is_lower, lower, upper)
