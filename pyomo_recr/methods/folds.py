"""Follows the central path round a fold, by pseudo-arclength continuation (Keller, 1977).

If a system is not monotone, mu may have to rise along the path before it falls again, and Newton's steps toward a
smaller mu jam there. Here the path is that through the first point, on which its products and residuals all shrink by
one share. Lengths are those of the relative changes in s and u.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_recr.methods.central_path import Interior, Newton, Path, Residuals
from pyomo_recr.problem import Vector

STRIDE = 0.7  # the largest relative change in a step: below 1, so that the point stays inside
PAST = 0.3  # the share at which the fold is taken to be behind
LOST = 1e6  # and that at which the path is taken to lead back to its start


def round_fold(path: Path, point: Interior) -> Iterator[Interior]:
    products, residuals, share = point.s * point.u, path.residuals(point), 1.0
    heading: Vector | None = None
    while PAST < share < LOST:
        newton = Newton(path, point)
        back = newton.toward(share * products, Residuals(share * residuals.rows, share * residuals.slacks))
        tangent = newton.toward(0.0).plus(-1.0, back)  # a whole one would bring the share to zero
        rates = _relative(point, tangent)
        heading = rates if heading is None else heading

        along = -float(_relative(point, back) @ heading / (rates @ heading))  # the corrector is normal to the heading
        step = back.plus(along, tangent)
        distance = np.abs(_relative(point, step)).max()
        if distance > STRIDE:
            point, along = point.plus(STRIDE / distance, step), along * STRIDE / distance
        else:
            onward = np.sign(rates @ heading) * (STRIDE - distance) / np.abs(rates).max()
            point, along, heading = point.plus(1.0, step.plus(onward, tangent)), along + onward, onward * rates
        share *= 1 - along
        yield point


def _relative(point: Interior, step: Interior) -> Vector:
    return np.append(step.s / point.s, step.u / point.u)
