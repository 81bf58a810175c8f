"""The filter line search: section 2.3 of Waechter and Biegler (2006), with their constants.

Theta is the violation of the constraints, and phi the barrier objective.
"""

import numpy as np

from pyomo_recr.linalg.sums import EPS
from pyomo_recr.nonlinear.interior.barrier_problem import Iterate
from pyomo_recr.problem import Vector

GAMMA_THETA, GAMMA_PHI, GAMMA_ALPHA = 1e-5, 1e-8, 0.05
S_THETA, S_PHI, ETA = 1.1, 2.3, 1e-8
SMALL, LARGE, CAUTIOUS = 1e-4, 1e4, 10.0  # theta_min, and two choices of theta_max, for the violation at the start
SHORTEST = 1e-12  # length: (23) gives none where theta is zero


class Filter:
    """For one barrier problem, with this mu and t. `scale` is the violation at the very start, or 1."""

    def __init__(self, mu: float, level: float, scale: float, is_cautious: bool) -> None:
        self._mu, self._level, self._small = mu, level, SMALL * scale
        self._entries = [((CAUTIOUS if is_cautious else LARGE) * scale, -np.inf)]

    def measure(self, here: Iterate) -> tuple[float, float]:
        return float(np.abs(here.constraints(self._level)).sum()), here.barrier(self._mu)

    def accepts(self, theta: float, phi: float) -> bool:
        return bool(np.isfinite(theta + phi)) and all(theta < a or phi < b for a, b in self._entries)

    def add(self, theta: float, phi: float) -> None:
        """(22)."""
        self._entries.append(((1 - GAMMA_THETA) * theta, phi - GAMMA_PHI * theta))

    def search(self, here: Iterate, dx: Vector, slope: float, longest: float) -> tuple[Iterate, float] | None:
        """Step A-5: the first acceptable point, and the length of its step. `slope` is that of phi along dx."""
        (theta, phi), length, switch = self.measure(here), longest, np.inf
        if slope < 0 and theta <= self._small:
            switch = np.float64(theta) ** S_THETA / np.float64(-slope) ** S_PHI  # (19): longer steps must lower phi
        shortest = GAMMA_ALPHA * min(GAMMA_THETA, GAMMA_PHI * theta / -slope if slope < 0 else 1.0, switch)  # (23)
        while length > 0 and (length == longest or length >= max(shortest, SHORTEST)):
            trial = here.moved(length * dx, self._level)
            new_theta, new_phi = self.measure(trial)
            gain = phi - new_phi + 10 * EPS * abs(phi)
            if self.accepts(new_theta, new_phi):
                if length > switch and gain >= -ETA * length * slope:  # (20)
                    return trial, length
                if length <= switch and (new_theta <= (1 - GAMMA_THETA) * theta or gain >= GAMMA_PHI * theta):  # (18)
                    self.add(theta, phi)
                    return trial, length
            length /= 2
        return None


def to_boundary(values: Vector, changes: Vector, mu: float) -> float:
    """(15): the longest step, up to 1, that leaves a share of each positive value."""
    tau = max(0.99, 1 - mu)
    return float(tau / max(tau, (-changes / values).max(initial=0.0)))
