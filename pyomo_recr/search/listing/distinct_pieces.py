"""Lists the pieces as the user sees them, where auxiliary variables make several of one.

A piece's *support* is here the set of the user's own cases that some point of it misses. As in `enumeration.py`, a
piece lies in another exactly when its support does.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pyomo_recr.monitor import Stop
from pyomo_recr.problem import ROUNDING, Mask
from pyomo_recr.reductions.hidden_choices import HiddenChoices
from pyomo_recr.reductions.scaling import Scaling
from pyomo_recr.search.listing.enumeration import Piece, as_bits
from pyomo_recr.search.listing.extent import Extent

SHARE = 0.381966  # of the way; not a round number, so that two pieces do not arrive at the same point
MOST_WAITING = 200  # pieces; beyond that the oldest is listed, so that an endless list still comes out


class Seen(NamedTuple):
    piece: Piece
    integers: bytes
    support: int

    def lies_in(self, other: "Seen") -> bool:
        return self.integers == other.integers and not self.support & ~other.support


class DistinctPieces:
    def __init__(self, choices: HiddenChoices, extent: Extent, scaling: Scaling, tolerance: float) -> None:
        self._choices, self._extent, self._scaling, self._tolerance = choices, extent, scaling, tolerance
        problem = extent.problem
        is_hidden = problem.sizes(choices.hidden.astype(float)) > 0
        self._is_shown = ~is_hidden[problem.choices.item].any(axis=1)
        self._integers = problem.integers[~choices.hidden[problem.integers]]

    def among(self, pieces: Iterable[Piece]) -> Iterator[Piece]:
        """A piece on which another hidden choice would do as well may lie in one that comes later, so it waits."""
        choices, listed, waiting = self._choices, list[Seen](), list[Seen]()
        try:
            for piece, missed in map(self._explore, pieces):
                support = as_bits(np.append(piece.support[self._is_shown], missed))
                seen = Seen(piece, (np.round(piece.point[self._integers]) + 0.0).tobytes(), support)
                if any(map(seen.lies_in, listed + waiting)):
                    continue
                waiting = [other for other in waiting if not other.lies_in(seen)]
                held = np.bincount(choices.group_of_case, ~missed, len(choices.needed))
                if (held <= choices.needed).all():
                    listed.append(seen)
                    yield piece
                    continue
                waiting.append(seen)
                if len(waiting) > MOST_WAITING:
                    listed.append(waiting.pop(0))
                    yield _unsure(listed[-1].piece)
        except Stop:
            yield from (_unsure(seen.piece) for seen in waiting)
            raise
        yield from (seen.piece for seen in waiting)

    def _explore(self, piece: Piece) -> tuple[Piece, Mask]:
        """The cases that the piece misses. Its point moves toward each, away from the pieces that it may touch."""
        choices, scaling, point = self._choices, self._scaling, piece.point
        v = choices.settle(scaling.invert(point))
        floors = (
            -choices.constants - self._tolerance - ROUNDING * (abs(choices.slacks) @ abs(v) + abs(choices.constants))
        )
        missed = np.zeros(len(choices.group_of_case), bool)
        missed[choices.case_of_slack[choices.slacks @ v < floors]] = True
        for slack, case in () if piece.isolated else enumerate(choices.case_of_slack.tolist()):
            if missed[case]:
                continue
            slope = scaling.invert(choices.slacks[[slack]].toarray()[0])
            lowest, is_endless = self._extent.lowest(slope, piece.lower, piece.upper)
            missed[case] = is_endless or (lowest is not None and slope @ lowest < floors[slack])
            if missed[case] and lowest is not None:
                point = point + SHARE * (lowest - point)
        is_solution = scaling.original.residual(scaling.invert(point)) <= self._tolerance
        return piece._replace(point=point) if is_solution else piece, missed


def _unsure(piece: Piece) -> Piece:
    return piece._replace(isolated=None if piece.isolated else piece.isolated)
