"""Which entries the gradients of a tape's nodes have, and which add to which."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_recr.nonlinear.functions.tape import Tape
from pyomo_recr.problem import Indices, Vector, spans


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

    def as_matrix(self, entries: Vector) -> sp.csr_array:
        """With a row for each node's gradient."""
        order, starts = spans(self.starts, self.counts), np.append(0, np.cumsum(self.counts))
        shape = len(self.starts), self._width
        return sp.csr_array((entries[order], self.columns[order], starts), shape=shape)


def times(a: Vector, b: Vector) -> Vector:
    """Zero where either is, even if the other has no value."""
    products = a * b
    return np.where((a == 0) | (b == 0), 0.0, products) if np.isnan(products.sum()) else products
