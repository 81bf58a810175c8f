"""A leaf of a document, as the verifier reads it: by how much it holds, and what each bound is worth to it."""

from fractions import Fraction
from typing import Any

from pyomo_recr.certificates.verifier import UNIT, Record, Rows, Sum, least, widened


class Leaves:
    """For a leaf of degree one, amounts are in the units of its identity; for a sum's, in those of its function."""

    def __init__(self, document: Record, rows: Rows, sums: list[Sum]) -> None:
        self.tolerance, self.rows, self.sums = float(document["tolerance"]), rows, sums
        self._relied = list(map(_relied_on, sums))

    def floor(self, leaf: Record, lower: Any, upper: Any) -> Fraction | None:
        """A contradiction if it is positive. With the objective in the leaf's sum, it bounds the objective instead."""
        if "sum" not in leaf:
            total = least(self.rows.identity(leaf), lower, upper, self.tolerance)
            return None if total is None else Fraction(total, UNIT)
        floor = self.sums[leaf["sum"]].floor(leaf, lower, upper)
        return None if floor is None else floor / (self.sums[leaf["sum"]].objective or 1)

    def multipliers(self, leaf: Record, lower: Any, upper: Any) -> tuple[list[tuple[int, Any]], int]:
        """(item, c), where c > 0 for a lower bound, and a divisor. The floor falls by at most |c| over the divisor
        for each unit that the bound gives way, unless the leaf `relies` on it.
        """
        if "sum" not in leaf:
            return self.rows.identity(leaf), 1
        own = self.sums[leaf["sum"]]
        _, linear, squared = own.polynomial(leaf)
        slopes: dict[int, Any] = dict(linear)
        for j, r in squared.items():
            low, high = widened(lower[j], upper[j], self.tolerance)
            slopes[j] = linear[j] + 2 * r * min(max(-linear[j] / (2 * r), low), high) if r > 0 else 0
        divisor = int(leaf["weight"], 16) * self.rows.scale**2 * (own.objective or 1)
        return [(item, c) for item, c in slopes.items() if c], divisor

    def relies(self, leaf: Record) -> set[tuple[int, int]]:
        """The bounds (item, end) that a sum needs as they are: those in its products, and under a concave rest."""
        return self._relied[leaf["sum"]] if "sum" in leaf else set()


def _relied_on(own: Sum) -> set[tuple[int, int]]:
    concave = {(j, end) for j, r in own.diagonal.items() if r < 0 for end in (0, 1)}
    return concave | {(item, int(direction > 0)) for item, direction, _ in own.assumed}
