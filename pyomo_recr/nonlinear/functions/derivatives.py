"""Sparse derivatives of a tape's nodes.

An *edge* leads from a node to an operand that varies, and carries that partial derivative. A node's gradient is the
sum over its edges of the partial times the operand's gradient. Which entry adds to which is worked out once.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.sums import EPS
from pyomo_recr.nonlinear.functions.operations import BENDS, SUM
from pyomo_recr.nonlinear.functions.tape import Tape
from pyomo_recr.problem import Indices, Mask, Vector, spans


class Level(NamedTuple):
    """Product k is partials[edges[k]] * entries[sources[k]], and adds to entry `targets[k]` of this level's.

    Its `own_edges` lead from `parents` to `children`.
    """

    own_edges: Indices
    parents: Indices
    children: Indices
    edges: Indices
    sources: Indices
    targets: Indices
    entries: slice


class Pattern:
    """The gradient of node k has `counts[k]` entries from `starts[k]`, by the variables in `columns`."""

    def __init__(self, tape: Tape, parents: Indices, children: Indices, edges: Indices) -> None:
        self._parents, self._children, self._width = parents, children, len(tape.variables)
        self.starts, self.counts = np.zeros((2, len(tape.codes)), int)
        self.columns, self._filled = np.arange(self._width), self._width
        self.starts[tape.variables], self.counts[tape.variables] = self.columns, 1
        edges = edges[np.argsort(tape.depths[parents[edges]], kind="stable")]
        cuts = np.flatnonzero(np.diff(tape.depths[parents[edges]])) + 1
        self.levels = [self._level(own) for own in np.split(edges, cuts) if len(own)]
        self.columns = self.columns[: self._filled].copy()

    def _level(self, own: Indices) -> Level:
        children, width, first = self._children[own], self._width, self._filled
        edges, sources = np.repeat(own, self.counts[children]), spans(self.starts[children], self.counts[children])
        keys, targets = np.unique(self._parents[edges] * width + self.columns[sources], return_inverse=True)
        owners = keys // width
        begins = np.flatnonzero(np.diff(owners, prepend=-1))
        self.starts[owners[begins]], self.counts[owners[begins]] = first + begins, np.diff(begins, append=len(keys))
        self._filled += len(keys)
        if self._filled > len(self.columns):
            self.columns = np.resize(self.columns, 2 * self._filled)
        self.columns[first : self._filled] = keys % width
        return Level(own, self._parents[own], children, edges, sources, targets, slice(first, self._filled))


class Derivatives:
    def __init__(self, tape: Tape) -> None:
        self.tape, size, terms = tape, len(tape.codes), tape.terms.tocoo()
        every, is_operation = np.arange(size), tape.codes > SUM
        self._parents, self._children = (
            np.concatenate([every, every, terms.row]),
            np.concatenate([tape.a, tape.b, terms.col]),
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

    def rounding(self, constants: Vector, z: Vector) -> Vector:
        """A running bound on the error of each node's value (Wilkinson, 1971). Those on data alone have none."""
        partials, errors = np.abs(self.partials(z)), np.zeros(len(z) + 1)
        for (_, nodes, a, b, _), terms in zip(self.tape.groups, self.tape.magnitudes, strict=True):
            if terms is None:
                found = 2 * EPS * np.abs(z[nodes]) + times(errors[a], partials[nodes])
                found += times(errors[b], partials[len(z) + nodes])
            else:
                sizes = np.abs(constants[nodes]) + terms @ np.abs(z)
                found = EPS * np.diff(terms.indptr) * sizes + terms @ errors[:-1]
            errors[nodes] = np.where(self.tape.varies[nodes], np.nan_to_num(found, posinf=0.0), 0.0)
        return errors[:-1]

    def as_matrix(self, entries: Vector) -> sp.csr_array:
        """With a row for each node's gradient."""
        order, starts = spans(self.pattern.starts, self.pattern.counts), np.append(0, np.cumsum(self.pattern.counts))
        shape = len(self.tape.codes), len(self.tape.variables)
        return sp.csr_array((entries[order], self.pattern.columns[order], starts), shape=shape)

    def adjoints(self, partials: Vector, weights: Vector) -> Vector:
        """The derivatives of weights @ z by each node, by the reverse sweep."""
        adjoints = weights.copy()
        for level in reversed(self.pattern.levels):
            np.add.at(adjoints, level.children, times(partials[level.own_edges], adjoints[level.parents]))
        return adjoints

    def seconds(self, z: Vector) -> Vector:
        """Each node's f_aa, f_ab and f_bb, as three rows."""
        seconds = np.zeros((3, len(z)))
        for name, nodes, a, b, terms in self.tape.groups:
            for row, second in enumerate(self.tape.operation(name).second(z[a], z[b], z[nodes]) if terms is None else ()):
                seconds[row, nodes] = second
        return seconds

    def bends(self) -> Mask:
        """Which of those can matter. The user's own functions are not asked."""
        a, b = self.tape.varies[self.tape.a], self.tape.varies[self.tape.b]
        return BENDS[self.tape.codes].T & np.array([a, a & b, b])

    def _times(self, partials: Vector, entries: Vector) -> Vector:
        """A branch that is not taken counts as zero, even where it has no value."""
        return np.where(partials == 0, 0.0, partials * entries) if self._has_branches else partials * entries


def times(a: Vector, b: Vector) -> Vector:
    """Zero where either is, even if the other has no value."""
    products = a * b
    return np.where((a == 0) | (b == 0), 0.0, products) if np.isnan(products.sum()) else products
