"""What each way of writing `complements(a, b)` means.

- One bound on each side: both inequalities hold, and one of them is tight.
- A range against a free expression f: f >= 0 at the lower end, f <= 0 at the upper end, and f = 0 between.
  An end may be infinite. If both are, this is the equation f = 0.
- An equation: it holds, and the other side is ignored, as it is throughout Pyomo.
- A side that Python has evaluated to True: the other side holds. Whether it must also be tight is undecided.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from pyomo_recr.plugin.reading.active_components import Parts
from pyomo_recr.plugin.reading.expression_table import Table
from pyomo_recr.plugin.reading.linear_terms import EQUATION, FALSE, FREE, RANGE, TRUE
from pyomo_recr.problem import Indices, Mask, Pairs, Vector

LOSSY = (
    "one side is an equation, so the other side is ignored, its bound included, as everywhere in Pyomo. For the GAMS "
    "meaning of an equation f == 0 matched with x >= 0, write complements(x >= 0, f >= 0). To keep both the equation "
    "and the bound, use two Constraints."
)
UNDECIDED = (
    "Python has evaluated one side to True, so it is unknown whether that side is tight or slack. The other side is "
    "held tight, which is right in both cases. To settle it, keep a variable in the side, as in 0 * x + 3 >= 0."
)
EVALUATED = (
    "has a side that Python has evaluated to True, so it is unknown whether that side is tight or slack. "
    "Keep a variable or a mutable Param in it, as in 0 * x + 3 >= 0."
)


@dataclass(frozen=True, eq=False)
class Shapes:
    """The pairs sorted by meaning. Entries are rows of the table.

    `first` and `second` are the sides of the true pairs, and `ranged` marks those whose second side is free.
    Every other pair is one plain row, in `plain`. Of those, the `zeroed` are free sides that must be zero,
    the `lossy` have a bound on the side that is ignored, and the `undecided` are opposite a True.
    """

    first: Indices
    second: Indices
    ranged: Mask
    plain: Indices
    zeroed: Indices
    lossy: Indices
    undecided: Indices


def find_shapes(kind: Indices, lower: Vector, upper: Vector, parts: Parts, bare: Mask) -> Shapes:
    """From a `Table`'s arrays. `bare` marks the rows that are a single variable, which make the better first side."""
    a = len(parts.constraints) + 2 * np.arange(len(parts.pairs))
    b, bounds = a + 1, np.isfinite(lower).astype(int) + np.isfinite(upper)

    equation = (kind[a] == EQUATION) | (kind[b] == EQUATION)
    plain = equation | (kind[a] == FALSE) | (kind[b] == FALSE)
    b_holds = np.where(equation, kind[a] != EQUATION, kind[a] != FALSE)
    a_ranged = (kind[a] == RANGE) & ((kind[b] == FREE) | ((bounds[a] == 2) & (bounds[b] == 0)))
    b_ranged = (kind[b] == RANGE) & ((kind[a] == FREE) | ((bounds[b] == 2) & (bounds[a] == 0)))
    ranged = a_ranged | b_ranged
    undecided = ~plain & ((kind[a] == TRUE) | (kind[b] == TRUE))
    if undecided.any():
        other = np.where(kind[a] == TRUE, b, a)
        hopeless = undecided & (kind[other] != FREE) & (bounds[other] != 1)
        if hopeless.any():
            raise parts.refusal(int(a[np.argmax(hopeless)]), EVALUATED)
        plain, b_holds = plain | undecided, np.where(undecided, other == b, b_holds)
    wrong = ~(plain | ranged | ((bounds[a] == 1) & (bounds[b] == 1)))
    if wrong.any():
        row = int(a[np.argmax(wrong)])
        raise parts.refusal(
            row,
            f"must have exactly two finite bounds, but has {bounds[row] + bounds[row + 1]}. Put one on each side, "
            "as in complements(x >= 0, f >= 0), or two on one side, as in complements(inequality(0, x, 1), f). "
            "A variable's own bounds do not count.",
        )

    swap = np.where(plain, b_holds, np.where(ranged, b_ranged, bare[b] & ~bare[a]))
    first, second = a + swap, b - swap
    zeroed = ~plain & (bounds[first] == 0)
    true = ~(plain | zeroed)
    lossy = first[equation & (bounds[second] > 0)]
    rows = np.append(first[plain], second[zeroed])
    return Shapes(first[true], second[true], ranged[true], rows, second[zeroed], lossy, first[undecided])


def check_unscaled(table: Table, parts: Parts) -> None:
    """'core.scale_model' changes the units of variables, but not in pairs and Disjuncts. That is harmless only in a
    row whose bounds are zero, and whose terms all have the same positive factor.
    """
    first = len(parts.constraints)
    conditional = [row for row, constraint in enumerate(parts.constraints) if id(constraint) in parts.scopes]
    nonlinear = table.nonlinear()
    for factors, row in product(parts.scalings, [*conditional, *range(first, first + 2 * len(parts.pairs))]):
        variables = table.variables_of(row)
        found = {factors.get(v, factors.get(v.parent_component(), 1)) for v in variables}
        ends = np.array([table.lower[row], table.upper[row]])
        offsets = ends[np.isfinite(ends)] - table.constant[row] if np.isfinite(ends).any() else table.constant[row]
        homogeneous = row not in nonlinear and not offsets.any() and not any(variable.fixed for variable in variables)
        may_be_scaled = found - {1} or (row in nonlinear and not variables)
        if may_be_scaled and not (len(found) == 1 and min(found) > 0 and homogeneous):
            raise parts.refusal(
                row,
                "was left in the old units by 'core.scale_model', which knows neither pairs nor Disjuncts. "
                "Solve the model without that transformation: recr scales it by itself.",
            )


def build_pairs(shapes: Shapes, item: Indices, slope: Vector, constant: Vector, lower: Vector, upper: Vector) -> Pairs:
    """Row i of the table is slope[i] * items[item[i]] + constant[i], and `lower` and `upper` bound its item."""
    a, b = shapes.first, shapes.second
    a_above, b_above = np.isfinite(lower[a]), np.isfinite(lower[b])
    sign = np.where(shapes.ranged, slope[a] * slope[b], np.where(a_above == b_above, 1.0, -1.0))
    offset = np.where(shapes.ranged, -slope[b] * constant[b], np.where(b_above, lower[b], upper[b]))
    return Pairs(item[a], lower[a], upper[a], item[b], sign, offset + 0.0)
