"""A graph of expressions, evaluated one group at a time: the nodes of one depth and one operation."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_recr.nonlinear.functions.operations import CODES, LEAF, NAMES, OPERATIONS, SUM
from pyomo_recr.problem import Indices, Mask, Vector, scatter


class Group(NamedTuple):
    name: str
    nodes: Indices
    a: Indices
    b: Indices
    terms: sp.csr_array | None  # of sums


@dataclass(frozen=True, eq=False)
class Tape:
    """A node is a leaf, the sum `constant + terms @ nodes`, or an operation on the nodes `a` and `b`.

    Each is deeper than those that it uses. `variables` are the leaves that derivatives are taken by, and `varies`
    marks the nodes that depend on them. The value of any other leaf is its constant.
    """

    codes: Indices
    depths: Indices
    a: Indices
    b: Indices
    terms: sp.csr_array
    varies: Mask
    variables: Indices

    @cached_property
    def groups(self) -> list[Group]:
        keys = np.where(self.codes == LEAF, 0, self.depths * len(NAMES) + self.codes)
        order = np.argsort(keys, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
        return [self._group(nodes) for nodes in parts if len(nodes) and self.codes[nodes[0]] != LEAF]

    def _group(self, nodes: Indices) -> Group:
        code = self.codes[nodes[0]]
        return Group(NAMES[code], nodes, self.a[nodes], self.b[nodes], self.terms[nodes] if code == SUM else None)

    def values(self, constants: Vector, variables: Vector) -> Vector:
        """Of every node. NaN stands for none, and replaces infinity, which a later operation could hide."""
        z = constants.copy()
        z[self.variables] = variables
        for name, nodes, a, b, terms in self.groups:
            found = OPERATIONS[name].value(z[a], z[b]) if terms is None else z[nodes] + terms @ z
            z[nodes] = found + 0.0 * found
        return z

    def sizes(self, constants: Vector, z: Vector) -> Vector:
        """For a sum, the sum of the sizes of its terms."""
        sizes = np.abs(z)
        for _, nodes, _, _, terms in self.groups:
            if terms is not None:
                sizes[nodes] = np.abs(constants[nodes]) + abs(terms) @ sizes
        return sizes

    def reached(self, nodes: Indices) -> Mask:
        """These nodes, and all that they use."""
        marked = np.zeros(len(self.codes) + 1, bool)
        marked[nodes] = True
        for _, own, a, b, terms in reversed(self.groups):
            marked[np.append(a[marked[own]], b[marked[own]]) if terms is None else terms[marked[own]].indices] = True
        return marked[:-1]

    def least_kink(self, z: Vector, among: Mask) -> float:
        """How near the nearest abs, max, min or test on variables is to its corner, for the size of its arguments."""
        least = np.inf
        for name, nodes, a, b, terms in self.groups:
            if terms is None and (kink := OPERATIONS[name].kink) is not None:
                varies = self.varies[a] if name.startswith("if") else self.varies[a] | self.varies[b]
                least = np.fmin.reduce(
                    np.abs(kink(z[a], z[b]) / (1 + np.abs(z[a])))[varies & among[nodes]], initial=least
                )
        return float(least)

    def underflows(self, z: Vector) -> bool:
        """Whether an exponential has been rounded to zero."""
        return bool((z[self.codes == CODES["exp"]] == 0).any())

    def signed(self, z: Vector) -> tuple[Mask, Mask]:
        """The variables that cannot change sign within the functions' domains, and those that cannot even be zero."""
        size, lone = len(z), np.diff(self.terms.indptr) == 1
        kept, nonzero = np.zeros((2, size), bool)
        for name, nodes, a, b, terms in reversed(self.groups):
            if terms is not None:
                at = np.flatnonzero(lone[nodes])
                at = at[(terms @ z)[at] == z[nodes[at]]]  # a multiple of its one term
                passes = [(terms.indices[terms.indptr[at]], kept[nodes[at]], nonzero[nodes[at]])]
            elif name == "product":
                passes = [(side, kept[nodes], nonzero[nodes]) for side in (a, b)]
            elif name == "quotient":
                passes = [(a, kept[nodes], nonzero[nodes]), (b, True, True)]
            elif name == "power":
                is_pole = (z[b] < 0) | self.varies[b]
                passes = [(a, is_pole | (z[b] % 1 != 0), is_pole | nonzero[nodes])]
            elif name in ("log", "log10", "sqrt"):
                passes = [(a, True, nonzero[nodes] | (name != "sqrt"))]
            else:
                continue
            for operands, is_kept, is_nonzero in passes:
                kept |= scatter(operands, np.ones(len(operands)) * is_kept, size) > 0
                nonzero |= scatter(operands, np.ones(len(operands)) * is_nonzero, size) > 0
        return kept[self.variables], (kept & nonzero)[self.variables]
