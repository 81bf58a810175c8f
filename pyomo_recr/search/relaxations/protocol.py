"""What the engine asks of a node solver. Only `solve` has no default."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_recr.linalg.semidefinite import Curvature
from pyomo_recr.problem import Indices, Vector
from pyomo_recr.proof import Leaf
from pyomo_recr.reductions.pair_sum.rewriting import Rewriting
from pyomo_recr.search.branching import split_of
from pyomo_recr.search.lp.answer import Relaxed
from pyomo_recr.search.nodes import Branch, Node
from pyomo_recr.search.relaxations.cut_pool import Cuts
from pyomo_recr.search.relaxations.extended import Extended
from pyomo_recr.search.relaxations.spatial_branching import SpatialBranching
from pyomo_recr.search.task import Task


class LinearNodes(NamedTuple):
    """Every node minimises this cost over the problem's rows, with what is `extended` and the `curvature`'s squares.

    In the proof of an optimum, `reason` makes the leaf of a bound from its multipliers.
    """

    cost: Vector
    constant: float = 0.0
    reason: Callable[[Vector], Leaf] | None = None
    extended: Extended | None = None
    ranged: Indices = np.zeros(0, int)  # the variables whose ranges are candidates
    curvature: Curvature | None = None
    rewriting: Rewriting | None = None


class NodeSolver(ABC):
    cuts = Cuts()
    spatial: SpatialBranching | None = None  # if it has envelopes
    linear: LinearNodes | None = None  # what the kernel may solve in its place
    affords_trials = False  # for strong branching
    weakest = -math.inf  # what the leaf of a bound should prove, with the tolerance in it

    def __init__(self, task: Task) -> None:
        self.task, self.problem, self.incumbent = task, task.problem, task.incumbent
        self.candidates = self.discrete = len(self.problem.choices) + len(self.problem.integers)

    @abstractmethod
    def solve(self, node: Node, lower: Vector, upper: Vector) -> Relaxed:
        """The relaxation within these bounds."""

    def estimate(self, lower: Vector, upper: Vector, extra: Vector | float = 0.0) -> Relaxed:
        """The same with an extra cost, where the answer only guides the search and so needs no bound."""
        raise NotImplementedError

    def priorities(self, slacks: Vector, found: Relaxed, lower: Vector, upper: Vector) -> Vector:
        """From the slacks of the choices and integers, what counts as those of all the `candidates` for branching."""
        return slacks

    def split(self, items: Vector, lower: Vector, upper: Vector, candidate: int) -> Branch:
        return split_of(self.problem, candidate, items, lower, upper)

    def diversify(self) -> None:  # noqa: B027
        """A new dive begins."""
