"""Removes from a proof the splits that its leaves do not depend on.

If the subtree of one case never uses that case's bound, it refutes the parent too, and replaces it.
"""

import numpy as np

from pyomo_recr.problem import ROUNDING, Indices, Mask, Problem, Vector
from pyomo_recr.proof import Crossed, Leaf, Proof, Split, Tangent, combine

ROOT = -1


def trim(problem: Problem, proof: Proof, tolerance: float) -> tuple[Proof, Mask]:
    """The trimmed proof, and which bounds of the relaxation it uses: row 0 for lower, row 1 for upper."""
    ends = subtree_ends([isinstance(node, Split) for node in proof])
    bounds = np.array(problem.relaxation)
    owner = np.full(bounds.shape, ROOT)  # The position of the split that set each bound.
    flat_bounds, flat_owner = bounds.reshape(-1), owner.reshape(-1)
    replaced: dict[int, int] = {}
    at_root: dict[int, Indices] = {}
    path: list[tuple[int, int, set[int] | None, int, float, int]] = []

    def child(position: int, case: int) -> int:
        return ends[position + 1] if case else position + 1

    def enter(position: int, case: int, sibling_needs: set[int] | None) -> int:
        split = proof[position]
        assert isinstance(split, Split)
        bound = split.case(problem, case)
        slot = bound.item + bounds.shape[1] * (bound.direction > 0)
        path.append((position, case, sibling_needs, slot, flat_bounds[slot], flat_owner[slot]))
        if bound.direction * (flat_bounds[slot] - bound.value) > 0:
            flat_bounds[slot], flat_owner[slot] = bound.value, position
        return child(position, case)

    position = 0
    while True:
        while isinstance(node := proof[position], Split):
            # The larger subtree goes first, so that an idle propagation's own leaf is never looked at.
            middle = ends[position + 1]
            position = enter(position, int(ends[position] - middle > middle - position - 1), None)
        slots = _bounds_used(problem, node, bounds, tolerance)
        owners = flat_owner[slots]
        at_root[position], needs = slots[owners == ROOT], set(owners[owners != ROOT].tolist())
        while path:
            position, case, sibling_needs, slot, value, previous = path.pop()
            flat_bounds[slot], flat_owner[slot] = value, previous
            if position not in needs:
                replaced[position] = child(position, case)
            elif sibling_needs is None:
                position = enter(position, 1 - case, needs)
                break
            else:
                smaller, needs = sorted((needs, sibling_needs), key=len)
                needs |= smaller
                needs.remove(position)
        else:
            break

    trimmed, used, waiting = [], np.zeros(bounds.shape, bool), [0]
    while waiting:
        position = waiting.pop()
        if position in replaced:
            waiting.append(replaced[position])
            continue
        trimmed.append(proof[position])
        if isinstance(proof[position], Split):
            waiting += child(position, 1), child(position, 0)
        else:
            used.flat[at_root[position]] = True
    return trimmed, used


def subtree_ends(is_split: list[bool]) -> list[int]:
    """For each node of a tree in preorder, the position just after its subtree."""
    ends = list(range(1, len(is_split) + 1))
    for position in reversed(range(len(is_split))):
        if is_split[position]:
            ends[position] = ends[ends[position + 1]]
    return ends


def _bounds_used(problem: Problem, leaf: Leaf, bounds: Vector, tolerance: float) -> Indices:
    """Indices into bounds.flat. A variable that cancels to rounding is left out if the margin allows it."""
    count = bounds.shape[1]
    if isinstance(leaf, Crossed):
        return np.array([leaf.item, count + leaf.item])
    columns, d, sizes = combine(problem, leaf)
    weights = np.concatenate([leaf.weights, -d])
    slots = np.concatenate([problem.n + leaf.rows, columns]) + count * (weights < 0)
    values = bounds.flat[slots]
    used = np.abs(weights) > np.concatenate([np.zeros(len(leaf.rows)), ROUNDING * sizes])
    margin = weights[used] @ values[used] - tolerance * np.abs(weights[used]).sum()
    assumed = slots[:0]
    if isinstance(leaf, Tangent):
        item, _, direction = leaf.assumed(problem)
        assumed = item + count * (direction > 0)
        margin = np.inf if leaf.terms.has_objective else margin + leaf.plane.constant
    return np.append(slots[used if margin > 0 else (weights != 0) & np.isfinite(values)], assumed)
