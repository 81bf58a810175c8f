"""An agent's own problem, solved apart with all else fixed. It uses none of the derived conditions."""

from dataclasses import replace
from math import copysign, inf, isfinite
from time import perf_counter
from typing import NamedTuple

import numpy as np

from pyomo_recr.agents.players import Player, Players
from pyomo_recr.agents.snapshot import changed
from pyomo_recr.options import Options
from pyomo_recr.plugin.one_solve import solve_parts
from pyomo_recr.plugin.reading.active_components import Parts
from pyomo_recr.plugin.reading.variables import value_or_nan
from pyomo_recr.problem import Vector
from pyomo_recr.result import Status

SETTLED = Status.SOLVED, Status.LOCALLY_OPTIMAL
NEAR_AN_END = 0.1  # of a range: where the other starts of a local solve lie
SCANNED = 10  # variables that are also moved alone, in the search for a far start
STEPS = np.outer([1, -1], np.geomspace(1e-2, 1e8, 31)).ravel()  # three for each power of ten


class Response(NamedTuple):
    """The agent's objective at the solution, the best that was found, and how that solve ended."""

    value: float
    best: float
    sense: int
    status: Status

    @property
    def gain(self) -> float:
        return max(0.0, self.sense * (self.value - self.best))


def best_response(game: Players, player: Player, values: dict[int, float], options: Options) -> Response:
    conditions, began = player.conditions, perf_counter()
    own, statements, sense = conditions.variables, conditions.statements, conditions.sense
    parts = replace(statements.parts, constraints=[row.component for row in conditions.rows[:-1]], variables=own)
    point, (lower, upper) = (
        np.array([values[id(v)] for v in own]),
        np.reshape(list(map(game.snapshot.bounds, own)), (-1, 2)).T,
    )
    radius = 1 + 2 * np.abs(point).max(initial=0.0)
    low, high = np.where(np.isfinite(lower), lower, point - radius), np.where(np.isfinite(upper), upper, point + radius)

    def solved(**settings: Vector) -> Response:
        changes = (
            (v, name, x) for name, own_values in settings.items() for v, x in zip(own, own_values.tolist(), strict=True)
        )
        with changed(changes):
            return _solved(parts, value, sense, options.less(perf_counter() - began))

    with game.snapshot.restored([statements], values, set(map(id, own))):
        value = value_or_nan(parts.objectives[0])
        found = solved()
        if found.status not in SETTLED:  # where a margin is zero, its rounding can seem to pay without end
            boxed = solved(_lb=low, _ub=high)
            is_rounding = boxed.gain <= options.tolerance * np.abs(high - low).sum()
            found = boxed if boxed.status in SETTLED and is_rounding else found
        if player.undecided and found.status is not Status.SOLVED:
            starts = [low + share * (high - low) for share in (NEAR_AN_END, 1 - NEAR_AN_END)]
            for start in starts + _best_far_off(parts, point, lower, upper, sense):
                other = solved(_value=start)
                found = other if other.gain > found.gain else found
    return found


def _best_far_off(parts: Parts, point: Vector, lower: Vector, upper: Vector, sense: int) -> list[Vector]:
    """A point with a better objective, if steps of every size find one. It need not meet the constraints."""
    ways = np.vstack([np.ones(len(point)), np.eye(min(len(point), SCANNED), len(point))])
    tried, costs = [point, *(np.clip(point + step * way, lower, upper) for way in ways for step in STEPS)], []
    for each in tried:
        with changed((variable, "_value", x) for variable, x in zip(parts.variables, each.tolist(), strict=True)):
            costs.append(sense * value_or_nan(parts.objectives[0]))
    best = int(np.argmin(np.nan_to_num(costs, nan=inf)))
    return [tried[best]] if best else []


def _solved(parts: Parts, value: float, sense: int, options: Options) -> Response:
    reading, outcome = solve_parts(parts, options, warmstart=True)
    best = value if outcome.point is None else reading.objective_value(outcome.point)
    if outcome.status is Status.UNBOUNDED:
        best = copysign(inf, -sense)
    is_better = sense * best < sense * value or not isfinite(value)
    return Response(value, best if is_better else value, sense, outcome.status)
