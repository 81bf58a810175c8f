"""The part of a problem that a proof uses, as a small problem of its own."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from pyomo_recr.certificates.trim import trim
from pyomo_recr.certificates.verifier import ENDS
from pyomo_recr.problem import Indices, Mask, Pairs, Problem, Vector
from pyomo_recr.proof import IntegerSplit, PairSplit, Proof, Tangent, renumbered


class Names(Protocol):
    def variable(self, j: int, /) -> str: ...
    def row(self, i: int, /) -> str: ...
    def pair(self, k: int, /) -> str: ...


class Member(NamedTuple):
    """A "variable", "row" or "pair" of the original problem, and its part in the proof."""

    kind: str
    index: int  # type: ignore[assignment]
    part: str
    name: str


@dataclass(frozen=True, eq=False)
class Conflict:
    """`problem` has the pairs and constraints that `proof` uses, whole, and every variable in them.

    A variable's bounds here are the tightest that the original problem gives it, and `setters[end][j]` names
    the pair that sets one, or is None for its own. They are kept even where the proof does not use them,
    since the exact proof may need them to absorb rounding. `used[end, item]` marks the bounds that the proof
    uses and that none of these pairs implies. `origins` and `names` have the keys "variable", "row" and "pair".
    """

    problem: Problem
    proof: Proof
    tolerance: float
    used: Mask
    setters: list[list[str | None]]
    origins: dict[str, Indices]
    names: dict[str, list[str]]

    def variable(self, j: int) -> str:
        return self.names["variable"][j]

    def row(self, i: int) -> str:
        return self.names["row"][i]

    def pair(self, k: int) -> str:
        return self.names["pair"][k]

    @cached_property
    def split_variables(self) -> set[int]:
        return {node.variable for node in self.proof if isinstance(node, IntegerSplit)}

    @cached_property
    def active(self) -> Mask:
        """The items that are members of the conflict in their own right."""
        active: Mask = self.used[0] | self.used[1]
        active[list(self.split_variables)] = True
        return active

    @cached_property
    def members(self) -> list[Member]:
        """The pairs, then the rows, then the variables."""
        problem, n, used = self.problem, self.problem.n, self.used.T.tolist()
        split = set(complementary_pairs(problem, self.proof).tolist())
        parts = [("pair", k, "complementarity" if k in split else "inequality") for k in range(len(problem.pairs))]
        for i in np.flatnonzero(self.active[n:]).tolist():
            ends = " and ".join(f"{name} bound" for name, is_used in zip(ENDS, used[n + i], strict=True) if is_used)
            parts.append(("row", i, "equation" if problem.lower[n + i] == problem.upper[n + i] else ends))
        for j in np.flatnonzero(self.active[:n]).tolist():
            sources = ["" if setters[j] is None else f" set by {setters[j]}" for setters in self.setters]
            roles = [f"{ENDS[end]} bound{sources[end]}" for end in (0, 1) if used[j][end]]
            parts.append(("variable", j, " and ".join(roles + ["integrality"] * (j in self.split_variables))))
        return [Member(kind, int(self.origins[kind][at]), part, self.names[kind][at]) for kind, at, part in parts]


def implied_bounds(problem: Problem) -> tuple[Indices, Indices, Vector, Indices]:
    """The bounds that the pairs put on their sides, as (end, item, value, pair); end 0 is lower, 1 is upper."""
    choices, pairs = problem.choices, problem.pairs
    one_sided = (np.isinf(pairs.lower) | np.isinf(pairs.upper))[choices.pair]
    at = np.nonzero(np.column_stack([np.ones(len(choices), bool), one_sided]))
    return (choices.direction[at] < 0).astype(int), choices.item[at], choices.value[at], choices.pair[at[0]]


def extract(problem: Problem, proof: Proof, tolerance: float, names: Names) -> Conflict:
    """Trim the proof, and cut the problem down to what is then used."""
    proof, used = trim(problem, proof, tolerance)
    n, relaxation, own = problem.n, np.array(problem.relaxation), np.array([problem.lower, problem.upper])
    end, item, value, pair = implied_bounds(problem)
    binding = value == relaxation[end, item]
    end, item, pair = end[binding], item[binding], pair[binding]
    setter = np.full(own.shape, -1)
    setter[end, item] = pair
    setter[own == relaxation] = -1

    keep_pair = np.zeros(len(problem.pairs), bool)
    keep_pair[complementary_pairs(problem, proof)] = True
    keep_pair[setter[:, n:][(used & (setter >= 0))[:, n:]]] = True
    pairs = problem.pairs.take(keep_pair)

    keep = used[0] | used[1]
    keep[pairs.first] = keep[pairs.second] = True
    keep[[node.variable for node in proof if isinstance(node, IntegerSplit)]] = True
    rows = np.flatnonzero(keep[n:])
    block = problem.matrix[rows]
    keep[block.indices] = True
    variables, place = np.flatnonzero(keep[:n]), np.cumsum(keep) - 1
    used[end[keep_pair[pair]], item[keep_pair[pair]]] = False

    lower, upper = np.hstack([relaxation[:, variables], own[:, n + rows]])
    matrix = sp.csr_array((block.data, place[block.indices], block.indptr), (len(rows), len(variables)))
    pairs = Pairs(place[pairs.first], pairs.lower, pairs.upper, place[pairs.second], pairs.sign, pairs.offset)
    small = Problem(matrix, lower, upper, pairs, place[problem.integers[keep[problem.integers]]])
    proof = renumbered(proof, place, place[n:] - len(variables), np.cumsum(keep_pair[problem.choices.pair]) - 1)
    setters = [[None if k < 0 else names.pair(k) for k in side] for side in setter[:, variables].tolist()]
    origins: dict[str, Indices] = {"variable": variables, "row": rows, "pair": np.flatnonzero(keep_pair)}
    return Conflict(small, proof, tolerance, used[:, keep], setters, origins, labels(names, *origins.values()))


def labels(names: Names, variables: Indices, rows: Indices, pairs: Indices) -> dict[str, list[str]]:
    kinds = {"variable": variables, "row": rows, "pair": pairs}
    return {kind: list(map(getattr(names, kind), indices.tolist())) for kind, indices in kinds.items()}


def complementary_pairs(problem: Problem, proof: Proof) -> Indices:
    """Those that the proof splits, or has in a sum."""
    choices = [np.array([node.choice for node in proof if isinstance(node, PairSplit)], int)]
    choices += [terms.choices_used for terms in {node.terms for node in proof if isinstance(node, Tangent)}]
    return problem.choices.pair[np.concatenate(choices)]
