"""Sparse first and second derivatives of a tape's nodes.

An *edge* leads from a node to an operand that varies, and carries that partial derivative. A node's gradient is the
sum over its edges of the partial times the operand's gradient. Which entry adds to which is worked out once.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.sums import EPS
from pyomo_recr.nonlinear.functions.operations import OPERATIONS, SUM
from pyomo_recr.nonlinear.functions.tape import Tape
from pyomo_recr.problem import Indices, Vector, scatter, spans


class Level(NamedTuple):
    """Product k is partials[edges[k]] * entries[sources[k]], and adds to entry `targets[k]` of this level's."""

    own_edges: Indices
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
        return Level(own, edges, sources, targets, slice(first, self._filled))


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
        self._has_branches = any(OPERATIONS[group.name].kink for group in tape.groups if group.terms is None)

    @cached_property
    def pattern(self) -> Pattern:
        """It is worked out late, as it would be dense on a tape whose `shared` nodes are not yet variables."""
        return Pattern(self.tape, self._parents, self._children, self._edges)

    def partials(self, z: Vector) -> Vector:
        partials, size = self._weights.copy(), len(z)
        for name, nodes, a, b, terms in self.tape.groups:
            if terms is None:
                partials[nodes], partials[size + nodes] = OPERATIONS[name].first(z[a], z[b], z[nodes])
        return partials

    def gradients(self, partials: Vector) -> Vector:
        """The entries of them all."""
        entries = np.ones(len(self.pattern.columns))
        for _, edges, sources, targets, place in self.pattern.levels:
            entries[place] = np.bincount(targets, self._times(partials[edges], entries[sources]))
        return entries

    def rounding(self, constants: Vector, z: Vector) -> Vector:
        """A running bound on the error of each node's value (Wilkinson, 1971). Those on data alone have none."""
        partials, errors = np.abs(self.partials(z)), np.zeros(len(z) + 1)
        for (_, nodes, a, b, _), terms in zip(self.tape.groups, self.tape.magnitudes, strict=True):
            if terms is None:
                found = 2 * EPS * np.abs(z[nodes]) + self._times(errors[a], partials[nodes], both=True)
                found += self._times(errors[b], partials[len(z) + nodes], both=True)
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

    def hessian(self, z: Vector, weights: Vector) -> sp.csr_array:
        """Of weights @ z: the sum over the nodes of each one's adjoint times its own second derivatives."""
        partials, adjoints = self.partials(z), weights.copy()
        for level in reversed(self.pattern.levels):
            edges = level.own_edges
            shares = self._times(partials[edges], adjoints[self._parents[edges]], both=True)
            adjoints += scatter(self._children[edges], shares, len(z))
        seconds = np.zeros((3, len(z)))
        for name, nodes, a, b, terms in self.tape.groups:
            for row, second in enumerate(OPERATIONS[name].second(z[a], z[b], z[nodes]) if terms is None else ()):
                seconds[row, nodes] = self._times(adjoints[nodes], second, both=True)
        return self._sandwich(seconds, self.gradients(partials))

    def hessian_pattern(self) -> sp.csr_array:
        """Positive wherever a Hessian can have an entry."""
        seconds = np.zeros((3, len(self.tape.codes)))
        for name, nodes, _, _, terms in self.tape.groups:
            somewhere = np.full((3, 1), 0.7)
            for row, second in enumerate(OPERATIONS[name].second(*somewhere) if terms is None else ()):
                seconds[row, nodes] = np.any(second != 0)
        return self._sandwich(seconds, np.ones(len(self.pattern.columns)))

    def _sandwich(self, seconds: Vector, entries: Vector) -> sp.csr_array:
        """G'SG, where S has the second derivatives by pairs of nodes, and G the nodes' gradients."""
        tape, size = self.tape, len(self.tape.codes)
        left, right = np.concatenate([tape.a, tape.a, tape.b, tape.b]), np.concatenate([tape.a, tape.b, tape.a, tape.b])
        values = seconds[[0, 1, 1, 2]].ravel()
        at = (values != 0) & tape.varies[left] & tape.varies[right]
        S = sp.csr_array((values[at], (left[at], right[at])), shape=(size, size))
        G = self.as_matrix(entries)
        return sp.csr_array(G.T @ (S @ G))

    def _times(self, factor: Vector, other: Vector, both: bool = False) -> Vector:
        """A branch that is not taken counts as zero, even where it has no value."""
        if not (both or self._has_branches):
            return factor * other
        return np.where((factor == 0) | (both & (other == 0)), 0.0, factor * other)
