"""A graph of expressions, evaluated one group at a time: the nodes of one depth and one operation."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_recr.nonlinear.functions.calls import Call, Calls
from pyomo_recr.nonlinear.functions.operations import CALL, LEAF, NAMES, OPERATIONS, SUM, Operation
from pyomo_recr.problem import Indices, Mask, Vector, entries_of

WIDE, FILL = 50, 200_000  # a gradient's length, and that times its copies: with less, the dense form is as quick
WITH_DOMAINS = {"quotient", "power", "constant power", "log", "log10", "sqrt"}
VERY_WIDE = 1000  # a function of one such term alone has a million entries in its Hessian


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
    marks the nodes that depend on them. The value of any other leaf is its constant. `calls` has the user's
    functions, each by the node of its first part.
    """

    codes: Indices
    depths: Indices
    a: Indices
    b: Indices
    terms: sp.csr_array
    varies: Mask
    variables: Indices
    calls: dict[int, Call]

    @cached_property
    def groups(self) -> list[Group]:
        keys = np.where(self.codes == LEAF, 0, self.depths * len(NAMES) + self.codes)
        order = np.argsort(keys, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
        return [self._group(nodes) for nodes in parts if len(nodes) and self.codes[nodes[0]] != LEAF]

    @cached_property
    def magnitudes(self) -> list[sp.csr_array | None]:
        """Those of each group's terms."""
        return [None if group.terms is None else abs(group.terms) for group in self.groups]

    def operation(self, name: str) -> Operation:
        """That of a group which is not of sums."""
        return OPERATIONS.get(name) or self._callers[name].operation

    @cached_property
    def _callers(self) -> dict[str, Calls]:
        return {name: Calls(nodes, self.calls) for name, nodes, *_ in self.groups if self.codes[nodes[0]] == CALL}

    def _group(self, nodes: Indices) -> Group:
        code = self.codes[nodes[0]]
        name = f"call {nodes[0]}" if code == CALL else NAMES[code]
        return Group(name, nodes, self.a[nodes], self.b[nodes], self._terms_of(nodes) if code == SUM else None)

    def _terms_of(self, nodes: Indices) -> sp.csr_array:
        (at, counts), shape = entries_of(self.terms, nodes), (len(nodes), len(self.codes))
        return sp.csr_array((self.terms.data[at], self.terms.indices[at], np.append(0, counts.cumsum())), shape)

    @cached_property
    def shared(self) -> Indices:
        """The nodes whose gradients would be copied into so many others that they had better be variables.

        Both a gradient's length and its copies are counted along all paths, and so may be overestimated.
        """
        size, is_operation = len(self.codes), self.codes > SUM
        if len(self.variables) < WIDE:
            return np.arange(0)
        operands = np.append(self.a[is_operation], self.b[is_operation]) + 1  # the operand -1 is none
        in_operations = np.bincount(operands, minlength=size + 1)[1:]
        uses, copies = in_operations + np.bincount(self.terms.indices, minlength=size), np.zeros(size + 1)
        for _, nodes, a, b, terms in reversed(self.groups):
            own = np.minimum(1 + copies[nodes], size)
            if terms is None:
                np.add.at(copies, np.append(a, b), np.tile(own, 2))
            else:
                np.add.at(copies, terms.indices, own.repeat(np.diff(terms.indptr)))
        lengths, is_shared = np.zeros(size + 1), np.zeros(size, bool)
        lengths[self.variables] = 1
        for _, nodes, a, b, terms in self.groups:
            added = lengths[a] + lengths[b] if terms is None else _summed(terms, lengths)
            length = np.minimum(added, len(self.variables))
            fills_jacobian = (uses[nodes] > 1) & (length >= WIDE) & (length * copies[nodes] >= FILL)
            is_shared[nodes] = fills_jacobian | ((in_operations[nodes] > 0) & (length >= VERY_WIDE))
            lengths[nodes] = np.where(is_shared[nodes], 1, length)
        return np.flatnonzero(is_shared)

    def values(self, constants: Vector, variables: Vector) -> Vector:
        """Of every node. NaN stands for none, and replaces infinity, which a later operation could hide."""
        z = constants.copy()
        z[self.variables] = variables
        for name, nodes, a, b, terms in self.groups:
            found = self.operation(name).value(z[a], z[b]) if terms is None else z[nodes] + terms @ z
            z[nodes] = found + 0.0 * found
        return z

    def sizes(self, constants: Vector, z: Vector) -> Vector:
        """For a sum, the sum of the sizes of its terms."""
        sizes = np.abs(z)
        for group, magnitudes in zip(self.groups, self.magnitudes, strict=True):
            if magnitudes is not None:
                sizes[group.nodes] = np.abs(constants[group.nodes]) + magnitudes @ sizes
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
            if terms is None and (kink := self.operation(name).kink) is not None:
                varies = self.varies[a] if name.startswith("if") else self.varies[a] | self.varies[b]
                least = np.fmin.reduce(
                    np.abs(kink(z[a], z[b]) / (1 + np.abs(z[a])))[varies & among[nodes]], initial=least
                )
        return float(least)

    def signed(self, constants: Vector) -> tuple[Mask, Mask]:
        """The variables that cannot change sign within the functions' domains, and those that cannot even be zero."""
        kept, nonzero = np.zeros((2, len(constants)), bool)
        if not any(group.name in WITH_DOMAINS for group in self.groups):
            return kept[self.variables], kept[self.variables]
        z = self.values(constants, np.full(len(self.variables), np.nan))  # of the nodes on data alone
        for name, nodes, a, b, terms in reversed(self.groups):
            if name not in WITH_DOMAINS and not (kept[nodes] | nonzero[nodes]).any():
                continue
            if terms is not None:
                at = np.flatnonzero((np.diff(terms.indptr) == 1) & (constants[nodes] == 0))  # a multiple of one term
                passes = [(terms.indices[terms.indptr[at]], kept[nodes[at]], nonzero[nodes[at]])]
            elif name == "product":
                passes = [(side, kept[nodes], nonzero[nodes]) for side in (a, b)]
            elif name == "quotient":
                passes = [(a, kept[nodes], nonzero[nodes]), (b, True, True)]
            elif name in ("power", "constant power"):
                is_pole = (z[b] < 0) | self.varies[b]
                passes = [(a, is_pole | (z[b] % 1 != 0), is_pole | nonzero[nodes])]
            elif name in WITH_DOMAINS:
                passes = [(a, True, nonzero[nodes] | (name != "sqrt"))]
            else:
                continue
            for operands, is_kept, is_nonzero in passes:
                kept[operands[is_kept]] = nonzero[operands[is_nonzero]] = True
        return kept[self.variables], (kept & nonzero)[self.variables]


def _summed(terms: sp.csr_array, values: Vector) -> Vector:
    """For each sum, with no regard to the weights."""
    return np.diff(np.append(0, values[terms.indices].cumsum())[terms.indptr])
