"""A proof in floating point, and its check.

A proof is a binary tree, listed in preorder: a `Split` is followed by the subtree of its case 0, then by
that of its case 1. Each case adds one bound to the problem's relaxation, and each leaf shows that the
bounds on its path contradict each other even when every one of them is widened by the tolerance.
In the proof of an optimum, a leaf may bound the objective instead.

Pickled certificates look for their classes here.
"""

from pyomo_recr.proof.contradictions import HUGE, Crossed, Farkas, Leaf, Tangent, combine, margin
from pyomo_recr.proof.splits import Bound, IntegerSplit, PairSplit, Split
from pyomo_recr.proof.whole_proof import Proof, holds, leaves, renumbered

__all__ = ["HUGE", "Bound", "Crossed", "Farkas", "IntegerSplit", "Leaf", "PairSplit", "Proof", "Split", "Tangent"]
__all__ += ["combine", "holds", "leaves", "margin", "renumbered"]
