"""A pair as a choice between cases, and the pair that such cases spell, as 'mpec.simple_disjunction' writes them."""

from collections.abc import Iterator, Sequence
from itertools import permutations
from math import inf

from pyomo_recr.plugin.translating.affine import Affine
from pyomo_recr.plugin.translating.auxiliaries import Gap, Origin
from pyomo_recr.plugin.translating.draft import Draft, Pair
from pyomo_recr.plugin.translating.either import folded

Cases = Sequence[Sequence[Affine]]


def cases_of(pair: Pair) -> Cases:
    """With f = 0, and then at each end."""
    gaps, ends = [], []
    if pair.lower > -inf:
        gaps.append(pair.a - pair.lower)
        ends.append([gaps[-1], -gaps[-1], pair.f])
    if pair.upper < inf:
        gaps.append(-pair.a + pair.upper)
        ends.append([gaps[-1], -gaps[-1], -pair.f])
    return [[*gaps, pair.f, -pair.f], *ends]


def as_pair(draft: Draft, cases: Sequence[Sequence[Gap]], origin: Origin) -> Pair | None:
    """The solver's methods know a pair, and find its solution far sooner than a search through slacks."""
    written = [[gap.affine for gap in case] for case in cases]
    for pair in _guesses(written, origin):
        if any(all(map(_is_same, cases_of(pair), order)) for order in permutations(written)):
            grounds = folded(draft, [gap for case in cases for gap in case])
            return pair._replace(origin=origin._replace(grounds=tuple(grounds)))
    return None


def _guesses(cases: Cases, origin: Origin) -> Iterator[Pair]:
    """From the case with f = 0. It has a gap for each end, and two for f."""
    for case in (case for case in cases if len(cases) in (2, 3) and len(case) == len(cases) + 1):
        equated = [gap for gap in case if gap.terms and -gap in case]
        ends = [gap for gap in case if gap not in equated]
        for f in equated if len(ends) == len(cases) - 1 else ():
            if len(ends) == 1:
                yield Pair(ends[0], f, origin)
            elif not (ends[0] + ends[1]).terms and ends[0].constant + ends[1].constant >= 0:
                yield Pair(Affine(ends[0].terms), f, origin, -ends[0].constant, ends[1].constant)


def _is_same(these: Sequence[Affine], those: Sequence[Affine]) -> bool:
    """In the same units too, as the tolerance is in those."""
    return all(gap in those for gap in these) and all(gap in these for gap in those)
