"""The forms of one problem that the stages share. Each is worked out when first asked for, and never changes."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_recr.lcp_forms import System
from pyomo_recr.linalg.semidefinite import Curvature, is_semidefinite
from pyomo_recr.problem import Mask, Problem, Vector
from pyomo_recr.proof import Leaf
from pyomo_recr.proof.halves import Halves
from pyomo_recr.reductions.alignment import align
from pyomo_recr.reductions.blocks import Block, blocks
from pyomo_recr.reductions.implied_ranges import implied_ranges
from pyomo_recr.reductions.leaders import leaders
from pyomo_recr.reductions.pair_sum.identity import Factors
from pyomo_recr.reductions.presolve import Presolved, independent_bounds, presolve, presolve_squarely
from pyomo_recr.reductions.propagation import Forced, Propagator
from pyomo_recr.reductions.scaling import Scaling, scale

ROOT_ROUNDS = 20  # of propagation; a longer chain of deductions is left to the search


class Root(NamedTuple):
    """What propagation has forced before any branching, the bounds that this leaves, and any contradiction."""

    forced: list[Forced]
    lower: Vector
    upper: Vector
    leaf: Leaf | None


class Reduced:
    """A presolved problem as a `system` for the methods, with the maps between its y and the scaled problem's v."""

    def __init__(self, presolved: Presolved) -> None:
        self.presolved, self._alignment = presolved, align(presolved.problem)
        self.system: System = self._alignment.system

    def forward(self, v: Vector) -> Vector:
        return self._alignment.forward(self.presolved.forward(v))

    def invert(self, y: Vector) -> Vector:
        return self.presolved.invert(self._alignment.invert(y))


class Forms:
    """`problem` is the scaled one. Each of `plain`, `tightened` and `regular` costs more than the one before."""

    def __init__(self, original: Problem, tolerance: float, last: Scaling | None = None) -> None:
        self.original, self.scaling = original, scale(original, last)
        self.problem, self.widening = self.scaling.problem, tolerance * self.scaling.factors
        self.hessian = None if self.problem.objective is None else self.problem.objective.hessian
        self.propagator = Propagator(self.problem, self.widening)

    @cached_property
    def curvature(self) -> Curvature | None:
        """That of a convex quadratic objective."""
        return Curvature(self.hessian) if self.hessian is not None and is_semidefinite(self.hessian) else None

    @property
    def is_nonconvex(self) -> bool:
        return self.hessian is not None and self.curvature is None

    @cached_property
    def leaders(self) -> Mask:
        return leaders(self.problem)

    @cached_property
    def ranges(self) -> Vector:
        return implied_ranges(self.problem)

    @cached_property
    def factors(self) -> Factors:
        return Factors(self.problem)

    @cached_property
    def halves(self) -> Halves:
        return Halves(self.problem)

    @cached_property
    def root(self) -> Root:
        lower, upper = (ends.copy() for ends in self.problem.relaxation)
        forced, leaf = self.propagator.run(lower, upper, ROOT_ROUNDS)
        return Root(forced, lower, upper, leaf)

    @cached_property
    def blocks(self) -> list[Block]:
        return blocks(self.original)

    @cached_property
    def plain(self) -> Reduced:
        return self._reduced(*self.problem.relaxation)

    @cached_property
    def tightened(self) -> Reduced:
        """With what propagation has forced."""
        return self._reduced(self.root.lower, self.root.upper) if self.root.forced else self.plain

    @cached_property
    def regular(self) -> Reduced:
        """Also without redundant equations and variables, unless no stage would factorise it."""
        presolved, system = self.tightened.presolved, self.tightened.system
        bounds = independent_bounds(presolved.problem) if system.suits_newton else None
        return Reduced(presolved.then(presolve(presolved.problem, *bounds))) if bounds else self.tightened

    @cached_property
    def intact(self) -> Reduced:
        """With every pair and equation, so that it is square and monotone if the model is."""
        lower, upper = self._without_integers(*self.problem.relaxation)
        return Reduced(presolve_squarely(self.problem, lower, upper))

    @cached_property
    def for_path(self) -> Reduced:
        """The interior point can do with redundant equations, but not without the multipliers that go with them."""
        lower, upper = self.problem.lower[self.problem.n :], self.problem.upper[self.problem.n :]
        if self.tightened.system.is_square and not (lower == upper).any():
            return self.regular
        return self.intact if self.intact.system.is_square else self.regular

    def _reduced(self, lower: Vector, upper: Vector) -> Reduced:
        return Reduced(presolve(self.problem, *self._without_integers(lower, upper)))

    def _without_integers(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """The methods know no integers, so each is fixed at its value nearest zero."""
        lower, upper, j = lower.copy(), upper.copy(), self.problem.integers
        lower[j] = upper[j] = np.clip(0, np.ceil(lower[j]), np.floor(upper[j]))
        return lower, upper
