"""What is known of a node's relaxation, after the checks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from pyomo_recr.linalg.sums import EPS
from pyomo_recr.problem import Vector
from pyomo_recr.proof import Leaf
from pyomo_recr.search.lp.safe_bound import SafeBound

CREDIT = 1.5  # times a bound's rounding: enough to cover that of the incumbent's value too


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A leaf if the relaxation is infeasible; a point's items if not; neither if nothing could be confirmed.

    `bound` is proved, and has had its `rounding` taken off. `weights` are the multipliers of the items, and `rates`
    their rates along an endless descent. To rounding, the point is `feasible`, or is even the optimum and so `exact`.
    `misses` say how far each envelope is below its product or kink, times its weight. The bound comes from the
    `source`, which a goal that proves it turns into a `reason`.
    """

    leaf: Leaf | None = None
    items: Vector | None = None
    value: float = -np.inf
    bound: float = -np.inf
    rounding: float = 0.0
    weights: Vector | None = None
    rates: Vector | None = None
    feasible: bool = False
    exact: bool = False
    misses: Vector | None = None
    source: SafeBound | None = None
    reason: Leaf | None = None

    @property
    def is_empty(self) -> bool:
        return bool(self.leaf) or self.bound == np.inf

    @property
    def level(self) -> float:
        """What closes a node. No point beats an exact optimum by more than rounding, so that much is given back."""
        return max(self.bound, self.value + CREDIT * self.rounding) if self.exact else self.bound

    def plus(self, constant: float) -> "Relaxed":
        if not constant or self.is_empty:
            return self
        rounding = EPS * abs(self.value + constant) if self.bound > -np.inf else 0.0
        value, bound = self.value + constant, self.bound + constant - rounding
        return replace(self, value=value, bound=bound, rounding=self.rounding + rounding)

    def blurred(self, rounding: float) -> "Relaxed":
        """With this much more rounding."""
        return replace(self, bound=self.bound - rounding, rounding=self.rounding + rounding)

    def joined(self, earlier: "Relaxed") -> "Relaxed":
        """The better point of two answers to one question, with the better bound."""
        better = self if earlier.weights is None or self._rank >= earlier._rank else earlier
        surer = max(self, earlier, key=attrgetter("bound"))
        return better if better.bound == surer.bound else replace(better, bound=surer.bound, source=surer.source)

    @property
    def _rank(self) -> tuple[bool, bool, float]:
        return self.exact, self.feasible, -self.value if self.feasible else self.bound


EMPTY = Relaxed(value=np.inf, bound=np.inf)
"""A node that holds no exact solution, or none as good as the incumbent, for a reason that makes no leaf."""

Enough = Callable[[Relaxed], bool]
"""Whether an answer with a point needs no more work."""

is_feasible: Enough = attrgetter("feasible")
is_exact: Enough = attrgetter("exact")


def any_point(found: Relaxed) -> bool:
    return True
