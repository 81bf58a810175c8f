"""Sparse derivatives of a tape's nodes.

An *edge* leads from a node to an operand that varies, and carries that partial derivative. A node's gradient is the
sum over its edges of the partial times the operand's gradient.
"""

from functools import cached_property

import numpy as np

from pyomo_recr.linalg.sums import EPS
from pyomo_recr.nonlinear.functions.hessians import Hessians
from pyomo_recr.nonlinear.functions.operations import SUM
from pyomo_recr.nonlinear.functions.pattern import Pattern, times
from pyomo_recr.nonlinear.functions.tape import Tape
from pyomo_recr.problem import Vector


class Derivatives:
    def __init__(self, tape: Tape) -> None:
        self.tape, size, terms = tape, len(tape.codes), tape.terms
        every, is_operation = np.arange(size), tape.codes > SUM
        self._parents, self._children = (
            np.concatenate([every, every, every.repeat(np.diff(terms.indptr))]),
            np.concatenate([tape.a, tape.b, terms.indices]),
        )
        self._weights = np.append(np.zeros(2 * size), terms.data)
        is_edge = np.concatenate([is_operation, is_operation & (tape.b >= 0), np.ones(terms.nnz, bool)])
        self._edges = np.flatnonzero(is_edge & tape.varies[self._children])
        self._has_branches = any(tape.operation(group.name).kink for group in tape.groups if group.terms is None)

    @cached_property
    def pattern(self) -> Pattern:
        """It is worked out late, as it would be dense on a tape whose `shared` nodes are not yet variables."""
        return Pattern(self.tape, self._parents, self._children, self._edges)

    def partials(self, z: Vector) -> Vector:
        partials, size = self._weights.copy(), len(z)
        for name, nodes, a, b, terms in self.tape.groups:
            if terms is None:
                partials[nodes], partials[size + nodes] = self.tape.operation(name).first(z[a], z[b], z[nodes])
        return partials

    def gradients(self, partials: Vector) -> Vector:
        """The entries of them all."""
        entries = np.ones(len(self.pattern.columns))
        for *_, edges, sources, targets, place in self.pattern.levels:
            entries[place] = np.bincount(targets, self._times(partials[edges], entries[sources]))
        return entries

    def rounding(self, constants: Vector, z: Vector, partials: Vector) -> Vector:
        """A running bound on the error of each node's value (Wilkinson, 1971). Those on data alone have none."""
        partials, errors = np.abs(partials), np.zeros(len(z) + 1)
        for (_, nodes, a, b, _), terms in zip(self.tape.groups, self.tape.magnitudes, strict=True):
            if terms is None:
                found = 2 * EPS * np.abs(z[nodes]) + times(errors[a], partials[nodes])
                found += times(errors[b], partials[len(z) + nodes])
            else:
                sizes = np.abs(constants[nodes]) + terms @ np.abs(z)
                found = EPS * np.diff(terms.indptr) * sizes + terms @ errors[:-1]
            errors[nodes] = np.where(self.tape.varies[nodes] & np.isfinite(found), found, 0.0)
        return errors[:-1]

    @cached_property
    def hessians(self) -> Hessians:
        return Hessians(self.tape, self.pattern)

    def hessian(self, z: Vector, partials: Vector, gradients: Vector, weights: Vector) -> Vector:
        """The entries for weights @ z."""
        return self.hessians.entries(self._adjoints(partials, weights), self._seconds(z), gradients)

    def _adjoints(self, partials: Vector, weights: Vector) -> Vector:
        """The derivatives of weights @ z by each node, by the reverse sweep."""
        adjoints = weights.copy()
        for level in reversed(self.pattern.levels):
            np.add.at(adjoints, level.children, times(partials[level.own_edges], adjoints[level.parents]))
        return adjoints

    def _seconds(self, z: Vector) -> Vector:
        """Each node's f_aa, f_ab and f_bb, as three rows."""
        seconds = np.zeros((3, len(z)))
        for name, nodes, a, b, terms in self.tape.groups:
            for row, second in enumerate(
                self.tape.operation(name).second(z[a], z[b], z[nodes]) if terms is None else ()
            ):
                seconds[row, nodes] = second
        return seconds

    def _times(self, partials: Vector, entries: Vector) -> Vector:
        """A branch that is not taken counts as zero, even where it has no value."""
        return np.where(partials == 0, 0.0, partials * entries) if self._has_branches else partials * entries
