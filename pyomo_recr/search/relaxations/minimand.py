"""What the nodes minimise: a function that equals the objective at every solution, split by what it needs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.semidefinite import Curvature, is_semidefinite
from pyomo_recr.problem import Mask, Objective, Problem, Vector
from pyomo_recr.reductions.convex_part import products_of, products_with
from pyomo_recr.reductions.pair_sum.identity import Quadratics, as_quadratics
from pyomo_recr.reductions.pair_sum.rewriting import Rewriting


@dataclass(frozen=True, eq=False)
class Minimand:
    """It is `smooth` plus the `kinks`, and `smooth` is `convex` plus v @ products @ v / 2."""

    smooth: Objective
    kinks: Vector
    convex: Objective
    curvature: Curvature | None
    products: sp.csr_array | None = None
    rewriting: Rewriting | None = None

    @cached_property
    def rest(self) -> Quadratics:
        """What the convex part leaves out, as one function."""
        return as_quadratics(Objective(0 * self.convex.linear, self.products), self.kinks)

    def value(self, problem: Problem, items: Vector) -> float:
        kinks = np.maximum(-problem.pairs.sides(items)[1], 0)
        return self.smooth.value(items[: problem.n]) + float(self.kinks @ kinks)


def as_written(problem: Problem, curvature: Curvature | None) -> Minimand:
    """For an objective that is linear, or has this curvature."""
    assert problem.objective is not None
    return Minimand(problem.objective, np.zeros(len(problem.pairs)), problem.objective, curvature)


def of_nonconvex(problem: Problem, ranges: Vector, rewriting: Rewriting | None) -> Minimand:
    assert problem.objective is not None
    smooth, kinks = (rewriting.objective, rewriting.kinks) if rewriting else (problem.objective, 0 * problem.pairs.sign)
    is_convex = smooth.hessian is None or is_semidefinite(smooth.hessian)
    products = None if is_convex else products_of(sp.csr_array(smooth.hessian), *ranges)
    return replace(_split(smooth, kinks, products), rewriting=rewriting)


def of_gaps(gaps: Quadratics, leaders: Mask) -> Minimand:
    """Their sum, if it is convex in all but the leaders."""
    smooth = gaps.smooth_part(len(leaders))
    products = None if smooth.hessian is None else products_with(smooth.hessian, leaders)
    return _split(smooth, gaps.kinks.sum(axis=0), products if products is not None and products.nnz else None)


def _split(smooth: Objective, kinks: Vector, products: sp.csr_array | None) -> Minimand:
    hessian = smooth.hessian if products is None else sp.csr_array(smooth.hessian - products)
    hessian = hessian if hessian is not None and hessian.nnz else None
    curvature = None if hessian is None else Curvature(hessian)
    return Minimand(smooth, kinks, replace(smooth, hessian=hessian), curvature, products)
