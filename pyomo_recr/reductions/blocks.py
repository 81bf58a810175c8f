"""Independent blocks: parts of a problem that share no row, pair or term of the objective."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pyomo_recr.problem import Indices, Problem
from pyomo_recr.proof import Proof, renumbered

GROUPS = 30  # more blocks than this are grouped; a group that resists the quick methods is split again


@dataclass(frozen=True, eq=False)
class Block:
    original: Problem
    problem: Problem
    items: Indices
    pairs: Indices

    @property
    def variables(self) -> Indices:
        return self.items[: self.problem.n]

    def invert_proof(self, proof: Proof) -> Proof:
        choices = np.flatnonzero(np.isin(self.original.choices.pair, self.pairs))
        rows = self.items[self.problem.n :] - self.original.n
        return renumbered(proof, self.items, rows, choices)


def components(problem: Problem, links: Indices | None = None) -> Indices:
    """A label for each item, shared by the items that are joined through rows, or by a column of `links`."""
    size, A = problem.n + problem.m, problem.magnitudes
    graph = sp.csr_array((A.data, A.indices, np.append(np.zeros(problem.n, int), A.indptr)), (size, size))
    if links is not None:
        graph = graph + sp.csr_array((np.ones(links.shape[1]), links), (size, size))
    return connected_components(graph, directed=False)[1]


def blocks(problem: Problem) -> list[Block]:
    """The blocks, smallest first, or none unless at least two of them have something to branch on."""
    n, p, A = problem.n, problem.pairs, problem.matrix
    if len(p) + len(problem.integers) < 2 or np.diff(A.indptr).max(initial=0) == n:
        return []
    links = np.array([p.first, p.second])
    if problem.objective is not None and problem.objective.hessian is not None:
        links = np.hstack([links, problem.objective.hessian.nonzero()])
    label = components(problem, links)
    branching = np.unique(label[np.concatenate([p.first, problem.integers])])
    if len(branching) < 2:
        return []
    group = np.zeros(label.max() + 1, int)  # what has nothing to branch on goes with the first
    by_size = branching[np.argsort(np.bincount(label)[branching], kind="stable")]
    group[by_size] = np.arange(len(by_size)) * min(GROUPS, len(by_size)) // len(by_size)
    label = group[label]
    parts = [(np.flatnonzero(label == k), np.flatnonzero(label[p.first] == k)) for k in range(group.max() + 1)]
    return [Block(problem, problem.restricted(*part), *part) for part in parts]
