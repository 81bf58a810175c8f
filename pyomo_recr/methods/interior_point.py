"""Mehrotra's predictor-corrector method (1992) for a square system. It converges if K is monotone, and often if not."""

from collections.abc import Generator, Iterator
from itertools import islice

import numpy as np

from pyomo_recr.methods.central_path import Interior, Newton, Path
from pyomo_recr.methods.folds import round_fold
from pyomo_recr.problem import Mask, Vector

Points = Iterator[tuple[Vector, Vector | None]]

DEPTH, DEEPER = 10.0, 1e3  # of the starts: steps are long only from an s and u above those of the solution
ITERATIONS = 80
BOUNDARY = 0.99  # of the way to the nearest bound
SHORT, SHORT_STEPS = 0.01, 4  # the method has jammed after so many such steps in a row
CRAWL = 6  # or, unless the system is symmetric, after so many steps that have not halved mu
FAIR = 0.1  # a point from which a step of this length is possible is well inside
FIRST_AIM = 1e-2  # with a larger mu, a guess stands still only because the point is far off
SETTLED, LONG = 0.002, 0.3  # a guess has settled if this share of it has changed, and this much of the step is possible
LAST_MU = 1e-22  # even a pair with both sides zero is then met to 1e-11
NEAR = 1e-4  # of the first mu: a jam below this is at a fold, and one above it is due to the start or to infeasibility
FOLDS, FOLD_STEPS = 5, 200


def interior_point(path: Path) -> Points:
    """Yield each point, with an aim for the crossover once the guess at the tight sides has nearly settled.

    On a dense system it gives up at the first jam, as pivoting or splitting then costs less than going on.
    """
    if not len(path.at):
        return
    start = path.start(DEPTH)
    jam = yield from _mehrotra(path, start)
    if jam is None or not path.shifted.is_sparse:
        return
    if jam.mu > NEAR * start.mu:
        jam = yield from _mehrotra(path, path.start(DEEPER))
    if jam is not None and jam.mu <= NEAR * start.mu and not path.shifted.is_symmetric:
        yield from _past_folds(path, jam)


def _past_folds(path: Path, jam: Interior) -> Points:
    for _ in range(FOLDS):
        point = jam
        for point in islice(round_fold(path, jam), FOLD_STEPS):
            yield point.y, None
        if not point.mu < jam.mu / 2 or (next_jam := (yield from _mehrotra(path, point))) is None:
            return
        jam = next_jam


def _mehrotra(path: Path, point: Interior) -> Generator[tuple[Vector, Vector | None], None, Interior | None]:
    """If it jams, returns the last point that was well inside."""
    tight, short, due, inside = np.zeros(len(path.at), bool), 0, FIRST_AIM, point
    mus: list[float] = []
    for _ in range(ITERATIONS):
        newton, mu = Newton(path, point), point.mu
        mus.append(mu)
        affine = newton.toward(0.0)
        length, before = point.reach(affine), tight
        tight = affine.s / point.s < affine.u / point.u  # Tapia's indicator: which of the two is heading for zero
        is_settled = mu < due and np.count_nonzero(tight != before) <= SETTLED * len(tight) and length > LONG
        due = mu / 10 if is_settled else due

        centring = (point.plus(length, affine).mu / mu) ** 3
        step = newton.toward(centring * mu - affine.s * affine.u)
        del newton  # frees the factors before the crossover makes its own
        length = point.reach(step)
        inside, short = point if length > FAIR else inside, short + 1 if length < SHORT else 0
        point = point.plus(BOUNDARY * length, step)
        if mu < LAST_MU:
            return None
        crawls = not path.shifted.is_symmetric and len(mus) >= CRAWL and point.mu > mus[-CRAWL] / 2
        if short == SHORT_STEPS or crawls or not np.isfinite(point.y).all():
            return inside
        yield point.y, _aim(path, point.y, tight) if is_settled else None
    return inside


def _aim(path: Path, y: Vector, tight: Mask) -> Vector:
    low, high = path.system.box
    aim = np.clip(y, np.nextafter(low, np.inf), np.nextafter(high, -np.inf))
    aim[path.at[tight]] = path.bound[tight]
    return aim[: path.system.pairs]
