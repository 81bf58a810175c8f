"""A proof as a whole: walking it, checking it, and carrying it to another problem."""

from collections.abc import Iterator
from functools import cache

from pyomo_recr.problem import Indices, Problem, Vector
from pyomo_recr.proof.contradictions import Crossed, Farkas, Leaf, Tangent, margin
from pyomo_recr.proof.splits import IntegerSplit, PairSplit, Split
from pyomo_recr.proof.term_sum import TermSum

Proof = list[Split | Leaf]


def renumbered(proof: Proof, item: Indices, row: Indices, choice: Indices) -> Proof:
    """The proof for another problem, given where each item, row and choice is in that one."""

    @cache  # leaves share their sums
    def moved(terms: TermSum) -> TermSum:
        return terms.renumbered(item, choice)

    result: Proof = []
    for node in proof:
        if isinstance(node, PairSplit):
            result.append(PairSplit(int(choice[node.choice])))
        elif isinstance(node, IntegerSplit):
            result.append(IntegerSplit(int(item[node.variable]), int(node.floor)))
        elif isinstance(node, Crossed):
            result.append(Crossed(int(item[node.item])))
        elif isinstance(node, Tangent):
            result.append(Tangent(row[node.rows], node.weights, moved(node.terms), node.plane.renumbered(choice)))
        else:
            nonzero = node.weights != 0
            result.append(Farkas(row[node.rows[nonzero]], node.weights[nonzero]))
    return result


def leaves(problem: Problem, proof: Proof) -> Iterator[tuple[Leaf, Vector, Vector]]:
    """Each leaf with the bounds on its path. The two arrays are reused from one leaf to the next.

    Raises ValueError if the list is not one whole tree.
    """
    lower, upper = (bounds.copy() for bounds in problem.relaxation)
    path: list[tuple[Split, int, int, float, float]] = []

    def enter(split: Split, case: int) -> None:
        bound = split.case(problem, case)
        path.append((split, case, bound.item, lower[bound.item], upper[bound.item]))
        bound.impose(lower, upper)

    for position, node in enumerate(proof):
        if isinstance(node, Split):
            enter(node, 0)
            continue
        yield node, lower, upper
        while path:
            split, case, item, lower_before, upper_before = path.pop()
            lower[item], upper[item] = lower_before, upper_before
            if case == 0:
                enter(split, 1)
                break
        else:
            if position == len(proof) - 1:
                return
            break
    raise ValueError("the proof is not one whole tree")


def holds(problem: Problem, proof: Proof, tolerance: float) -> bool:
    """The check of infeasibility: every case is covered, and every leaf has a margin beyond the tolerance."""
    whole = set(problem.integers.tolist())
    if any(isinstance(node, IntegerSplit) and node.variable not in whole for node in proof):
        return False
    if any(isinstance(node, Tangent) and node.terms.has_objective for node in proof):
        return False
    try:
        return all(margin(problem, *leaf, tolerance) > 0 for leaf in leaves(problem, proof))
    except ValueError:
        return False
