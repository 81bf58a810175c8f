"""A pair as a choice between cases, and the pair that such cases spell, as 'mpec.simple_disjunction' writes them."""

from collections.abc import Iterator, Sequence
from itertools import permutations
from math import inf

from pyomo_recr.plugin.translating.affine import Affine
from pyomo_recr.plugin.translating.auxiliaries import Gap, Origin
from pyomo_recr.plugin.translating.builder import Builder, Pair
from pyomo_recr.plugin.translating.either import folded

Cases = Sequence[Sequence[Affine]]


def cases_of(pair: Pair) -> Cases:
    """With f = 0, and then at each end."""
    surpluses, ends = [], []
    if pair.lower > -inf:
        surpluses.append(pair.a - pair.lower)
        ends.append([surpluses[-1], -surpluses[-1], pair.f])
    if pair.upper < inf:
        surpluses.append(-pair.a + pair.upper)
        ends.append([surpluses[-1], -surpluses[-1], -pair.f])
    return [[*surpluses, pair.f, -pair.f], *ends]


def as_pair(builder: Builder, cases: Sequence[Sequence[Gap]], origin: Origin) -> Pair | None:
    """The solver's methods know a pair, and find its solution far sooner than a search through slacks."""
    written = [[surplus.affine for surplus in case] for case in cases]
    for pair in _guesses(written, origin):
        if any(all(map(_is_same, cases_of(pair), order)) for order in permutations(written)):
            grounds = folded(builder, [surplus for case in cases for surplus in case])
            return pair._replace(origin=origin._replace(grounds=tuple(grounds)))
    return None


def _guesses(cases: Cases, origin: Origin) -> Iterator[Pair]:
    """From the case with f = 0. It has a surplus for each end, and two for f."""
    for case in (case for case in cases if len(cases) in (2, 3) and len(case) == len(cases) + 1):
        equated = [surplus for surplus in case if surplus.terms and -surplus in case]
        ends = [surplus for surplus in case if surplus not in equated]
        for f in equated if len(ends) == len(cases) - 1 else ():
            if len(ends) == 1:
                yield Pair(ends[0], f, origin)
            elif not (ends[0] + ends[1]).terms and ends[0].constant + ends[1].constant >= 0:
                yield Pair(Affine(ends[0].terms), f, origin, -ends[0].constant, ends[1].constant)


def _is_same(these: Sequence[Affine], those: Sequence[Affine]) -> bool:
    """In the same units too, as the tolerance is in those."""
    return all(surplus in those for surplus in these) and all(surplus in these for surplus in those)
