"""Carries the proof in one block's document over to the document of the whole problem."""

from pyomo_recr.certificates.verifier import Record
from pyomo_recr.result import BlockBound


def join_block(whole: Record, part: Record, block: BlockBound, number: int | None) -> None:
    """Adds the part's sums and its tree. The `number` is the block's, unless it is the only one."""
    n, first_part, first_sum = len(whole["variables"]), len(whole["variables"] + whole["rows"]), len(whole["sums"])
    pairs = block.pairs.tolist()
    items = block.items.tolist() + [first_part + 2 * k + end for k in pairs for end in (0, 1)]
    rows, mark = [item - n for item in items[len(part["variables"]) :]], {} if number is None else {"block": number}

    def moved(record: Record) -> Record:
        """The keys that hold indices mean the same in every kind of record."""
        one = {key: to[record[key]] for key, to in singles if key in record}
        many = {key: [to[at] for at in record[key]] for key, to in lists if key in record}
        return record | one | many | {side: moved(record[side]) for side in ("first", "second") if side in record}

    singles = [("pair", pairs), ("integer", items), ("crossed", items), ("item", items)]
    singles.append(("sum", list(range(first_sum, first_sum + len(part["sums"])))))
    lists = [("rows", rows), ("columns", items)]
    for j in items[: len(part["variables"])]:
        whole["variables"][j] |= mark
    for record in part["sums"]:
        whole["sums"].append(
            record | mark | {kind: list(map(moved, record[kind])) for kind in ("pairs", "products", "squares")}
        )
    whole["proof"] += map(moved, part["proof"])
