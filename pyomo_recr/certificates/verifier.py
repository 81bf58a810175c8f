"""Checks a certificate in exact arithmetic, with the standard library alone: python verifier.py proof.json

docs/certificate-format.md defines the file. `check` and what it calls decide whether the proof holds;
`read` and `validate` only refuse what is not a certificate.
"""

import gzip
import json
import os
import re
import sys
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from itertools import chain, count
from math import ceil, floor, inf, lcm
from typing import Any

FORMAT, VERSIONS = "pyomo-recr-certificate", (1, 2)
EXIT_CODES = {"exact": 0, "false": 1, "bounded": 3, "unreadable": 4}
MAX_BYTES, MAX_VALUES, MAX_DIGITS, MAX_WEIGHT_DIGITS, MAX_WORK = 2**28, 2 * 10**7, 100, 25_000, 2 * 10**9
MAX_LENGTH = MAX_VALUES // 5  # Of an array of numbers or strings: no file has more variables or rows than that.
ARCHIVES = {"zip": rb"PK[\3\5]", "bzip2": rb"BZh", "xz": rb"\xfd7zXZ", "zstd": rb"\(\xb5/\xfd", "7z": rb"7z\xbc\xaf"}
ARCHIVES |= {"rar": rb"Rar!", "gzip": rb"\x1f\x8b", "tar": rb"(?s).{257}ustar[ ]*\0"}
UNIT = 2**1074  # Every double is a whole multiple of 1 / UNIT.
ROUNDING = Fraction(1, 10**12)  # The share of an item's terms by which the point may miss, beyond the tolerance.
NEAR, LEVEL = Fraction(1, 100), Fraction(1, 10**5)  # A repair's reach, of the largest entry; its loss, of 1 + |value|.
SPARE_DIGITS, CANCELLED, MAX_REPAIR_WORK = 80, Decimal("1e-50"), 10**8  # For the search for a repair.
ENDLESS = Decimal("inf")
ENDS, ONE = ("lower", "upper"), -1  # ONE is the column of an affine function's constant.
Record = dict[str, Any]
Terms = list[tuple[int, int]]
Monomial = tuple[int, int, float]
Bound = tuple[int, int, float]  # (item, direction, value) says direction * (item - value) <= 0.
Room = tuple[Fraction, Bound]  # How far the item may move from the point toward the bound.
Limits = dict[tuple[int, int], Decimal]  # The same, by item and direction.


@dataclass(frozen=True)
class Verdict:
    """`status` is a key of EXIT_CODES. True only for an exact proof; a bounded one holds up to `size`.

    For an optimum, no solution is as good as `cutoff`, and the certificate's point has the `value`.
    """

    status: str
    reason: str
    size: float | None = None
    cutoff: float | None = None
    value: float | None = None

    def __bool__(self) -> bool:
        return self.status == "exact"

    def __str__(self) -> str:
        return f"{self.status}: {self.reason}"


def need(condition: object, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)


def whole(number: float, scale: int) -> int:
    """number * scale, for a scale that the number's denominator divides."""
    numerator, denominator = number.as_integer_ratio()
    return numerator * (scale // denominator)


class Rows:
    """The rows' coefficients as whole numbers over one denominator, `scale`, which suits the sums' numbers too."""

    def __init__(self, document: Record) -> None:
        rows = document["rows"] + parts(document)
        distinct = set(chain.from_iterable(row["coefficients"] for row in rows))
        numbers = chain(distinct, numbers_in_sums(document))
        self.scale = max((float(x).as_integer_ratio()[1] for x in numbers), default=1)  # All are powers of two.
        wholes = {x: whole(float(x), self.scale) for x in distinct}
        self.coefficients = [list(map(wholes.__getitem__, row["coefficients"])) for row in rows]
        self.columns = [row["columns"] for row in rows]
        self.n = len(document["variables"])

    def identity(self, leaf: Record) -> Terms:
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

    def excess(self, bound: Bound, tolerance: float) -> Terms:
        """direction * (item - value) - tolerance, times the scale, as (column, coefficient)."""
        (item, direction, value), row = bound, bound[0] - self.n
        entries = [(item, self.scale)] if row < 0 else zip(self.columns[row], self.coefficients[row], strict=True)
        constant = -direction * whole(value, self.scale) - whole(tolerance, self.scale)
        return [*((j, direction * a) for j, a in entries), (ONE, constant)]


def parts(document: Record) -> list[Record]:
    """Version 2 has two more rows for each pair: if it is ranged, f + s less its constant, and s = max(-f, 0)."""
    n, rows = len(document["variables"]), list[Record]()
    for k, pair in enumerate(document["pairs"] if "sums" in document else []):
        if "lower" in pair and "upper" in pair:
            s, item, sign = n + len(document["rows"]) + 2 * k + 1, pair["second"], pair["sign"]
            side = {"columns": [item], "coefficients": [1]} if item < n else document["rows"][item - n]
            signed = [sign * a for a in side["coefficients"]]
            columns, zero = [*side["columns"], s], sign * pair["offset"]
            rows.append({"columns": columns, "coefficients": [*signed, 1], "lower": zero})
            rows.append({"columns": [s], "coefficients": [1], "lower": 0})
        else:
            rows += [{"columns": [], "coefficients": []}] * 2
    return rows


def numbers_in_sums(document: Record) -> Iterator[float]:
    if objective := document.get("objective"):
        yield from (a for *_, a in monomials(objective))
    for record in document.get("sums", []):
        yield document["tolerance"]
        yield from (bound[2] for *bounds, _ in factors(document, record) for bound in bounds)


def factors(document: Record, record: Record) -> Iterator[tuple[Bound, Bound, int]]:
    """The two bounds of each pair term and each product of a sum, and the sign of its excesses' product."""
    for term in record["pairs"]:
        yield case(document, term, 0), on_part(document, term) or case(document, term, 1), 1
    for term in record["products"]:
        yield gap(term["first"]), gap(term["second"]), -1


def on_part(document: Record, split: Record) -> Bound | None:
    """For a ranged pair in version 2: case 1 as a bound on one of its parts, which says that the part is zero."""
    pair, end = document["pairs"][split["pair"]], ENDS.index(split["at"])
    if "sums" not in document or "lower" not in pair or "upper" not in pair:
        return None
    item = len(document["variables"]) + len(document["rows"]) + 2 * split["pair"] + end
    return item, 1, 0.0 if end else float(pair["sign"] * pair["offset"])


def gap(record: Record) -> Bound:
    return record["item"], 1 if record["at"] == "upper" else -1, float(record["value"])


def sense(document: Record) -> int:
    return -1 if document.get("objective", {}).get("sense") == "maximize" else 1


class Sum:
    """A sum's function Q, times scale**2: `products[i, j]` is the coefficient of v[i] * v[j], with i <= j."""

    def __init__(self, document: Record, rows: Rows, record: Record, block: list[Monomial]) -> None:
        self.rows, self.tolerance, self.products = rows, float(document["tolerance"]), defaultdict[Any, int](int)
        weights = [int(term["weight"], 16) for term in record["pairs"] + record["products"] + record["squares"]]
        self.objective, t = int(record.get("objective", "0"), 16), self.tolerance
        need(min([self.objective, *weights]) >= 0, "a sum has a negative weight")
        self.assumed = {gap(term[side]) for term in record["products"] for side in ("first", "second")}
        for weight, (first, second, sign) in zip(weights, factors(document, record), strict=False):
            self.add(sign * weight, rows.excess(first, t), rows.excess(second, t))
            self.products[ONE, ONE] -= weight * (2 * whole(t, rows.scale)) ** 2 * (sign > 0)
        for i, j, a in block if self.objective else ():
            self.add(sense(document) * self.objective, [(i, rows.scale)], [(j, whole(float(a), rows.scale))])
        self.squares, taken = [], defaultdict[int, defaultdict[int, int]](lambda: defaultdict(int))
        for square in record["squares"]:
            form = [(j, int(a, 16)) for j, a in zip(square["columns"], square["coefficients"], strict=True)]
            self.squares.append((int(square["weight"], 16) * rows.scale**2, form))
            for at, (i, a) in enumerate(form):  # This loop is most of the work on a dense problem.
                row, once = taken[i], int(square["weight"], 16) * a
                row[i], twice = row[i] + once * a, 2 * once
                for j, b in form[:at]:
                    row[j] += twice * b
        for i, row in taken.items():
            self.add(-(rows.scale**2), [(i, 1)], row.items())

        self.linear, self.diagonal = dict[int, int](), defaultdict[int, int](int)  # The diagonal is doubled.
        for (i, j), c in self.products.items():
            if i == ONE:
                self.linear[j] = c
            elif c:  # c * x * y is at least -|c| * (x**2 + y**2) / 2.
                for column in i, j:
                    self.diagonal[column] += c if i == j else -abs(c)

    def add(self, weight: int, left: Terms, right: Iterable[tuple[int, int]]) -> None:
        for j, b in right:
            for i, a in left:
                self.products[(i, j) if i < j else (j, i)] += weight * a * b

    def polynomial(self, leaf: Record) -> tuple[Fraction, dict[int, int], dict[int, Fraction]]:
        """A leaf's polynomial, which is at most its weight times Q: its constant, linear and square terms."""
        weight = int(leaf["weight"], 16)
        need(weight > 0, "a leaf's weight on its sum is not positive")
        linear = defaultdict(int, {j: weight * a for j, a in self.linear.items()})
        for item, a in self.rows.identity(leaf):
            linear[item] += a * self.rows.scale
        constant = weight * linear.pop(ONE, 0)
        for (square, form), shift in zip(self.squares, (int(text, 16) for text in leaf["shifts"]), strict=True):
            constant -= square * shift**2
            for j, a in form if shift else ():
                linear[j] += 2 * square * shift * a
        squared = {j: Fraction(weight * r, 2) for j, r in self.diagonal.items() if r}
        return Fraction(constant, weight), linear, squared

    def floor(self, leaf: Record, lower: Any, upper: Any) -> Fraction | None:
        """The least that Q can be within a leaf's bounds, by that leaf. None if it gives no such number."""
        constant, linear, squared = self.polynomial(leaf)
        floors = [least([(j, c) for j, c in linear.items() if c and j not in squared], lower, upper, self.tolerance)]
        floors += [parabola(r, linear[j], *widened(lower[j], upper[j], self.tolerance)) for j, r in squared.items()]
        if None in floors or not all(implies(lower, upper, *bound) for bound in self.assumed):
            return None
        return (constant + Fraction(sum(filter(None, floors)), UNIT)) / (int(leaf["weight"], 16) * self.rows.scale**2)


def monomials(objective: Record) -> Iterator[Monomial]:
    """All but the constant."""
    yield from ((ONE, j, a) for j, a in zip(objective["columns"], objective["coefficients"], strict=True))
    yield from objective["products"]


def blocks(document: Record) -> list[list[Monomial]]:
    """The objective's monomials, by the block of their last variable."""
    result: list[list[Monomial]] = [[] for _ in document.get("cutoffs", [0])]
    for i, j, a in monomials(document["objective"]) if "objective" in document else ():
        result[document["variables"][j].get("block", 0)].append((i, j, a))
    return result


def read_sums(document: Record, rows: Rows) -> list[Sum]:
    shares = blocks(document)
    return [Sum(document, rows, record, shares[record.get("block", 0)]) for record in document.get("sums", [])]


def least(terms: Terms, lower: Any, upper: Any, tolerance: float) -> int | None:
    """The least sum of the terms within the bounds, each widened by the tolerance, times UNIT. None if it has none."""
    total = -whole(tolerance, UNIT) * sum(abs(c) for _, c in terms)
    for item, c in terms:
        bound = lower[item] if c > 0 else upper[item]
        if bound in (-inf, inf):
            return None
        total += c * whole(bound, UNIT) if bound else 0
    return total


def widened(lower: float, upper: float, tolerance: float) -> tuple[Any, Any]:
    t = Fraction(tolerance)
    return -inf if lower == -inf else Fraction(lower) - t, inf if upper == inf else Fraction(upper) + t


def parabola(r: Fraction, c: int, low: Any, high: Any) -> int | None:
    """The least of r * x**2 + c * x between two ends, times UNIT and rounded down. None if it has none."""
    points = [min(max(-c / (2 * r), low), high)] if r > 0 else [low, high]
    return None if inf in points or -inf in points else floor(UNIT * min((r * x + c) * x for x in points))


def case(document: Record, split: Record, which: int) -> Bound:
    """Case 0 or 1 of a split."""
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
    items = document["variables"] + document["rows"] + parts(document)
    lower, upper = [float(x.get("lower", -inf)) for x in items], [float(x.get("upper", inf)) for x in items]
    for k, pair in enumerate(document["pairs"]):
        ends = [end for end in ENDS if end in pair]
        for end in ends:
            for which in (0, 1) if len(ends) == 1 else (0,):
                item, direction, value = case(document, {"pair": k, "at": end}, which)
                impose(lower, upper, item, -direction, value)
    if "size" in document:
        for j in range(len(document["variables"])):
            lower[j], upper[j] = max(lower[j], -float(document["size"])), min(upper[j], float(document["size"]))
        for item, most in largest_parts(document, float(document["size"])):
            upper[item] = most
    return lower, upper


def largest_parts(document: Record, size: float) -> Iterator[tuple[int, int]]:
    """Each s, with a whole number that it cannot exceed where no variable is beyond the size."""
    reach = Fraction(size) + Fraction(float(document["tolerance"]))
    for row in (row for row in parts(document)[::2] if row["columns"]):
        total = sum(Fraction(abs(float(a))) for a in row["coefficients"][:-1])
        yield row["columns"][-1], ceil(total * reach + Fraction(abs(float(row["lower"]))))


def implies(lower: Any, upper: Any, item: int, direction: int, value: float) -> bool:
    return bool(upper[item] <= value if direction > 0 else lower[item] >= value)


def leaves(document: Record) -> Iterator[tuple[int, int, list[float], list[float]]]:
    """Each leaf's position and tree, with the bounds on its path. Raises ValueError unless every case is covered."""
    (lower, upper), tree, trees = root(document), 0, len(document.get("cutoffs", [0]))
    splits = [{"pair": k, "at": end} for k in range(len(document["pairs"])) for end in ENDS]
    zeros = [(case(document, split, 1), part) for split in splits if (part := on_part(document, split))]
    path, loose = list[tuple[Record, int, int, float, float]](), upper.copy()
    for position, node in enumerate(document["proof"]):
        need(tree < trees, f"the tree ends at node {position - 1}, but more nodes follow")
        which = 0
        if "rows" in node or "crossed" in node:
            for condition, (item, _, zero) in zeros if "sum" in node else ():
                upper[item] = zero if implies(lower, upper, *condition) else loose[item]
            yield position, tree, lower, upper
            while path:
                node, done, item, lower_before, upper_before = path.pop()
                lower[item], upper[item] = lower_before, upper_before
                if done == 0:
                    break
            else:
                tree += 1
                continue
            which = 1
        elif "integer" in node and not document["variables"][node["integer"]].get("integer"):
            raise ValueError(f"node {position} splits a variable that is not an integer")
        elif "pair" in node and node["at"] not in document["pairs"][node["pair"]]:
            raise ValueError(f"node {position} splits a pair at a bound that it does not have")
        item, direction, value = case(document, node, which)
        path.append((node, which, item, lower[item], upper[item]))
        impose(lower, upper, item, direction, value)
    need(tree == trees, "the tree does not cover every case")


def items_at(document: Record, rows: Rows, point: list[Fraction]) -> list[tuple[Fraction, Fraction]]:
    """Each item's value, and the sum of the sizes of its terms."""
    unit = lcm(*{x.denominator for x in point})
    v = [x.numerator * (unit // x.denominator) for x in point]
    terms = [[x * rows.scale] for x in v]
    for columns, coefficients, _ in zip(rows.columns, rows.coefficients, document["rows"], strict=False):
        terms.append([a * v[j] for j, a in zip(columns, coefficients, strict=True)])
    return [(Fraction(sum(x), unit * rows.scale), Fraction(sum(map(abs, x)), unit * rows.scale)) for x in terms]


def conditions(document: Record, point: list[Fraction]) -> Iterator[tuple[str, list[Bound]]]:
    """Each one's name, and the bounds of which it needs one. An integer stays at its nearest whole value."""
    lower, upper = root({key: value for key, value in document.items() if key != "size"})
    for item, record in enumerate(document["variables"] + document["rows"]):
        ends = [(-1, lower[item]), (1, upper[item])]
        ends += [(direction, round(point[item])) for direction in (-1, 1)] if record.get("integer") else []
        yield from ((record["name"], [(item, direction, end)]) for direction, end in ends if abs(end) < inf)
    for k, pair in enumerate(document["pairs"]):
        for end in (end for end in ENDS if end in pair):
            yield pair["name"], [case(document, {"pair": k, "at": end}, which) for which in (0, 1)]


def check_point(document: Record, rows: Rows, point: list[Fraction]) -> None:
    """Raises ValueError unless the point is a solution, or passes by its rounding and lies near one."""
    tolerance, items, stated = Fraction(float(document["tolerance"])), items_at(document, rows, point), []

    def room(bound: Bound, at: list[tuple[Fraction, Fraction]]) -> Fraction:
        item, direction, end = bound
        return tolerance + ROUNDING * abs(Fraction(end)) - direction * (at[item][0] - Fraction(end))

    for x, record in zip(point, document["variables"], strict=True):
        need(
            not record.get("integer") or abs(x - round(x)) <= tolerance, f"the point violates {record['name'][:100]!a}"
        )
    for name, bounds in conditions(document, point):
        rooms = sorted(((room(bound, items), bound) for bound in bounds), reverse=True)
        stated.append([(left, bound) for left, bound in rooms if left >= 0 or -left <= ROUNDING * items[bound[0]][1]])
        need(stated[-1], f"the point violates {name[:100]!a}")
    if all(cases[0][0] >= 0 for cases in stated):
        return
    value, reach = objective_at(document, point), NEAR * max(map(abs, point))
    slack = LEVEL * (1 + abs(value))
    for step in corrections(document, point, stated, reach, slack):
        moved = [x + change for x, change in zip(point, step, strict=True)]
        at, loss = items_at(document, rows, moved), sense(document) * (objective_at(document, moved) - value)
        is_near = max(map(abs, step)) <= reach and loss <= slack
        if is_near and all(any(room(bound, at) >= 0 for _, bound in cases) for cases in stated):
            return
    raise ValueError("the point passes only by the rounding of its own size, and no solution was found near it")


def corrections(
    document: Record, point: list[Fraction], stated: list[list[Room]], reach: Fraction, slack: Fraction
) -> Iterator[list[Fraction]]:
    """Steps that may repair the point. Nothing rests on this search: it works in decimals, and aims just inside."""
    n, slope, u = len(point), defaultdict[int, Fraction](Fraction), [*point, Fraction(1)]
    for i, j, a in monomials(document["objective"]):
        slope[i] += sense(document) * Fraction(float(a)) * u[j]
        slope[j] += sense(document) * Fraction(float(a)) * u[i]
    written: list[dict[int, Any]]
    written = [dict(zip(row["columns"], map(float, row["coefficients"]), strict=True)) for row in document["rows"]]
    written.append({j: a for j, a in slope.items() if j != ONE})
    with localcontext(Context(prec=SPARE_DIGITS + len(str(ceil(reach))))):
        margin = decimal(float(document["tolerance"])) / 1000
        limits = {(j, direction): decimal(reach) / 2 for j in range(n) for direction in (-1, 1)}
        limits[n + len(written) - 1, 1] = decimal(slack) / 2

        def tightened(limits: Limits, rooms: Iterable[Room]) -> Limits:
            limits = limits.copy()
            for left, (item, direction, _) in rooms:
                limits[item, direction] = min(decimal(left) - margin, limits.get((item, direction), ENDLESS))
            return limits

        tableau = Tableau({n + i: {j: decimal(a) for j, a in row.items() if a} for i, row in enumerate(written)})
        waiting = [tightened(limits, (cases[0] for cases in stated if len(cases) == 1))]
        choices = [cases for cases in stated if len(cases) > 1]
        while waiting and tableau.work < MAX_REPAIR_WORK:
            tableau.work += len(stated) + n
            if tableau.meets(limits := waiting.pop()):
                missed = (cases for cases in choices if all(d * tableau.values[k] > left for left, (k, d, _) in cases))
                if cases := next(missed, None):
                    waiting += [tightened(limits, [one]) for one in reversed(cases)]
                else:
                    yield [Fraction(tableau.values[j]) for j in range(n)]


def decimal(number: Fraction | float) -> Decimal:
    numerator, denominator = number.as_integer_ratio()
    return Decimal(numerator) / denominator


class Tableau:
    """The simplex method of Dutertre and de Moura (2006). `rows` gives each basic item in terms of the others."""

    def __init__(self, rows: dict[int, dict[int, Decimal]]) -> None:
        self.rows, self.values, self.work = rows, defaultdict[int, Decimal](Decimal), 0

    def meets(self, limits: Limits) -> bool:
        """Moves the values until direction * value <= limit for each. It turns to Bland's rule if that takes long."""

        def room(item: int, direction: int) -> Decimal:
            return limits.get((item, direction), ENDLESS) - direction * self.values[item]

        if any(limit + limits.get((item, -direction), ENDLESS) < 0 for (item, direction), limit in limits.items()):
            return False
        for pivots in count():
            item, direction = min((key for key in limits if room(*key) < 0), default=(-1, 0))
            self.work += len(limits)
            if item < 0 or self.work > MAX_REPAIR_WORK:
                break
            if (row := self.rows.get(item)) is not None:
                movable = [j for j, a in row.items() if room(j, -direction if a > 0 else direction) > 0]
                if not movable:
                    break
                self.pivot(item, min(movable) if pivots > len(limits) else max((abs(row[j]), j) for j in movable)[1])
            change, self.values[item] = direction * room(item, direction), direction * limits[item, direction]
            for basic, row in self.rows.items():
                if item in row:
                    self.values[basic] += row[item] * change
        return item < 0

    def pivot(self, leaving: int, entering: int) -> None:
        old = self.rows.pop(leaving)
        lead = old.pop(entering)
        new = {j: -a / lead for j, a in old.items()} | {leaving: 1 / lead}
        for row in self.rows.values():
            for j, a in new.items() if (factor := row.pop(entering, 0)) else ():
                total = row.pop(j, 0) + factor * a
                if abs(total) > CANCELLED * abs(factor * a):
                    row[j] = total
            self.work += len(new) if factor else 0
        self.rows[entering] = new


def objective_at(document: Record, point: Iterable[Fraction | float]) -> Fraction:
    """Less its constant."""
    u = [*(Fraction(x) for x in point), Fraction(1)]  # So that u[ONE] is 1.
    return sum((Fraction(float(a)) * u[i] * u[j] for i, j, a in monomials(document["objective"])), Fraction())


def check_proof(document: Record, rows: Rows, cutoffs: list[Fraction]) -> None:
    """Raises ValueError unless each tree holds its block of the objective above its cutoff, or has no solution."""
    sums, tolerance = read_sums(document, rows), float(document["tolerance"])
    for position, tree, lower, upper in leaves(document):
        if "sum" in (leaf := document["proof"][position]):
            own, block = sums[leaf["sum"]], document["sums"][leaf["sum"]].get("block", 0)
            lowest = own.floor(leaf, lower, upper)
            holds = block == tree and lowest is not None and lowest > own.objective * cutoffs[tree]
        else:
            holds = (least(rows.identity(leaf), lower, upper, tolerance) or 0) > 0
        need(holds, f"node {position} is not a contradiction")


def check_optimum(document: Record, rows: Rows) -> float:
    """The point's value. Raises ValueError unless the optimum is between that and the cutoff."""
    sign, constant = sense(document), Fraction(float(document["objective"]["constant"]))
    point = [Fraction(float(x)) for x in document["point"]]
    claimed, value = sign * (Fraction(float(document["cutoff"])) - constant), objective_at(document, point)
    cutoffs = [sign * Fraction(float(x)) for x in document.get("cutoffs", [])] or [claimed]
    need(sum(cutoffs) >= claimed, "the blocks' cutoffs do not add up to the cutoff")
    need(sign * value >= claimed, "the point is better than the cutoff")
    check_point(document, rows, point)
    check_proof(document, rows, cutoffs)
    return float(value + constant)


def check(document: Record) -> Verdict:
    """Judge a document that has passed `validate`."""
    size = float(document["size"]) if "size" in document else None
    status = "bounded" if size else "exact"
    relaxed = f"even with every condition relaxed by {float(document['tolerance'])!r}"
    try:
        if "objective" in document:
            value, cutoff = check_optimum(document, Rows(document)), float(document["cutoff"])
            ends = [f"{cutoff!r} (the cutoff)", f"{value!r} (the point's value)"][:: sense(document)]
            interval = f"the optimum is between {ends[0]} and {ends[1]}"
            among = f", among solutions with all entries of size {size!r} or less" if size else ""
            return Verdict(status, f"{interval}, {relaxed}{among}", size, cutoff, value)
        check_proof(document, Rows(document), [Fraction()])
    except (ValueError, OverflowError) as error:
        return Verdict("false", str(error))
    if size:
        return Verdict(status, f"no solution has all entries of size {size!r} or less; a larger one may exist", size)
    return Verdict(status, f"there is no solution, {relaxed}")


def fields(record: Any, where: str, optional: str = "", **tests: Callable[[Any], object]) -> None:
    need(type(record) is dict, f"{where} is not an object")
    for key in [*record, *tests]:
        if key not in record:
            need(key in optional.split(), f"{where} lacks {key!r}")
        elif key not in tests or not tests[key](record[key]):
            raise ValueError(f"{where} has {'a bad' if key in tests else 'the unknown key'} {key[:40]!a}")


def of(*types: type) -> Callable[[Any], bool]:
    return lambda x: type(x) in types


def below(stop: int, start: int = 0) -> Callable[[Any], bool]:
    return lambda x: type(x) is int and start <= x < stop


def indices(stop: int) -> Callable[[Any], bool]:
    return lambda x: array(x) and set(map(type, x)) <= {int} and (not x or 0 <= min(x) <= max(x) < stop)


def numbers(x: Any) -> bool:
    is_numeric = array(x) and set(map(type, x)) <= {int, float}
    need(not is_numeric or -inf < min(x, default=0) <= max(x, default=0) < inf, "a number is not a finite double")
    return is_numeric


def weights(x: Any) -> bool:
    return array(x) and set(map(type, x)) <= {str} and all(map(re.compile("-?0x[0-9a-f]+").fullmatch, x))


text, array, an_end = of(str), of(list), ENDS.__contains__
number, a_weight = (lambda x: numbers([x])), (lambda x: weights([x]))


def validate(document: Any, limits: bool = True) -> None:
    """Raise ValueError unless every key, type and index is as the format says."""
    need(type(document) is dict and document.get("format") == FORMAT, "this is not a pyomo-recr certificate")
    version = document.get("version")
    need(type(version) is int, "the format version is missing, or not written as an integer such as 1")
    need(version in VERSIONS, f"format version {version} is unknown; a newer pyomo-recr may read it")
    keys: Record = {"format": text, "version": number, "producer": text, "tolerance": lambda x: number(x) and x >= 0}
    keys |= dict.fromkeys(["variables", "rows", "pairs", "proof", "sums"][: 3 + version], array)
    if version == 2 and "objective" in document:
        keys |= {"objective": of(dict), "cutoff": number, "cutoffs": lambda x: numbers(x) and x, "point": numbers}
    fields(document, "the file", "producer size cutoffs", size=lambda x: number(x) and x > 0, **keys)
    validate_statement(document)

    def length(texts: list[str]) -> int:
        """That of the longest, in hundreds of characters. Raises ValueError if it is past the limit."""
        longest = max(map(len, texts), default=0)
        need(longest <= MAX_WEIGHT_DIGITS or not limits, f"a weight is past the limit of {MAX_WEIGHT_DIGITS:,} digits")
        return 1 + longest // 100

    n, sums, rows = len(document["variables"]), document.get("sums", []), document["rows"] + parts(document)
    entries, work, leaf_work = [1] * n + [len(row["columns"]) for row in rows], 0, []
    shares = blocks(document)
    for s, record in enumerate(sums):
        validate_sum(document, record, f"sum {s}", len(entries))
        terms, squares = record["pairs"] + record["products"] + record["squares"], record["squares"]
        widest = length([record.get("objective", ""), *(term["weight"] for term in terms)])
        forms = [len(square["columns"]) * length(square["coefficients"]) for square in squares]
        products = sum((entries[a[0]] + 1) * (entries[b[0]] + 1) for a, b, _ in factors(document, record))
        products += len(shares[record.get("block", 0)])
        work += widest * (products + sum(form**2 for form in forms) // 2)
        leaf_work.append(widest * (min(n, products) + len(terms) + sum(forms)) + len(document["pairs"]))
    for position, node in enumerate(document["proof"]):
        where, keys = f"node {position}", node if type(node) is dict else {}
        if "pair" in keys:
            fields(node, where, pair=below(len(document["pairs"])), at=an_end)
        elif "integer" in keys:
            fields(node, where, integer=below(n), floor=below(2**53, -(2**53)))
        elif "crossed" in keys:
            fields(node, where, crossed=below(n + len(document["rows"])))
        else:
            more: Record = {"sum": below(len(sums)), "weight": a_weight, "shifts": weights} if "sum" in keys else {}
            fields(node, where, rows=indices(len(rows if more else document["rows"])), weights=weights, **more)
            need(len(node["rows"]) == len(node["weights"]), f"{where} needs one weight for each row")
            length(node["weights"])
            work += sum(
                entries[n + i] * (1 + len(w) // 100) for i, w in zip(node["rows"], node["weights"], strict=True)
            )
            if more:
                need(len(node["shifts"]) == len(sums[node["sum"]]["squares"]), f"{where} needs a shift for each square")
                work += leaf_work[node["sum"]] * length([node["weight"], *node["shifts"]])
    need(work <= MAX_WORK or not limits, f"checking would take {work:,} steps, past the limit of {MAX_WORK:,}")


def validate_statement(document: Record) -> None:
    n, named = len(document["variables"]), {"name": text, "lower": number, "upper": number}
    item = below(n + len(document["rows"]))
    linear: Record = {"columns": indices(n), "coefficients": numbers}
    extras: Record = {"integer": of(bool), "lower_pair": text, "upper_pair": text}
    extras["block"] = below(len(document.get("cutoffs", [])))
    for j, variable in enumerate(document["variables"]):
        fields(variable, f"variable {j}", "lower upper integer lower_pair upper_pair block", **named, **extras)
    for i, row in enumerate(document["rows"]):
        fields(row, f"row {i}", "lower upper", **linear, **named)
        need(len(row["columns"]) == len(row["coefficients"]), f"row {i} needs one coefficient for each column")
    for k, pair in enumerate(document["pairs"]):
        fields(pair, f"pair {k}", "lower upper", first=item, second=item, sign=below(2, -1), offset=number, **named)
        need(pair["sign"] and ("lower" in pair or "upper" in pair), f"pair {k} needs a bound and a sign of 1 or -1")
    if (goal := document.get("objective")) is not None:
        senses = ("minimize", "maximize").__contains__
        fields(goal, "the objective", sense=senses, constant=number, products=array, **linear)
        need(len(goal["columns"]) == len(goal["coefficients"]), "the objective needs one coefficient for each column")
        for x in goal["products"]:
            need(array(x) and len(x) == 3 and indices(n)(x[:2]) and number(x[2]), "the objective has a bad product")
        need(len(document["point"]) == n, "the point needs one number for each variable")


def validate_sum(document: Record, record: Any, where: str, items: int) -> None:
    objective: Record = {"objective": a_weight} if "objective" in document else {}
    block = below(len(document.get("cutoffs", [])))
    fields(record, where, "objective block", pairs=array, products=array, squares=array, block=block, **objective)
    for term in record["pairs"]:
        fields(term, f"a pair of {where}", pair=below(len(document["pairs"])), at=an_end, weight=a_weight)
        need(term["at"] in document["pairs"][term["pair"]], f"{where} uses a pair at a bound that it does not have")
    for term in record["products"]:
        fields(term, f"a product of {where}", first=of(dict), second=of(dict), weight=a_weight)
        for side in "first", "second":
            fields(term[side], f"a gap of {where}", item=below(items), at=an_end, value=number)
    for term in record["squares"]:
        columns = indices(len(document["variables"]))
        fields(term, f"a square of {where}", columns=columns, coefficients=weights, weight=a_weight)
        need(len(term["columns"]) == len(term["coefficients"]), f"{where} needs one coefficient for each column")


def load(path: str, limits: bool) -> bytes:
    """The file's content, without any gzip around it, as UTF-8."""
    data, size = bytearray(), os.path.getsize(path)  # A pipe's size is known only as it is read.
    with open(path, "rb") as file:
        source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        try:
            while chunk := source.read(2**20):
                data += chunk
                need(
                    max(size, len(data)) <= MAX_BYTES or not limits,
                    f"the file is past the limit of {MAX_BYTES:,} bytes",
                )
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"the gzip file is cut short, or damaged ({error})") from None
    for kind, start in ARCHIVES.items():
        need(not re.match(start, data), f"the file holds a {kind} archive; unpack it, and verify the JSON file inside")
    try:  # This tells UTF-8, -16 and -32 apart, with or without a byte-order mark.
        return data.decode(json.detect_encoding(data), "surrogatepass").encode("utf-8", "surrogatepass")
    except UnicodeError as error:
        raise ValueError(f"the file is cut short, or must be saved again as UTF-8 or UTF-16 ({error})") from None


def read(path: str, limits: bool = True) -> Record:
    """The validated document in a file. Raises OSError or ValueError."""

    def refuse(constant: str) -> None:
        raise ValueError(f"{constant} is not a finite double")

    def unique(items: list[tuple[str, Any]]) -> Record:
        need(len(record := dict(items)) == len(items), "an object has the same key twice")
        return record

    data = load(path, limits)
    values = data.count(b",") + 4 * (data.count(b"[") + data.count(b"{"))
    need(values <= MAX_VALUES or not limits, f"the file is past the limit of {MAX_VALUES:,} values")
    bare = re.sub(rb'"[^"]*"', b"", data.replace(b"\\\\", b"").replace(b'\\"', b""))  # Without its strings.
    bare = bare.translate(bytes.maketrans(b"123456789+-.eE[]{", b"0" * 14 + b"}}}"))
    need(b"0" * (MAX_DIGITS + 1) not in bare, f"a number is past the limit of {MAX_DIGITS} digits")
    is_short = not limits or b"," * MAX_LENGTH not in bare.translate(None, b"0 \t\r\n")
    need(is_short, f"an array is past the limit of {MAX_LENGTH:,} entries")
    try:
        document = json.loads(data, parse_constant=refuse, object_pairs_hook=unique)
    except (json.JSONDecodeError, UnicodeError) as error:
        raise ValueError(f"the file is cut short, or is not JSON ({error})") from None
    except RecursionError:
        raise ValueError("the file is nested past the limit of 6 levels") from None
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
