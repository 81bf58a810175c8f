"""Which bounds to relax, and how far each must move at least before the proof of infeasibility stops holding."""

from collections.abc import Iterator
from decimal import ROUND_DOWN, Context
from fractions import Fraction

from pyomo_recr.certificates import verifier
from pyomo_recr.certificates.multipliers import Leaves
from pyomo_recr.certificates.text import count, quote
from pyomo_recr.certificates.verifier import ENDS, Record

SHOWN = 3
THREE_DIGITS = Context(prec=3, rounding=ROUND_DOWN)


def is_structural(record: Record, end: int) -> bool:
    """An equation, a sign, or a bound that a pair sets: nothing that a modeller would think of moving."""
    is_sign = "columns" not in record and record[ENDS[end]] == 0
    return bool(record.get("lower") == record.get("upper") or is_sign or f"{ENDS[end]}_pair" in record)


def advice(document: Record, leaves: Leaves) -> Iterator[str]:
    """Constraints come before variables' bounds, and then the one with the least way to go."""
    items, n = document["variables"] + document["rows"], len(document["variables"])
    stated = [(item, end) for item, record in enumerate(items) for end in (0, 1) if ENDS[end] in record]
    moves, together = _moves(document, leaves, {slot for slot in stated if not is_structural(items[slot[0]], slot[1])})
    if not moves:
        return
    order = sorted(moves, key=lambda slot: (slot[0] < n, moves[slot]))
    shown = order if len(order) <= SHOWN + 1 else order[:SHOWN]
    yield "What to relax, if nothing else changes:"
    for item, end in shown:
        name, value, way = quote(items[item]["name"]), items[item][ENDS[end]], ("fall", "rise")[end]
        move = _down(moves[item, end])
        yield f"  {name}: its {ENDS[end]} bound, now {value + 0.0:.12g}, must {way} by at least {move}."
    if hidden := len(order) - len(shown):
        yield f"  Or one of {count(hidden, 'more bound')}. If all move alike, it takes at least {_down(together)}."


def _moves(
    document: Record, leaves: Leaves, slots: set[tuple[int, int]]
) -> tuple[dict[tuple[int, int], Fraction], Fraction]:
    """For each of these bounds that the proof gives a figure for, the move that uses up some leaf's margin."""
    items, moves, together = document["variables"] + document["rows"], dict[tuple[int, int], Fraction](), []
    slots = slots.difference(*(leaves.relies({"sum": s}) for s in range(len(leaves.sums))))
    for position, _, lower, upper in verifier.leaves(document) if slots else ():
        leaf = document["proof"][position]
        terms, divisor = leaves.multipliers(leaf, lower, upper)
        rates = {(item, int(c < 0)): 0 for item, c in terms if (item, int(c < 0)) in slots}
        for item, c in terms:  # A row may repeat. Where a case has a tighter bound, that is the one in use.
            if (item, end := int(c < 0)) in rates and (lower, upper)[end][item] == float(items[item][ENDS[end]]):
                rates[item, end] += abs(c)
        if rates := {slot: rate for slot, rate in rates.items() if rate}:
            margin = (leaves.floor(leaf, lower, upper) or Fraction()) * divisor
            moves |= {slot: min(margin / rate, moves.get(slot, margin / rate)) for slot, rate in rates.items()}
            together.append(margin / sum(rates.values()))
    return moves, min(together, default=Fraction())


def _down(amount: Fraction) -> str:
    return f"{float(THREE_DIGITS.divide(*amount.as_integer_ratio())):g}"
