"""Scaling by the derivatives at the start, as in section 3.8 of Waechter and Biegler (2006).

They only scale down what is steep. What is flat is scaled up here too: the barrier would drown a flat objective, and
the shifts in the step would freeze a variable on which all depends but faintly.
"""

import numpy as np

from pyomo_recr.nonlinear.problem import Point
from pyomo_recr.problem import Indices, Mask, Vector

STEEPEST, LARGEST = 100.0, 100.0  # no scaled slope exceeds the first, and no scaled variable the second
FLAT = 1e-2  # an objective whose slopes and bends are all below this is scaled up to it
FAINT = 1e-3  # and so is a variable, on a warm start: at a cold one, many are faint only by chance
MOST_STRETCH = 1e10  # a variable that would need more has no influence but for rounding
LEAST_SCALE = 1e-14


def find_scales(start: Point, can_move: Mask, is_warm: bool) -> tuple[Vector, Vector]:
    """The variables' units, and the factors on the rows and then on the objective."""
    nlp, layout = start.nlp, start.nlp.layout
    (i, j), units = nlp.hessian_places, np.maximum(np.abs(start.v) / LARGEST, 1.0) * can_move
    slopes = np.abs(finite(start.jacobian)) * units[layout.columns]
    bends = np.abs(finite(start.hessian_entries(np.append(np.zeros(nlp.linear.m), 1.0)))) * units[i] * units[j]

    steepest = _largest(layout.rows, slopes, nlp.linear.m + 1)
    scales = np.clip(STEEPEST / steepest, LEAST_SCALE, 1.0)
    if 0 < (size := bends.max(initial=steepest[-1])) < FLAT:
        scales[-1] = min(FLAT / size, 1 / LEAST_SCALE)

    if is_warm:
        units = units * _stretches(start, units, slopes * scales[layout.rows], scales)
    return np.where(can_move, units, 1.0), scales


def _stretches(start: Point, units: Vector, slopes: Vector, scales: Vector) -> Vector:
    """A variable at the top of a sine has no slope, but is not faint. Uneven weights keep the bends from cancelling."""
    (i, j), weights = start.nlp.hessian_places, scales * np.random.default_rng(0).uniform(0.5, 1.5, len(scales))
    bends = np.abs(finite(start.hessian_entries(weights))) * units[i] * units[j]
    bends = np.where(i == j, np.sqrt(bends), bends)
    variables = np.concatenate([start.nlp.layout.columns, i, j])
    influences = _largest(variables, np.concatenate([slopes, bends, bends]), len(units))
    return np.where(influences > FAINT / MOST_STRETCH, np.maximum(FAINT / influences, 1.0), 1.0)


def finite(entries: Vector) -> Vector:
    """The iterates keep off the bounds, so only a variable that is held on one can cause a slope with no value."""
    return entries if np.isfinite(entries.sum()) else np.nan_to_num(entries, nan=0.0, posinf=0.0, neginf=0.0)


def _largest(at: Indices, sizes: Vector, count: int) -> Vector:
    largest = np.zeros(count)
    np.maximum.at(largest, at, sizes)
    return largest
