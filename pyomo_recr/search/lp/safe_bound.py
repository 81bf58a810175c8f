"""The one rule for a safe bound on an objective. Every node that is pruned by value is pruned on this.

Let f(v) = c'v + v'Hv / 2 with H semidefinite. For any p, (v - p)'H(v - p) >= 0, so

    f(v) >= (c + Hp)'v - p'Hp / 2.

For any multipliers y on the rows, and the reduced costs d = c + Hp - A'y, that is

    f(v) >= d'v + y'(Av) - p'Hp / 2.

Each item v[j] or (Av)[i] thus has a weight, d[j] or y[i]. Charging every weight over its item's whole range, at the
end that makes the product least, gives a bound. It holds whatever y and p are, so no sub-solver is trusted. If a weight
points to an infinite end there is no bound, until `polish.py` has corrected y and p.

There is one exception, as floating point cannot make a sum exactly zero: d[j] counts as zero when it is within FEW_EPS
of its own terms, |c[j]| + |H[j]|'|p| + |A[j]|'|y|. A change in the last digits of column j would make it zero. No
tolerance and no scale of the whole problem enters, and p cannot inflate the terms: see `Curvature`.

All of it is in doubles. Each d[j] is a compensated sum, right to EPS times its terms; each charge is rounded once, and
so is their sum. That is at most 2 EPS times each weight's terms times its end, and FEW_EPS times that is deducted.
"""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.problem import Vector
from pyomo_recr.search.lp.program import Program


@dataclass(frozen=True, eq=False)
class SafeBound:
    """No point of the program is below `value`, from which the `rounding` of its own sum has been taken already."""

    value: float
    rounding: float
    weights: Vector  # on the items, with those that count as zero set to zero
    p: Vector


def safe_bound(program: Program, y: Vector, p: Vector, items: Vector) -> SafeBound:
    """The point's `items` only say where to charge a reduced cost that counts as zero."""
    d, terms = program.operators.slopes.at(np.concatenate([y, p]), program.cost)
    weights = np.concatenate([np.where(np.abs(d) <= FEW_EPS * terms, 0.0, d), y])
    ends = np.where(weights == 0, items, program.ends(weights))
    square, square_terms = program.half_square(p)
    charges = np.concatenate([d, y]) * ends
    rounding = FEW_EPS * float(np.concatenate([terms, np.abs(y)]) @ np.abs(ends) + square_terms)
    value = _total(charges) - square - rounding
    return SafeBound(value, rounding, weights, p) if np.isfinite(value) else SafeBound(-np.inf, 0.0, weights, p)


def _total(charges: Vector) -> float:
    return math.fsum(charges[charges != 0].tolist()) if np.isfinite(np.abs(charges).sum()) else -math.inf
