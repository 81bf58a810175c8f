"""What the check on the tangents cannot see: past a bound that was invented, at a pole, and beside a much larger term.

Each of these only suggests points. A claim falls when one of them is a solution, and is better.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pyomo_recr.nonlinear.curved import Curved, Point
from pyomo_recr.nonlinear.equilibria.starts import culprits
from pyomo_recr.problem import Objective, Vector

EDGE = 1e-3  # a variable this near to zero is within the last check's reach of it
CROSSINGS = 6  # of the edges: all at once, and then at random
DOMINANT = 1e-4  # of the largest influence on the objective: whatever has more is held
ON_BOUND = 1e-7  # of an item's size or of 1
REACH = 1e-2  # of a variable's size or of 1: the longest probe
PROBED = 3  # variables
LENGTHS = np.append(0.999, 10 ** -np.arange(0.5, 30, 0.5))  # of the room that a variable has
POLE = 1e-3  # what a variable's last digit is worth only at a pole


def real_domain(point: Point) -> tuple[Vector, Vector]:
    """`Point.domain`, less the bounds at zero beyond which the functions do have values, as (x * x) ** 1.5 has."""
    (lower, upper), (own_lower, own_upper), n = point.domain(), point.curved.linear.relaxation, len(point.v)
    is_edge = ((lower > own_lower) | (upper < own_upper))[:n] & (np.abs(point.v) <= EDGE)
    rng, across = np.random.default_rng(0), -EDGE * point.signs[0][:n]
    for number in range(CROSSINGS if is_edge.any() else 0):
        is_crossed = is_edge & (rng.uniform(size=n) < (0.5 if number else 1))
        beyond = point.curved.at(np.where(is_crossed, across, point.v))
        freed = np.flatnonzero(is_crossed if beyond.has_value else is_crossed & ~culprits(beyond))
        lower[freed], upper[freed] = own_lower[freed], own_upper[freed]
    return lower, upper


def without_dominant(point: Point, duals: Vector, least: float) -> tuple[Curved, Vector] | None:
    """The problem with what dominates the objective held and taken out of it, and the duals that were used for that.

    The objective becomes the Lagrangian of the held rows, measured from this point. None unless what is left has a
    slope of at least so much, and far below what was taken out.
    """
    curved, problem, n = point.curved, point.curved.linear, len(point.v)
    (lower, upper), items, units = point.domain(), point.items, np.maximum(np.abs(point.v), 1.0)
    jacobian = curved.layout.matrix(np.nan_to_num(point.slopes))
    influences = np.abs(np.append(point.reduced_costs(duals) * units, duals * (abs(jacobian) @ units)[:-1]))
    problem.choices.impose(np.arange(len(problem.choices)), problem.choices.gaps(items).argmin(axis=1), lower, upper)
    influences *= np.minimum(items - lower, upper - items) <= ON_BOUND * np.maximum(point.sizes, 1.0)
    influences[:n] += EDGE * np.nan_to_num(np.abs(point.hessian(np.append(-duals, 1.0)).diagonal()) * units**2)
    top = max(influences.max(), EDGE * abs(point.value))
    is_held = influences > DOMINANT * top
    taken = duals * is_held[n:]
    if not least < np.abs(point.reduced_costs(taken) * units)[~is_held[:n]].max(initial=0) < DOMINANT * top:
        return None
    assert problem.objective is not None
    ends = np.clip(items, lower, upper)
    lower, upper = (np.where(is_held, ends, own) for own in (problem.lower, problem.upper))
    goal = Objective(problem.objective.linear - taken @ problem.matrix)
    weights = sp.vstack([curved.weights[:-1], sp.csr_array(_on_addends(curved, taken)[None])], format="csr")
    linear = replace(problem, lower=lower, upper=upper, objective=goal)
    return replace(curved, linear=linear, weights=weights, origin=(point.v, point.z)), taken


def probes(point: Point, duals: Vector, bounds: tuple[Vector, Vector], least: float) -> Iterator[tuple[int, Vector]]:
    """Each is a variable, and the point with that one moved to where the Lagrangian is least along it."""
    curved, v, costs = point.curved, point.v, point.reduced_costs(duals)
    assert curved.linear.objective is not None
    room = np.clip(_room(point, costs, bounds), 0.0, REACH * np.maximum(np.abs(v), 1.0))
    linear, weights = curved.linear.objective.linear - duals @ curved.linear.matrix, _on_addends(curved, duals)
    used, promises = np.flatnonzero(weights), np.abs(costs) * room
    for j in np.argsort(-promises)[:PROBED].tolist():
        best, lowest = None, -least
        for length in LENGTHS[LENGTHS * promises[j] > least] * room[j]:
            trial = curved.at(np.where(np.arange(len(v)) == j, v - np.sign(costs) * length, v))
            if (change := linear @ (trial.v - v) + weights[used] @ (trial.z - point.z)[used]) < lowest:
                best, lowest = trial.v, change
        if best is not None:
            yield j, best


def is_at_pole(point: Point, duals: Vector, bounds: tuple[Vector, Vector]) -> bool:
    """Whether the objective falls so steeply that no double lies between the point and where it has no value."""
    costs = point.reduced_costs(duals)
    is_steep = np.abs(costs) * np.maximum(np.spacing(np.abs(point.v)), 1e-310) > POLE
    return bool(
        (is_steep & (_room(point, costs, bounds) > 0) & np.isin(np.arange(len(costs)), point.curved.columns)).any()
    )


def _room(point: Point, costs: Vector, bounds: tuple[Vector, Vector]) -> Vector:
    """How far each variable can move against its reduced cost."""
    return np.where(costs > 0, point.v - bounds[0][: len(costs)], bounds[1][: len(costs)] - point.v)


def _on_addends(curved: Curved, duals: Vector) -> Vector:
    """The Lagrangian's weights on the nodes, passed down through all sums, so that no term's change is lost in one."""
    weights = np.append(-duals, 1.0) @ curved.weights
    for _, nodes, _, _, terms in reversed(curved.derivatives.tape.groups):
        if terms is not None:
            passed, weights[nodes] = weights[nodes] @ terms, 0.0
            weights += passed
    return weights
