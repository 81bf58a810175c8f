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


def movable(document: Record, leaves: Leaves) -> set[tuple[int, int]]:
    """The bounds (item, end) that a modeller might move: no signs, and none that a pair sets or a sum multiplies.

    Equations count only in a sum's proof that has nothing else, as most of them define the model.
    """
    items = document["variables"] + document["rows"]
    relied = set[tuple[int, int]]().union(*(leaves.relies({"sum": s}) for s in range(len(leaves.sums))))
    slots = {(item, end) for item, record in enumerate(items) for end in (0, 1) if _is_own(record, end)}
    slots -= _repeated_by_pairs(document, slots)
    made = translated(document)
    slots = {(item, end) for item, end in slots if item not in made}
    equations = {(item, end) for item, end in slots if items[item].get("lower") == items[item].get("upper")}
    targets = {(item, end) for item, end in equations if leaves.sums and not {(item, 0), (item, 1)} & relied}
    return slots - equations - relied or targets


def translated(document: Record) -> set[int]:
    """The items that a translation has made: such a row is named as its pair, or as the variable that it defines."""
    variables, rows, pairs = ({record["name"] for record in document[kind]} for kind in ("variables", "rows", "pairs"))
    named_twice, items = (variables | pairs) & rows - {""}, document["variables"] + document["rows"]
    return {item for item, record in enumerate(items) if record["name"] in named_twice}


def _repeated_by_pairs(document: Record, slots: set[tuple[int, int]]) -> set[tuple[int, int]]:
    """Constraints that are also a pair's side, as a follower's are."""
    items = document["variables"] + document["rows"]

    def signature(item: int, value: float) -> object:
        entries = sorted(zip(items[item].get("columns", [item]), items[item].get("coefficients", [1]), strict=True))
        sign = -1 if entries and entries[0][1] < 0 else 1
        return tuple((j, sign * a) for j, a in entries), sign * value

    sides = {signature(pair["second"], pair["offset"]) for pair in document["pairs"]}
    sides |= {signature(pair["first"], pair[end]) for pair in document["pairs"] for end in ENDS if end in pair}
    return {(item, end) for item, end in slots if signature(item, items[item][ENDS[end]]) in sides}


def _is_own(record: Record, end: int) -> bool:
    is_sign = "columns" not in record and record.get(ENDS[end]) == 0
    return ENDS[end] in record and not is_sign and f"{ENDS[end]}_pair" not in record


def advice(document: Record, leaves: Leaves, slots: set[tuple[int, int]]) -> Iterator[str]:
    """On the `movable` slots: constraints before variables' bounds, and then by the way to go for their size."""
    items, n = document["variables"] + document["rows"], len(document["variables"])
    moves, together = _moves(document, leaves, slots)
    if not moves:
        return
    order = sorted(
        moves, key=lambda slot: (slot[0] < n, moves[slot] / (1 + abs(Fraction(items[slot[0]][ENDS[slot[1]]]))))
    )
    shown = order if len(order) <= SHOWN + 1 else order[:SHOWN]
    yield "What to relax, if nothing else changes:"
    for item, end in shown:
        name, value, way = quote(items[item]["name"]), items[item][ENDS[end]], ("fall", "rise")[end]
        what = "value" if items[item].get(ENDS[1 - end]) == value else f"{ENDS[end]} bound"
        move = _down(moves[item, end])
        yield f"  {name}: its {what}, now {value + 0.0:.12g}, must {way} by at least {move}."
    if hidden := len(order) - len(shown):
        yield f"  Or one of {count(hidden, 'more bound')}. If all move alike, it takes at least {_down(together)}."


def _moves(
    document: Record, leaves: Leaves, slots: set[tuple[int, int]]
) -> tuple[dict[tuple[int, int], Fraction], Fraction]:
    """For each of these bounds that the proof gives a figure for, the move that uses up some leaf's margin."""
    items, moves, together = document["variables"] + document["rows"], dict[tuple[int, int], Fraction](), []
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
