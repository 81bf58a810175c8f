"""The point that came nearest to a solution, for a solve that ends without one."""

import math
from collections.abc import Callable

from pyomo_recr.problem import Vector


class BestTry:
    """That with the least sum of scaled violations. It is worked out only if it is asked for."""

    def __init__(self) -> None:
        self.violation = math.inf
        self.point: Callable[[], Vector | None] = lambda: None  # in the scaled problem

    def offer(self, violation: float, point: Callable[[], Vector | None]) -> None:
        if violation < self.violation:
            self.violation, self.point = violation, point
