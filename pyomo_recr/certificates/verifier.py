"""Checks a certificate in exact arithmetic, with the standard library alone: python verifier.py proof.json

docs/certificate-format.md defines the file. `check` and what it calls decide whether the proof holds;
`read` and `validate` only refuse what is not a certificate.
"""

import json
import os
import re
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf
from typing import Any

FORMAT, VERSION = "pyomo-recr-certificate", 1
EXIT_CODES = {"exact": 0, "false": 1, "bounded": 3, "unreadable": 4}
MAX_BYTES, MAX_VALUES, MAX_DIGITS, MAX_WEIGHT_DIGITS, MAX_WORK = 2**28, 2 * 10**7, 100, 25_000, 2 * 10**9
UNIT = 2**1074  # Every double is a whole multiple of 1 / UNIT.
Record = dict[str, Any]


@dataclass(frozen=True)
class Verdict:
    """`status` is a key of EXIT_CODES. True only for an exact proof; a bounded one holds up to `size`."""

    status: str
    reason: str
    size: float | None = None

    def __bool__(self) -> bool:
        return self.status == "exact"

    def __str__(self) -> str:
        return f"{self.status}: {self.reason}"


def whole(number: float, scale: int) -> int:
    """number * scale, for a scale that the number's denominator divides."""
    numerator, denominator = number.as_integer_ratio()
    return numerator * (scale // denominator)


class Rows:
    """The rows' coefficients as whole numbers over one denominator, `scale`."""

    def __init__(self, document: Record) -> None:
        rows = document["rows"]
        ratios = [list(map(float.as_integer_ratio, map(float, row["coefficients"]))) for row in rows]
        self.scale = scale = max((q for row in ratios for _, q in row), default=1)  # All are powers of two.
        self.coefficients = [[p * (scale // q) for p, q in row] for row in ratios]
        self.columns = [row["columns"] for row in rows]
        self.n = len(document["variables"])

    def identity(self, leaf: Record) -> list[tuple[int, int]]:
        """Terms (item, c) such that the sum of c * item is zero, whatever the variables are."""
        if "crossed" in leaf:
            return [(leaf["crossed"], 1), (leaf["crossed"], -1)]
        terms, total = [], defaultdict[int, int](int)
        for row, text in zip(leaf["rows"], leaf["weights"], strict=True):
            weight = int(text, 16)
            terms.append((self.n + row, weight * self.scale))
            for column, coefficient in zip(self.columns[row], self.coefficients[row], strict=True):
                total[column] -= weight * coefficient
        return [(item, c) for item, c in [*terms, *total.items()] if c]


def contradicts(terms: list[tuple[int, int]], lower: Any, upper: Any, tolerance: float) -> bool:
    """Whether the bounds, each widened by the tolerance, hold the sum of the terms above zero."""
    least = -whole(tolerance, UNIT) * sum(abs(c) for _, c in terms)
    for item, c in terms:
        bound = lower[item] if c > 0 else upper[item]
        if abs(bound) == inf:
            return False
        least += c * whole(bound, UNIT) if bound else 0
    return least > 0


def case(document: Record, split: Record, which: int) -> tuple[int, int, float]:
    """Case 0 or 1 of a split as (item, direction, value), which says direction * (item - value) <= 0."""
    if "integer" in split:
        return split["integer"], 1 - 2 * which, split["floor"] + which
    pair, direction = document["pairs"][split["pair"]], 1 if split["at"] == "lower" else -1
    if which == 0:
        return pair["first"], direction, float(pair[split["at"]])
    return pair["second"], direction * pair["sign"], float(pair["offset"])


def impose(lower: list[float], upper: list[float], item: int, direction: int, value: float) -> None:
    if direction > 0:
        upper[item] = min(upper[item], value)
    else:
        lower[item] = max(lower[item], value)


def root(document: Record) -> tuple[list[float], list[float]]:
    """The bounds on the items that hold in every case."""
    items = document["variables"] + document["rows"]
    lower, upper = [float(x.get("lower", -inf)) for x in items], [float(x.get("upper", inf)) for x in items]
    for k, pair in enumerate(document["pairs"]):
        ends = [end for end in ("lower", "upper") if end in pair]
        for end in ends:
            for which in (0, 1) if len(ends) == 1 else (0,):
                item, direction, value = case(document, {"pair": k, "at": end}, which)
                impose(lower, upper, item, -direction, value)
    if "size" in document:
        for j in range(len(document["variables"])):
            lower[j], upper[j] = max(lower[j], -float(document["size"])), min(upper[j], float(document["size"]))
    return lower, upper


def leaves(document: Record) -> Iterator[tuple[int, list[float], list[float]]]:
    """Each leaf's position, with the bounds on its path. Raises ValueError unless every case is covered."""
    lower, upper = root(document)
    path: list[tuple[Record, int, int, float, float]] = []
    for position, node in enumerate(document["proof"]):
        which = 0
        if "rows" in node or "crossed" in node:
            yield position, lower, upper
            while path:
                node, done, item, lower_before, upper_before = path.pop()
                lower[item], upper[item] = lower_before, upper_before
                if done == 0:
                    break
            else:
                if position < len(document["proof"]) - 1:
                    raise ValueError(f"the tree ends at node {position}, but more nodes follow")
                return
            which = 1
        elif "integer" in node and not document["variables"][node["integer"]].get("integer"):
            raise ValueError(f"node {position} splits a variable that is not an integer")
        elif "pair" in node and node["at"] not in document["pairs"][node["pair"]]:
            raise ValueError(f"node {position} splits a pair at a bound that it does not have")
        item, direction, value = case(document, node, which)
        path.append((node, which, item, lower[item], upper[item]))
        impose(lower, upper, item, direction, value)
    raise ValueError("the tree does not cover every case")


def check(document: Record) -> Verdict:
    """Judge a document that has passed `validate`."""
    rows, tolerance = Rows(document), float(document["tolerance"])
    try:
        for position, lower, upper in leaves(document):
            if not contradicts(rows.identity(document["proof"][position]), lower, upper, tolerance):
                raise ValueError(f"node {position} is not a contradiction")
    except ValueError as error:
        return Verdict("false", str(error))
    if "size" in document:
        size = float(document["size"])
        return Verdict("bounded", f"no solution has all entries of size {size!r} or less; a larger one may exist", size)
    return Verdict("exact", f"there is no solution, even with every condition relaxed by {tolerance!r}")


def need(condition: object, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)


def fields(record: Any, where: str, optional: str = "", **tests: Callable[[Any], object]) -> None:
    need(type(record) is dict, f"{where} is not an object")
    for key in [*record, *tests]:
        if key not in record:
            need(key in optional.split(), f"{where} lacks {key!r}")
        elif key not in tests or not tests[key](record[key]):
            raise ValueError(f"{where} has {'a bad' if key in tests else 'the unknown key'} {key[:40]!a}")


def validate(document: Any, limits: bool = True) -> None:
    """Raise ValueError unless every key, type and index is as the format says."""
    need(type(document) is dict and document.get("format") == FORMAT, "this is not a pyomo-recr certificate")
    version = document.get("version")
    need(type(version) is int, "the format version is missing, or not written as an integer such as 1")
    need(version == VERSION, f"format version {version} is unknown; a newer pyomo-recr may read it")

    def of(*types: type) -> Callable[[Any], bool]:
        return lambda x: type(x) in types

    def below(stop: int, start: int = 0) -> Callable[[Any], bool]:
        return lambda x: type(x) is int and start <= x < stop

    def indices(stop: int) -> Callable[[Any], bool]:
        return lambda x: array(x) and set(map(type, x)) <= {int} and (not x or 0 <= min(x) <= max(x) < stop)

    def numbers(x: Any) -> bool:
        return array(x) and set(map(type, x)) <= {int, float}

    def weights(x: Any) -> bool:
        return array(x) and all(text(w) and re.fullmatch("-?0x[0-9a-f]+", w) for w in x)

    text, number, array = of(str), of(int, float), of(list)
    head = {"format": text, "version": number, "producer": text, "tolerance": lambda x: number(x) and x >= 0}
    body = dict.fromkeys(["variables", "rows", "pairs", "proof"], array)
    fields(document, "the file", "producer size", size=lambda x: number(x) and x > 0, **head, **body)
    n, rows, work = len(document["variables"]), document["rows"], 0
    named, item = {"name": text, "lower": number, "upper": number}, below(n + len(rows))
    for j, variable in enumerate(document["variables"]):
        extras = {"integer": of(bool), "lower_pair": text, "upper_pair": text}
        fields(variable, f"variable {j}", "lower upper integer lower_pair upper_pair", **named, **extras)
    for i, row in enumerate(rows):
        fields(row, f"row {i}", "lower upper", columns=indices(n), coefficients=numbers, **named)
        need(len(row["columns"]) == len(row["coefficients"]), f"row {i} needs one coefficient for each column")
    for k, pair in enumerate(document["pairs"]):
        fields(pair, f"pair {k}", "lower upper", first=item, second=item, sign=below(2, -1), offset=number, **named)
        need(pair["sign"] and ("lower" in pair or "upper" in pair), f"pair {k} needs a bound and a sign of 1 or -1")
    for position, node in enumerate(document["proof"]):
        where, keys = f"node {position}", node if type(node) is dict else {}
        if "pair" in keys:
            fields(node, where, pair=below(len(document["pairs"])), at=lambda x: x in ("lower", "upper"))
        elif "integer" in keys:
            fields(node, where, integer=below(n), floor=below(2**53, -(2**53)))
        elif "crossed" in keys:
            fields(node, where, crossed=item)
        else:
            fields(node, where, rows=indices(len(rows)), weights=weights)
            need(len(node["rows"]) == len(node["weights"]), f"{where} needs one weight for each row")
            for i, weight in zip(node["rows"], node["weights"], strict=True) if limits else ():
                if len(weight) > MAX_WEIGHT_DIGITS:
                    raise ValueError(f"{where} has a weight past the limit of {MAX_WEIGHT_DIGITS:,} digits")
                work += len(rows[i]["columns"]) * (1 + len(weight) // 100)
    need(work <= MAX_WORK, f"checking would take {work:,} steps, past the limit of {MAX_WORK:,}")


def read(path: str, limits: bool = True) -> Record:
    """The validated document in a file. Raises OSError or ValueError."""

    def number(text: str) -> float:
        if len(text) > MAX_DIGITS:
            raise ValueError(f"a number is past the limit of {MAX_DIGITS} digits")
        if not -inf < (value := float(text)) < inf:
            raise ValueError(f"{text} is not a finite double")
        return int(text) if text.lstrip("-").isdigit() else value

    def unique(items: list[tuple[str, Any]]) -> Record:
        need(len(record := dict(items)) == len(items), "an object has the same key twice")
        return record

    data, size = bytearray(), os.path.getsize(path)  # A pipe's size is known only as it is read.
    with open(path, "rb") as file:
        while chunk := file.read(2**20):
            data += chunk
            need(max(size, len(data)) <= MAX_BYTES or not limits, f"the file is past the limit of {MAX_BYTES:,} bytes")
    values = data.count(b",") + 4 * (data.count(b"[") + data.count(b"{"))
    need(values <= MAX_VALUES or not limits, f"the file is past the limit of {MAX_VALUES:,} values")
    try:  # Given bytes, json tells UTF-8, -16 and -32 apart, with or without a byte-order mark.
        document = json.loads(
            data, parse_int=number, parse_float=number, parse_constant=number, object_pairs_hook=unique
        )
    except UnicodeError as error:
        raise ValueError(f"the file is cut short, or must be saved again as UTF-8 or UTF-16 ({error})") from None
    except json.JSONDecodeError as error:
        raise ValueError(f"the file is cut short, or is not JSON ({error})") from None
    except RecursionError:
        raise ValueError("the file is nested past the limit of 4 levels") from None
    validate(document, limits)
    return document


def verify(path: str, limits: bool = True) -> tuple[Verdict, Record]:
    """The verdict on a file, and its document, which is empty if the file is unreadable."""
    try:
        document = read(path, limits)
        return check(document), document
    except (OSError, ValueError, MemoryError) as error:
        return Verdict("unreadable", str(error).encode("ascii", "backslashreplace").decode() or "out of memory"), {}


if __name__ == "__main__":
    if len(sys.argv) != 2:
        print("usage: python verifier.py proof.json", file=sys.stderr)
        sys.exit(2)
    print(verdict := verify(sys.argv[1])[0])
    sys.exit(EXIT_CODES[verdict.status])
