"""Algorithm A of Waechter and Biegler (2006), with Scholtes' parameter tied to the barrier's, as in Raghunathan and
Biegler (2005). So one run follows the relaxation all the way. The numbers in brackets are the first paper's formulas.
"""

from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from pyomo_recr.monitor import Monitor
from pyomo_recr.nonlinear.interior.barrier_problem import KEPT, BarrierProblem
from pyomo_recr.nonlinear.interior.filter import Filter, to_boundary
from pyomo_recr.nonlinear.interior.restoration import restoration
from pyomo_recr.nonlinear.interior.settings import Settings
from pyomo_recr.nonlinear.interior.step import NewtonSystem
from pyomo_recr.nonlinear.problem import Point
from pyomo_recr.problem import Vector, scatter

INFEASIBLE = 3  # times the patience, while the constraints are not met
CRAWL, CRAWL_STEPS = 0.2, 15  # so many steps in a row whose lengths add up to less are a jam
JAMS, RELIEF = 5, 30.0  # mu is raised by this factor after a jam, and so many times
MOST_WARM_MU = 1e-3  # with more, a warm start would be forgotten
SWAY = 0.01  # for each bound: the change in the objective that a doubling of x may make, after a jam at the start
RESTORED, DEEPLY = 0.9, 1e-3  # of the violation: what a restoration must get below, and its aim after a crawl
KAPPA_EPSILON, KAPPA_SIGMA, S_MAX, Y_MAX = 10.0, 1e10, 100.0, 1e3  # as in the paper
DIVERGED = 1e20  # for x
NOISE = 1e-13  # of the largest term: what rounding leaves of a residual
TINY = 1e-14  # of x: section 3.9 takes such a step with no search


class Centre(NamedTuple):
    """Where the work on one barrier problem has ended. A row's dual is positive at its lower bound."""

    point: Point
    duals: Vector
    mu: float
    is_solved: bool


class End(Enum):
    SOLVED = auto()
    LEFT = auto()  # unsolved, for the next mu
    JAMMED = auto()  # short of the constraints


class InteriorPoint:
    """y are the multipliers of the constraints, and z those of the bounds. Nothing that it finds is trusted."""

    def __init__(
        self, problem: BarrierProblem, settings: Settings, monitor: Monitor, duals: Vector | None = None
    ) -> None:
        self._problem, self._settings, self._monitor, self._system = problem, settings, monitor, NewtonSystem(problem)
        self._mu, self.steps = settings.first, 0
        self._here = problem.first(self._level)
        self._y = np.zeros(problem.count) if duals is None else problem.multipliers(duals)
        self._z = self._mu / self._here.distances if settings.is_warm else np.ones(len(problem.bounded))
        self._scale = max(1.0, float(np.abs(self._here.constraints(self._level)).sum()))
        if settings.is_cautious:
            self._estimate_multipliers()

    @property
    def _level(self) -> float:
        return max(self._mu, self._settings.width * self._mu**2)

    @property
    def _can_go_on(self) -> bool:
        return self._here.point.has_value and self.steps < self._settings.steps and _norm(self._here.x) < DIVERGED

    def path(self) -> Iterator[Centre]:
        """The end of each barrier problem, but for a first jam at a cold start, which is only a matter of scale."""
        jams = 0
        while self._can_go_on and jams <= JAMS:
            end = self._solve_barrier_problem()
            if end is not End.JAMMED or jams or self._mu < self._settings.first or self._settings.is_warm:
                yield Centre(self._here.point, self._problem.duals(self._y), self._mu, end is End.SOLVED)
            if end is End.JAMMED:
                jams += 1
                self._relieve()
            elif self._mu * self._settings.shrink**0.5 <= self._settings.last:
                return
            else:
                self._mu *= self._settings.shrink

    def _solve_barrier_problem(self) -> End:
        the_filter, lengths = Filter(self._mu, self._level, self._scale, self._settings.is_cautious), list[float]()
        for number in range(INFEASIBLE * self._settings.patience):
            self._monitor.check()
            dual, primal, centre = self._errors()
            if max(dual, primal, centre) <= KAPPA_EPSILON * self._mu:
                return End.SOLVED
            is_feasible = primal <= self._mu
            if number >= CRAWL_STEPS and sum(lengths[-CRAWL_STEPS:]) < CRAWL:
                if is_feasible:
                    break
                self._restore(the_filter, DEEPLY)
                return End.JAMMED
            if (number >= self._settings.patience and is_feasible) or not self._can_go_on:
                break
            self.steps += 1
            lengths.append(self._step(the_filter))
            if not lengths[-1] and is_feasible:
                break
            if not lengths[-1] and not self._restore(the_filter, RESTORED):
                return End.JAMMED
        return End.LEFT

    def _errors(self) -> tuple[float, float, float]:
        """The three parts of (5). What rounding explains is left out."""
        p, here, y, z = self._problem, self._here, self._y, self._z
        dual = here.gradient + here.pull(y) - scatter(p.bounded, p.signs * (z - self._mu * p.damping), p.size)
        s_d = max(1.0, (np.abs(y).sum() + z.sum()) / max(len(y) + len(z), 1) / S_MAX)
        s_c = max(1.0, z.sum() / max(len(z), 1) / S_MAX)
        primal = _norm(here.constraints(self._level)) - NOISE * max(1.0, _norm(here.x))
        noise = NOISE * max(_norm(here.gradient), _norm(y), _norm(z))
        return (_norm(dual) - noise) / s_d, primal, _norm(here.distances * z - self._mu) / s_c

    def _step(self, the_filter: Filter) -> float:
        """Steps A-4 to A-7. Returns the length, which is 0 if none is acceptable."""
        p, here, mu, y, z, d = self._problem, self._here, self._mu, self._y, self._z, self._here.distances
        if not self._system.factor(here, scatter(p.bounded, z / d, p.size), p.hessian(here.point, y), y[len(p.rows) :]):
            return 0.0
        gradient = here.gradient + here.barrier_gradient(mu)
        dx, dy = self._system.solve(gradient + here.pull(y), here.constraints(self._level))
        if not np.isfinite(dx).all():
            return 0.0
        moves = p.signs * dx[p.bounded]
        length = to_boundary(d, moves, mu)
        if _norm(dx / (1 + np.abs(here.x))) >= TINY:
            if (found := the_filter.search(here, dx, float(gradient @ dx), length)) is None:
                return 0.0
            self._here, length = found
        dz = mu / d - z - z / d * moves  # (12)
        if (own_length := to_boundary(z, dz, mu)) >= length:
            z = z + own_length * dz
        else:  # z must not lag behind x, so only the entries that would block are held back
            z = np.maximum(z + length * dz, KEPT * z)
        central = mu / self._here.distances
        self._y, self._z = y + length * dy, np.clip(z, central / KAPPA_SIGMA, central * KAPPA_SIGMA)  # (16)
        return length

    def _restore(self, the_filter: Filter, aim: float) -> bool:
        """Step A-9. It goes on until the violation has fallen to this share, if it can."""
        (theta, phi), is_restored = the_filter.measure(self._here), False
        the_filter.add(theta, phi)
        for found in restoration(self._here, self._level, self._system):
            self._monitor.check()
            self._here, self.steps = found, self.steps + 1
            new_theta, new_phi = the_filter.measure(self._here)
            is_restored = new_theta <= RESTORED * theta and the_filter.accepts(new_theta, new_phi)
            if is_restored and new_theta <= aim * theta:
                break
        self._centre_multipliers()
        return is_restored

    def _relieve(self) -> None:
        """A jam shows that the barrier is too weak. At the start that is mostly because x, and with it the objective,
        has grown far beyond what the scaling saw.
        """
        here, most = self._here, SWAY * max(len(self._z), 1)
        sway = np.abs(here.gradient) @ np.maximum(np.abs(here.x), 1.0)
        if self._mu == self._settings.first and not self._settings.is_warm and sway > most:
            self._problem.lighten(most / sway)
            self._here = replace(here)
        self._mu = min(MOST_WARM_MU if self._settings.is_warm else self._settings.first, RELIEF * self._mu)
        self._centre_multipliers()

    def _estimate_multipliers(self) -> None:
        """By least squares, as in (36). Without them, the first Hessian would be the objective's alone."""
        p, here = self._problem, self._here
        if self._system.factor(here, np.ones(p.size), np.zeros(len(p.hessian_places[0])), np.zeros(len(p.factors))):
            y = self._system.solve(here.gradient - scatter(p.bounded, p.signs * self._z, p.size), np.zeros(p.count))[1]
            self._y = y if _norm(y) <= Y_MAX else self._y

    def _centre_multipliers(self) -> None:
        self._y, self._z = np.zeros(len(self._y)), self._mu / self._here.distances


def _norm(values: Vector) -> float:
    return float(np.abs(values).max(initial=0.0))
