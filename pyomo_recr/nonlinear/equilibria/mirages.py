"""Points that pass the tolerance only as the limit of a sequence, whose end is no solution."""

import numpy as np

from pyomo_recr.nonlinear.equilibria.equations import Iterate
from pyomo_recr.nonlinear.equilibria.merit import Units
from pyomo_recr.problem import Mask, scatter

POLE = 100  # times the tolerance: a variable that must not be zero is suspect if it has fallen to this
UNMET = 0.02  # of a row's own terms
FLAT = 1e-3  # a row is flat if its variables must move by more than this share to mend it
FURTHER = 4.0


def is_mirage(here: Iterate, tolerance: float) -> bool:
    return _has_collapsed(here, tolerance) or _has_faded(here, tolerance)


def _has_collapsed(here: Iterate, tolerance: float) -> bool:
    """Whether a row is met only as its variables have all but vanished at a pole, as prices can with no numeraire."""
    equations = here.equations
    is_suspect = equations.is_nonzero & (np.abs(here.y) <= POLE * tolerance)
    if not is_suspect.any():
        return False
    rows = np.append(
        equations.entry_rows[is_suspect[equations.entry_columns]], np.flatnonzero(is_suspect[: equations.pairs])
    )
    return bool(np.abs(Units.at(here).residuals(here)[0][rows]).max(initial=0.0) > UNMET)


def _has_faded(here: Iterate, tolerance: float) -> bool:
    """Whether a row is near zero only as exp(-x) or 1 / x is far out: nothing cancels, and it shrinks further on."""
    equations, y, F = here.equations, here.y, here.F
    is_lone = _must_be_zero(here, tolerance) & (np.abs(F) >= equations.sizes(here) / 2)
    if not is_lone.any():
        return False
    i, j = equations.entry_rows, equations.entry_columns
    rates = scatter(i, np.abs(here.entries) * np.maximum(np.abs(y), 1)[j], len(F))
    if (is_lone & (rates == 0)).any() and equations.curved.derivatives.tape.underflows(here.point.z):
        return True
    is_flat = is_lone & (np.abs(F) > FLAT * rates)
    outward = np.unique(j[is_flat[i] & (np.sign(F[i]) * here.entries * y[j] < 0)])
    further = y.copy()
    further[outward] *= FURTHER
    ratios = (equations.at(np.clip(further, equations.lower, equations.upper)).F / F)[is_flat]
    return bool(((ratios >= 0) & (ratios < 0.9)).any())


def _must_be_zero(here: Iterate, tolerance: float) -> Mask:
    """The equations, the pairs whose variable does not excuse their row, and other rows at or past a bound of zero."""
    equations, F = here.equations, here.F
    lower, upper, y, f = equations.row_lower, equations.row_upper, here.y[: equations.pairs], F[: equations.pairs]
    found = ((lower == 0) & (F <= 0)) | ((upper == 0) & (F >= 0)) | (np.arange(len(F)) < equations.count)
    is_excused = ((f >= 0) & (y - equations.low <= tolerance)) | ((f <= 0) & (equations.high - y <= tolerance))
    found[: equations.pairs] = ~is_excused
    return found
