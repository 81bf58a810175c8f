"""Points that pass the tolerance only as the limit of a sequence, whose end is no solution."""

import numpy as np

from pyomo_recr.nonlinear.equilibria.equations import Iterate
from pyomo_recr.problem import scatter

POLE = 100  # times the tolerance: a variable that must not be zero is suspect if it has fallen to this
FLAT = 1e-3  # a row is flat if its variables must move by more than this share to mend it
FURTHER = 4.0


def has_collapsed(first: Iterate, last: Iterate, tolerance: float) -> bool:
    """Whether a pair holds only as its variable has all but vanished, where a function has a pole."""
    size, count = POLE * tolerance, first.equations.pairs
    is_pole = first.equations.is_nonzero & (np.abs(last.y) <= np.minimum(size, np.abs(first.y) / POLE))
    return bool((is_pole[:count] & (np.abs(last.F) > size)[:count]).any())


def has_faded(here: Iterate, tolerance: float) -> bool:
    """Whether a row is near zero only as exp(-x) or 1 / x is far out: nothing cancels, and it shrinks further on."""
    equations, y, F, count = here.equations, here.y, here.F, here.equations.pairs
    is_needed = np.arange(len(F)) < equations.count
    is_needed[:count] = np.where(F[:count] > 0, y[:count] - equations.low, equations.high - y[:count]) > tolerance
    is_needed[equations.count :] = ((equations.row_lower > F) | (equations.row_upper < F))[equations.count :]
    is_lone = is_needed & (np.abs(F) > equations.sizes(here) / 2)
    if not is_lone.any():
        return False
    i, j = equations.entry_rows, equations.entry_columns
    is_flat = is_lone & (np.abs(F) > FLAT * scatter(i, np.abs(here.entries) * np.maximum(np.abs(y), 1)[j], len(F)))
    outward = np.unique(j[is_flat[i] & (np.sign(F[i]) * here.entries * y[j] < 0)])
    further = y.copy()
    further[outward] *= FURTHER
    ratios = (equations.at(np.clip(further, equations.lower, equations.upper)).F / F)[is_flat]
    return bool(((ratios >= 0) & (ratios < 0.9)).any())
