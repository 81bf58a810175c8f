"""The point that came nearest to a solution, for a solve that ends without one."""

import math
from collections.abc import Callable

from pyomo_recr.problem import Vector


class BestTry:
    """That with the fewest violated pairs, and then the least x'w. It is worked out only if it is asked for."""

    def __init__(self) -> None:
        self._score = math.inf, math.inf
        self.point: Callable[[], Vector | None] = lambda: None  # in the scaled problem

    def offer(self, gap: float, violated: int, point: Callable[[], Vector | None]) -> None:
        if math.isfinite(gap) and (violated, gap) < self._score:
            self._score, self.point = (violated, gap), point
