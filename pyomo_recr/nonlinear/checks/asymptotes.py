"""Points that pass the tolerance only on the way to a limit that is no solution, as 100 / p nears zero at no price.

A variable is *heading* off if Newton's method takes it outward, or toward a pole, and the conditions are met no worse
when it is several times further on, where the same happens again.
"""

from dataclasses import replace

import numpy as np

from pyomo_recr.monitor import Monitor
from pyomo_recr.nonlinear.checks.refinement import Guess, refined
from pyomo_recr.problem import Mask, Vector
from pyomo_recr.result import Heading

FURTHER, NEARER = 4.0, 0.95  # so many times further on, the merit must have fallen to this share
STEP, DRIFT = 1e-5, 0.02  # of a variable: the least Newton step, and the least move in all steps, that count as one
DUST = 1e-6  # a variable below this is not on its way to infinity
ALONG = 0.1  # of the fastest variable's relative change: one that changes by more is heading off with it
SLIGHT = 10  # times the tolerance, or times what may be hidden: such a term is small, but shows
FADED, CLEARLY = 1e-9, 1e3  # a term may be hidden if it is below this, or below so many times a row's rounding
POLE = 100  # times the tolerance: a variable that must not be zero is suspect if it has fallen to this
UNMET = 0.02  # of a condition's own terms
RETREATS = np.array([24.0, 9, 4, 2, 1, 0, -1, -2, -4])  # decades of a variable's size, or of its inverse
BISECTIONS = 10


def heading(first: Guess, last: Guess, monitor: Monitor) -> Heading:
    """For the two ends of a refinement. Rounding hides a term that has faded, so that is brought back into view."""
    if found := _collapsed(last) or ({} if first.is_polished else _confirmed(first, last, monitor)):
        return found
    for start in filter(None, (_retreated(last, way) for way in (1, -1))):
        end = refined(start, monitor)[0]
        if end.point.residual <= last.tolerance and (found := _confirmed(start, end, monitor)):
            return found
    return {}


def _collapsed(guess: Guess) -> Heading:
    """Variables that have all but vanished at a pole, as prices can with no numeraire, and only so meet a condition."""
    point, n = guess.point, len(guess.point.v)
    is_tiny = point.signs[1][:n] & (np.abs(point.v) <= POLE * guess.tolerance)
    if not is_tiny.any():
        return {}
    is_unmet = np.abs(guess.piece.misses(point.items)) > UNMET * guess.sizes
    return _ends(guess, -1.0 * (is_tiny & (is_unmet[:n] | (is_unmet[n:] @ abs(guess.jacobian) > 0))))


def drift(first: Guess, last: Guess) -> Heading:
    """The variables that have grown, whatever the cause."""
    return _ends(last, _rates(first, last.point.v - first.point.v, DRIFT))


def _confirmed(first: Guess, last: Guess, monitor: Monitor) -> Heading:
    """The suspect is on its way by Newton's next step, or else has come far, and left its term faded."""
    rates = _newton_rates(last, STEP) if last.worst else np.zeros(len(last.point.v))
    if not (suspects := rates * _is_nonlinear(last)).any():
        rates = _rates(first, last.point.v - first.point.v, DRIFT)
        suspects = rates * _columns_of(last, _faded_entries(last)) if rates.any() else rates
    if not suspects.any():
        return {}
    j = int(np.abs(suspects).argmax())
    held = np.where(np.arange(len(first.point.items)) == j, first.point.v[j], np.nan)
    if not refined(replace(first, pinned=held), monitor)[0].worst:  # it need not have moved
        return {}
    rates = np.where((np.abs(rates) >= ALONG * abs(rates[j])) & (rates * rates[j] > 0), rates, 0.0)
    return _ends(last, rates) if _goes_on(last, j, np.sign(rates), monitor) else {}


def _goes_on(last: Guess, j: int, ways: Vector, monitor: Monitor) -> bool:
    """Whether it is all the same further on, with variable j held there, and what was tight kept so."""
    start = last.point.nlp.at(last.point.v * FURTHER**ways)
    if not (start.has_value and last.piece.lower[j] <= start.v[j] <= last.piece.upper[j]):
        return False
    pinned = np.where(last.is_tight, np.clip(last.point.items, last.piece.lower, last.piece.upper), np.nan)
    pinned[j] = start.v[j]
    further = refined(replace(last, point=start, pinned=pinned), monitor)[0]
    freed = replace(further, pinned=None)
    fades = _columns_of(freed, _faded_entries(freed) & (_worth(freed) <= _worth(last) + _noise_by_entry(freed)))[j]
    if not further.worst:
        return bool(fades or further.noise[further.is_tight].max() > last.tolerance)
    if not (last.worst and further.merit(last.worst) < NEARER * last.merit(last.worst)):
        return False
    return bool(fades or _newton_rates(freed, STEP / FURTHER**2)[j] * ways[j] > 0)


def _newton_rates(guess: Guess, least: float) -> Vector:
    rates = _rates(guess, guess.step(is_sharp=True), least)
    if (rates * _is_nonlinear(guess)).any():
        return rates
    return _rates(guess, guess.step(is_sharp=True, is_flat=True), least)


def _rates(guess: Guess, change: Vector, least: float) -> Vector:
    """Each variable's relative change if that is outward, or toward a pole at zero, where it is negative."""
    v = guess.point.v
    rates = np.nan_to_num(change / v, posinf=0.0, neginf=0.0)
    is_off = np.where(rates > 0, np.abs(v) > DUST, guess.point.signs[1][: len(v)])
    return np.where(is_off & (np.abs(rates) >= least), np.clip(rates, -1.0, 1.0), 0.0)


def _ends(guess: Guess, rates: Vector) -> Heading:
    order = np.argsort(-np.abs(rates), kind="stable")[: np.count_nonzero(rates)]
    return dict(
        zip(order.tolist(), np.where(rates > 0, np.copysign(np.inf, guess.point.v), 0.0)[order].tolist(), strict=True)
    )


def _is_nonlinear(guess: Guess) -> Mask:
    return np.isin(np.arange(len(guess.point.v)), guess.point.nlp.columns)


def _faded_entries(guess: Guess) -> Mask:
    """Those in tight nonlinear rows that are worth no more than about the tolerance, or their row's rounding."""
    point, columns = guess.point, guess.jacobian.indices
    items = len(point.v) + point.nlp.layout.rows[: len(columns)]
    is_moving = _is_nonlinear(guess) & (point.v != 0) & ~guess.is_tight[: len(point.v)]
    is_slight = _worth(guess) <= np.maximum(SLIGHT * guess.tolerance, CLEARLY * _noise_by_entry(guess))
    return (guess.is_tight & point.nlp.is_nonlinear)[items] & is_moving[columns] & is_slight


def _worth(guess: Guess) -> Vector:
    """For each entry of the Jacobian: the change in its row, if its variable were doubled along the tangent."""
    return np.abs(guess.jacobian.data * guess.point.v[guess.jacobian.indices])


def _noise_by_entry(guess: Guess) -> Vector:
    return guess.noise[len(guess.point.v) :].repeat(np.diff(guess.jacobian.indptr))


def _hidden(guess: Guess) -> float:
    """What a term may be worth and yet be lost in some tight row."""
    return max(FADED, CLEARLY * guess.noise[guess.is_tight].max(initial=0.0))


def _columns_of(guess: Guess, entries: Mask) -> Mask:
    return np.bincount(guess.jacobian.indices[entries], minlength=len(guess.point.v)) > 0


def _retreated(guess: Guess, way: int) -> Guess | None:
    """With each variable of a hidden term moved back until that shows: from infinity if `way` is 1, or from a pole."""
    v, n = guess.point.v, len(guess.point.v)
    is_suspect = np.abs(v) > DUST if way > 0 else guess.point.signs[1][:n]
    entries = _faded_entries(guess) & (_worth(guess) <= _hidden(guess)) & is_suspect[guess.jacobian.indices]
    is_moved, far = _columns_of(guess, entries), way * np.log10(np.abs(v))

    def at(decades: Vector) -> Guess:
        target = np.where(decades < far, np.copysign(10 ** (way * decades), v), v)
        return replace(guess, point=guess.point.nlp.at(np.clip(target, guess.piece.lower[:n], guess.piece.upper[:n])))

    def shows(back: Guess) -> Mask:
        worth = np.where(entries, _worth(back), 0.0)
        return _columns_of(back, worth >= SLIGHT * (_hidden(back) if worth.max() >= SLIGHT * FADED else FADED))

    near = np.full(n, np.inf)
    for decades in RETREATS[far[is_moved].max(initial=-np.inf) > RETREATS]:
        near = np.where(np.isinf(near) & shows(at(np.where(is_moved, decades, np.inf))), decades, near)
    if np.isinf(near).all():
        return None
    beyond = far
    for _ in range(BISECTIONS):
        is_shown = shows(at(middle := (near + beyond) / 2))
        near, beyond = np.where(is_shown, middle, near), np.where(is_shown, beyond, middle)
    return back if (back := at(near)).point.has_value else None
