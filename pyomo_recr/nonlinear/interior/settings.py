"""The runs of the interior-point method. They differ in the optimum that they find, and in where they fail."""

from typing import NamedTuple


class Settings(NamedTuple):
    """Each product is at most t = max(mu, width * mu^2). A wide start lets the objective choose the pieces."""

    first: float = 0.1  # mu
    last: float = 1e-11
    shrink: float = 0.3  # of mu: a superlinear rule jams on the products
    width: float = 1e5
    push: float = 1e-2  # how far inside its bounds the start is put
    damping: float = 0.1  # times mu: the pull toward a lone bound. With Ipopt's 1e-5, loose variables drift far off.
    patience: int = 60  # steps, after which mu falls all the same
    steps: int = 1000  # in all
    is_cautious: bool = False  # it estimates the first multipliers, and lets the violation grow but little
    is_warm: bool = False  # the start is taken to be near the path


STRONG = Settings()
WEAK = Settings(first=1e-3, width=1e9, damping=1e-4)  # from the same t, for an objective that the barrier would drown
NARROW = Settings(first=1e-2, width=1e3, push=1e-3, is_cautious=True)  # it keeps to the pieces near its start
DEEP = Settings(push=0.3)
ON_PIECE = Settings(first=1e-7, last=1e-17, shrink=0.01, width=0.0, push=1e-5, patience=15, steps=200, is_warm=True)
