"""What the check on the tangents cannot see: past a bound that was invented, at a pole, and beside a much larger term.

Each of these only suggests points. A claim falls when one of them is a solution, and is better.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pyomo_recr.linalg.factor import damped_least_squares
from pyomo_recr.nonlinear.equilibria.starts import culprits
from pyomo_recr.nonlinear.problem import NonlinearProblem, Point
from pyomo_recr.problem import ROUNDING, Objective, Vector

EDGE = 1e-3  # a variable this near to zero is within the last check's reach of it
CROSSINGS = 6  # of the edges: all at once, and then at random
DOMINANT = 1e-4  # of the largest influence on the objective: whatever has more is held
ON_BOUND = 1e-7  # of an item's size or of 1
REACH = 1e-2  # of a variable's size or of 1: the longest move of one coordinate
COORDINATES = 3  # variables
LENGTHS = np.append(0.999, 10 ** -np.arange(0.5, 30, 0.5))  # of the room that a variable has
HIDDEN, CLEARLY = 1e-4, 1e3  # beside a term that is so many times larger, such a slope gets a search of its own
SLIGHT = 1e-6  # a coordinate search that gains less is not followed up
STEEPEST = 1e150  # stands for an infinite slope
POLE = 1e-3  # what a variable's last digit is worth only at a pole
ROUGH, FAIR = 1e-8, 1e-2  # a miss that an accurate solution lacks, and such a share
OWED = 1e-9  # of the objective: what the misses of an accurate solution are worth, away from a pole


def real_domain(point: Point) -> tuple[Vector, Vector]:
    """`Point.domain`, less the bounds at zero beyond which the functions do have values, as (x * x) ** 1.5 has."""
    (lower, upper), (own_lower, own_upper), n = point.domain(), point.nlp.linear.relaxation, len(point.v)
    is_edge = ((lower > own_lower) | (upper < own_upper))[:n] & (np.abs(point.v) <= EDGE)
    rng, across = np.random.default_rng(0), -EDGE * point.signs[0][:n]
    for number in range(CROSSINGS if is_edge.any() else 0):
        is_crossed = is_edge & (rng.uniform(size=n) < (0.5 if number else 1))
        beyond = point.nlp.at(np.where(is_crossed, across, point.v))
        freed = np.flatnonzero(is_crossed if beyond.has_value else is_crossed & ~culprits(beyond))
        lower[freed], upper[freed] = own_lower[freed], own_upper[freed]
    return lower, upper


class Look:
    """A solution within the bounds of its piece. `duals` are the shortest that fit its tight rows: on a degenerate
    piece, those of a QP can be of any size. `costs` are the reduced costs that they leave.
    """

    def __init__(self, point: Point, lower: Vector, upper: Vector) -> None:
        self._point, self._lower, self._upper, self._n = point, lower, upper, len(point.v)
        items, n = point.items, self._n
        self._units = np.maximum(np.abs(point.v), 1.0)
        self._is_tight = np.minimum(items - lower, upper - items) <= ON_BOUND * np.maximum(point.sizes, ~point.signs[1])
        jacobian = sp.csr_array(point.nlp.layout.matrix(np.clip(np.nan_to_num(point.jacobian), -STEEPEST, STEEPEST)))
        self._gradient, self._row_units = jacobian[[-1]].toarray()[0], (abs(jacobian) @ self._units)[:-1]
        rows, free = np.flatnonzero(self._is_tight[n:] & (self._row_units > 0)), np.flatnonzero(~self._is_tight[:n])
        scaled = (jacobian[rows] * self._units / self._row_units[rows, None]).tocsr()[:, free].T.tocsr()
        self.duals = np.zeros(len(self._row_units))
        for _ in range(2 if len(rows) and len(free) else 0):  # the second pass sees what the largest terms have hidden
            left = (self._gradient - np.append(self.duals, 0.0) @ jacobian) * self._units
            self.duals[rows] += damped_least_squares(scaled, left[free], 0.0) / self._row_units[rows]
        self.costs = self._gradient - np.append(self.duals, 0.0) @ jacobian
        self._room = np.where(self.costs > 0, point.v - lower[:n], upper[:n] - point.v)

    def without_dominant(self) -> tuple[NonlinearProblem, Vector] | None:
        """The problem with what dominates the objective held and taken out of it, and the duals that took it out.

        The objective becomes the Lagrangian of the held rows, measured from this point. None unless what is left has
        a slope that matters, and is far below what was taken out.
        """
        point, nlp, problem, n = self._point, self._point.nlp, self._point.nlp.linear, self._n
        influences = np.abs(np.append(self.costs * self._units, self.duals * self._row_units)) * self._is_tight
        bends = np.abs(point.hessian(np.append(-self.duals, 1.0)).diagonal())
        influences[:n] += EDGE * np.nan_to_num(bends * self._units**2)
        top = max(influences.max(), EDGE * abs(point.value))
        is_held = influences > DOMINANT * top
        taken = self.duals * is_held[n:]
        left = np.abs(point.reduced_costs(taken) * self._units)[~is_held[:n]].max(initial=0)
        if not HIDDEN < left < top / CLEARLY:
            return None
        assert problem.objective is not None
        ends = np.clip(point.items, self._lower, self._upper)
        lower, upper = (np.where(is_held, ends, own) for own in (problem.lower, problem.upper))
        goal = Objective(problem.objective.linear - taken @ problem.matrix)
        weights = sp.vstack([nlp.weights[:-1], sp.csr_array(_on_addends(nlp, taken)[None])], format="csr")
        linear = replace(problem, lower=lower, upper=upper, objective=goal)
        return replace(nlp, linear=linear, weights=weights, origin=(point.v, point.z)), taken

    def coordinate_moves(self) -> Iterator[tuple[int, Vector]]:
        """Each is a variable, and the point with that one moved to where the Lagrangian is least along it."""
        v, room = self._point.v, np.clip(self._room, 0.0, REACH * self._units)
        promises = np.abs(self.costs) * room
        for j in np.argsort(-promises)[:COORDINATES].tolist():
            best, lowest, way = None, -SLIGHT, -np.sign(self.costs) * (np.arange(len(v)) == j)
            for length in LENGTHS[LENGTHS * promises[j] > SLIGHT] * room[j]:
                if (change := self._change(self._point.nlp.at(v + length * way), self.duals)) < lowest:
                    best, lowest = v + length * way, change
            if best is not None:
                yield j, best

    def is_beaten_by(self, other: Point) -> bool:
        """By more than its violation, or the rounding of the terms that have changed, can have bought it."""
        has_moved = other.v != self._point.v
        slope = np.abs(self._gradient * self._point.v) @ has_moved
        misses = self._misses(other)[self._n :]
        return bool(self._change(other, 0 * self.duals) < -SLIGHT - ROUNDING * slope - np.abs(self.duals) @ misses)

    def is_at_pole(self) -> bool:
        """Whether the objective falls so steeply that no double lies between the point and where it has no value, or
        owes its value to the hair by which the point misses its piece.
        """
        misses = self._misses(self._point)
        if np.abs(np.append(self.costs, self.duals)) @ misses > POLE + OWED * abs(self._point.value):
            return True
        columns = self._point.nlp.columns
        is_steep = np.abs(self.costs) * np.spacing(np.abs(self._point.v)) > POLE
        is_steep |= self._point.signs[1][: self._n] & (np.abs(self.costs) >= STEEPEST / 2)
        return bool((is_steep & (self._room > 0))[columns].any())

    def owes_its_value(self) -> bool:
        """Whether a fair share of the objective is bought by misses that the tolerance allows."""
        misses = self._misses(self._point)
        bought = np.abs(np.append(self.costs, self.duals)) @ np.where(misses > ROUGH, misses, 0.0)
        return bool(bought > FAIR * abs(self._point.value))

    def _misses(self, point: Point) -> Vector:
        """By item: how far it lies outside the piece."""
        return np.abs(point.items - np.clip(point.items, self._lower, self._upper))

    def _change(self, other: Point, duals: Vector) -> float:
        """Of the Lagrangian, term by term."""
        point, problem = self._point, self._point.nlp.linear
        assert problem.objective is not None
        linear, weights = problem.objective.linear - duals @ problem.matrix, _on_addends(point.nlp, duals)
        return float(linear @ (other.v - point.v) + weights[weights != 0] @ (other.z - point.z)[weights != 0])


def _on_addends(nlp: NonlinearProblem, duals: Vector) -> Vector:
    """The Lagrangian's weights on the nodes, passed down through all sums, so that no term's change is lost in one."""
    weights = np.append(-duals, 1.0) @ nlp.weights
    for _, nodes, _, _, terms in reversed(nlp.derivatives.tape.groups):
        if terms is not None:
            passed, weights[nodes] = weights[nodes] @ terms, 0.0
            weights += passed
    return weights
