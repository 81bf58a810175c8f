"""The restoration phase, for when the filter accepts no step: section 3.3 of Waechter and Biegler (2006).

In place of their l1 problem, Levenberg and Marquardt's method lowers |c(x)|^2 / 2, with a barrier for the bounds.
Its steps come from the same matrix as Newton's, with delta_c = 1 and no second derivatives.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_recr.nonlinear.interior.barrier_problem import Iterate
from pyomo_recr.nonlinear.interior.filter import to_boundary
from pyomo_recr.nonlinear.interior.step import NewtonSystem
from pyomo_recr.problem import Vector, scatter

STEPS, HALVINGS = 50, 12
FIRST_DAMPING, LEAST_DAMPING = 1.0, 1e-10  # times |c|, on each variable's relative change
DECREASE = 1e-4  # Armijo's share of the decrease that a step promises
BARRIER = 0.1  # of |c|^2 for each bound: with 1 it outweighs the violation, and with 0.01 the bounds block the steps
SPREAD = 1e5  # the most that a bound's multiplier may be off its central value


def restoration(here: Iterate, level: float, system: NewtonSystem) -> Iterator[Iterate]:
    p, damping = here.problem, FIRST_DAMPING
    no_hessian, no_bends, z = np.zeros(len(p.hessian_places[0])), np.zeros(len(p.factors)), None
    for _ in range(STEPS):
        c, d = here.constraints(level), here.distances
        mu = BARRIER * float(c @ c) / max(len(d), 1)
        z = mu / d if z is None else np.clip(z, mu / d / SPREAD, mu / d * SPREAD)
        sigma = scatter(p.bounded, z / d, p.size) + damping * np.sqrt(c @ c) / np.maximum(here.x**2, 1.0)
        if not mu > 0 or not system.factor(here, sigma, no_hessian, no_bends, softness=1.0):
            return
        pull = np.minimum(p.damping, 1 / d)  # it only limits the barrier's push, and holds no variable back
        push = scatter(p.bounded, p.signs * mu * (pull - 1 / d), p.size)
        dx = system.solve(push, c)[0]
        moves, slope = p.signs * dx[p.bounded], (here.pull(c) + push) @ dx
        longest, merit = to_boundary(d, moves, 1.0), _merit(here, level, mu, pull)
        for length in longest * 0.5 ** np.arange(HALVINGS):
            if _merit(trial := here.moved(length * dx, level), level, mu, pull) < merit + DECREASE * length * slope:
                break
        else:
            return
        dz = mu / d - z - z / d * moves
        z = z + to_boundary(z, dz, 1.0) * dz
        damping = max(LEAST_DAMPING, damping / 5) if length == longest else damping * 10
        yield (here := trial)


def _merit(here: Iterate, level: float, mu: float, pull: Vector) -> float:
    c, d = here.constraints(level), here.distances
    return float(c @ c / 2 + mu * (pull @ d - np.log(d).sum())) if here.point.has_value else np.inf
