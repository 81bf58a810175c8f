"""A second verifier of certificates. It follows docs/certificate-format.md and shares nothing with the product.

A bound is (item, side, value), and a set of bounds maps (item, side) to the tightest value. An affine function maps
items to coefficients, with its constant under ONE. A quadratic function maps sorted pairs of such keys likewise.
"""

import math
import sys
from collections import defaultdict
from fractions import Fraction
from functools import cache

LOWER, UPPER = -1, 1
SIDES = {"lower": LOWER, "upper": UPPER}
ONE = -1


def number(value):
    return Fraction(float(value))  # A number written as an integer also stands for the nearest double.


def weight(text):
    return Fraction(int(text, 16))


def terms_of(entry, read=number):
    return [(j, read(c)) for j, c in zip(entry["columns"], entry["coefficients"], strict=True)]


def collect(terms):
    total = defaultdict(Fraction)
    for key, c in terms:
        total[key] += c
    return total


def multiply(w, first, second):
    return [((min(i, j), max(i, j)), w * a * b) for i, a in first for j, b in second]


def own_bounds(item, entry):
    return [(item, side, number(entry[end])) for end, side in SIDES.items() if end in entry]


def implies(bounds, item, side, value):
    return (item, side) in bounds and side * bounds[item, side] <= side * value


def tighten(bounds, item, side, value):
    if not implies(bounds, item, side, value):
        bounds[item, side] = value


def bound_on_f(pair, side):
    return pair["second"], side * pair["sign"], number(pair["offset"])


def pair_cases(pair, end):
    return [(pair["first"], -SIDES[end], number(pair[end])), bound_on_f(pair, -SIDES[end])]


def stated_bounds(document):
    for item, entry in enumerate(document["variables"] + document["rows"]):
        yield from own_bounds(item, entry)
    for pair in document["pairs"]:
        ends = own_bounds(pair["first"], pair)
        yield from ends
        if len(ends) == 1:
            yield bound_on_f(pair, ends[0][1])


def product_bounds(product):
    return [(b["item"], SIDES[b["at"]], number(b["value"])) for b in (product["first"], product["second"])]


def has_negative_weight(entry):
    weights = [term["weight"] for term in entry["pairs"] + entry["products"] + entry["squares"]]
    return any(weight(w) < 0 for w in [*weights, entry.get("objective", "0x0")])


def least(r, c, low, high):
    """The least value of r * x^2 + c * x between the ends, or None if the page gives none."""
    if r > 0:
        x = -c / (2 * r)
        x = x if low is None else max(x, low)
        candidates = [x if high is None else min(x, high)]
    elif r < 0:
        candidates = [low, high]
    else:
        candidates = [low if c > 0 else high if c < 0 else Fraction(0)]
    return None if any(x is None for x in candidates) else min((r * x + c) * x for x in candidates)


class Certificate:
    def __init__(self, document):
        self.document, self.pairs, self.sums = document, document["pairs"], document.get("sums", [])
        self.t, self.n = number(document["tolerance"]), len(document["variables"])
        self.values = [[(j, Fraction(1))] for j in range(self.n)] + [terms_of(row) for row in document["rows"]]
        self.first_part = len(self.values)
        self.parts = {}  # A part's upper bound comes and goes with a bound on f, so the two are kept together.
        for pair in self.pairs:
            self.add_parts(pair)
        self.g, self.target, self.targets = [], Fraction(0), [Fraction(0)]
        if "objective" in document:
            self.add_objective(document["objective"])
        self.expand = cache(self.expand)  # Many leaves share one sum.

    def add_parts(self, pair):
        if "lower" not in pair or "upper" not in pair:
            self.values += [[], []]
            return
        item, sign = len(self.values), pair["sign"]
        s = [(item + 1, Fraction(1))]
        self.values += [[(j, sign * c) for j, c in self.values[pair["second"]]] + s, s]
        self.parts[item] = sign * number(pair["offset"]), bound_on_f(pair, UPPER)
        self.parts[item + 1] = Fraction(0), bound_on_f(pair, LOWER)

    def add_objective(self, objective):
        sigma = 1 if objective["sense"] == "minimize" else -1
        self.g = [(ONE, j, sigma * c) for j, c in terms_of(objective)]
        self.g += [(i, j, sigma * number(a)) for i, j, a in objective["products"]]
        self.sigma, self.constant = sigma, number(objective["constant"])
        self.target = sigma * (number(self.document["cutoff"]) - self.constant)
        self.targets = [sigma * number(c) for c in self.document.get("cutoffs", [])] or [self.target]

    def meets(self, point, item, side, value):
        terms = [c * point[j] for j, c in self.values[item]]
        return side * (sum(terms) - value) <= self.t + (abs(value) + sum(map(abs, terms))) / 10**12

    def claim_holds(self):
        point = dict(enumerate(map(number, self.document["point"]))) | {ONE: Fraction(1)}
        g = sum(c * point[i] * point[j] for i, j, c in self.g)
        splits = [pair_cases(pair, end) for pair in self.pairs for end in SIDES if end in pair]
        whole = [point[j] for j, variable in enumerate(self.document["variables"]) if variable.get("integer")]
        return (
            min(g, sum(self.targets)) >= self.target
            and abs(self.constant + self.sigma * g) <= number(sys.float_info.max)
            and all(self.meets(point, *bound) for bound in stated_bounds(self.document))
            and all(any(self.meets(point, *case) for case in cases) for cases in splits)
            and all(abs(x - round(x)) <= self.t for x in whole)
        )

    def excess(self, item, side, value):
        return [(j, side * c) for j, c in self.values[item]] + [(ONE, -side * value - self.t)]

    def terms_of_q(self, entry):
        for term in entry["pairs"]:
            w, cases = weight(term["weight"]), pair_cases(self.pairs[term["pair"]], term["at"])
            part = self.first_part + 2 * term["pair"] + (term["at"] == "upper")
            if part in self.parts:
                cases[1] = part, UPPER, self.parts[part][0]
            yield from multiply(w, *(self.excess(*case) for case in cases))
            yield (ONE, ONE), -4 * w * self.t**2
        for term in entry["products"]:
            yield from multiply(-weight(term["weight"]), *(self.excess(*bound) for bound in product_bounds(term)))
        scale = weight(entry.get("objective", "0x0"))
        for i, j, c in self.g:
            if self.document["variables"][j].get("block", 0) == entry.get("block", 0):
                yield (min(i, j), max(i, j)), scale * c

    def expand(self, index):
        """What no leaf changes: the coefficients of x^2, the affine part, the squares, and the bounds needed."""
        entry = self.sums[index]
        squares = [(weight(square["weight"]), terms_of(square, weight)) for square in entry["squares"]]
        quadratic = collect(self.terms_of_q(entry))
        for w, form in squares:
            for key, c in multiply(w, form, form):
                quadratic[key] -= c
        diagonal, affine = defaultdict(Fraction), defaultdict(Fraction)
        for (i, j), c in quadratic.items():
            if i == ONE:
                affine[j] += c
            elif i == j:
                diagonal[i] += c
            else:
                diagonal[i] -= abs(c) / 2
                diagonal[j] -= abs(c) / 2
        return diagonal, affine, squares, {bound for term in entry["products"] for bound in product_bounds(term)}

    def floor_exceeds(self, terms, bounds, threshold):
        """Whether the terms (item, r, c) have least values, and these add up to more than the threshold."""
        values = []
        for item, r, c in terms:
            ends = [bounds[item, side] + side * self.t if (item, side) in bounds else None for side in (LOWER, UPPER)]
            values.append(least(r, c, *ends))
        return all(value is not None for value in values) and sum(values) > threshold

    def row_terms(self, leaf):
        rows = [(self.n + i, weight(y)) for i, y in zip(leaf["rows"], leaf["weights"], strict=True)]
        return rows + list(collect((j, -y * c) for item, y in rows for j, c in self.values[item]).items())

    def with_parts(self, bounds):
        bounds = dict(bounds)
        for item, (value, condition) in self.parts.items():
            bounds[item, LOWER] = value
            if implies(bounds, *condition):
                bounds[item, UPPER] = value
        return bounds

    def sum_contradicts(self, leaf, bounds, block):
        entry, scale, bounds = self.sums[leaf["sum"]], weight(leaf["weight"]), self.with_parts(bounds)
        diagonal, affine, squares, needed = self.expand(leaf["sum"])
        if scale <= 0 or entry.get("block", 0) != block or not all(implies(bounds, *bound) for bound in needed):
            return False
        terms = list(affine.items()) + [(item, y / scale) for item, y in self.row_terms(leaf)]
        for (w, form), h in zip(squares, leaf["shifts"], strict=True):
            shift = weight(h) / scale
            slope = 2 * w * shift
            terms += [(j, slope * c) for j, c in form] + [(ONE, -w * shift**2)]
        linear = collect(terms)
        threshold = weight(entry.get("objective", "0x0")) * self.targets[block] - linear.pop(ONE, 0)
        return self.floor_exceeds([(x, diagonal[x], linear[x]) for x in {*diagonal, *linear}], bounds, threshold)

    def contradicts(self, leaf, bounds, block):
        if "sum" in leaf:
            return self.sum_contradicts(leaf, bounds, block)
        terms = [(leaf["crossed"], 1), (leaf["crossed"], -1)] if "crossed" in leaf else self.row_terms(leaf)
        return self.floor_exceeds([(item, 0, c) for item, c in terms], bounds, 0)

    def cases(self, split):
        """The two bounds of a split, or None if it is not allowed."""
        if "pair" in split:
            pair = self.pairs[split["pair"]]
            return pair_cases(pair, split["at"]) if split["at"] in pair else None
        j, c = split["integer"], split["floor"]
        allowed = self.document["variables"][j].get("integer") and -(2**53) <= c < 2**53
        return [(j, UPPER, Fraction(c)), (j, LOWER, Fraction(c + 1))] if allowed else None

    def root_bounds(self):
        bounds = {}
        if "size" in self.document:
            bounds = {(j, side): side * number(self.document["size"]) for j in range(self.n) for side in (LOWER, UPPER)}
            for item in list(self.parts)[::2]:
                total = sum(abs(c) for _, c in self.values[item][:-1])
                most = abs(self.parts[item][0]) + total * (number(self.document["size"]) + self.t)
                bounds[item + 1, UPPER] = Fraction(math.ceil(most))
        for bound in stated_bounds(self.document):
            tighten(bounds, *bound)
        return bounds

    def proof_holds(self):
        root = self.root_bounds()
        # The subtrees still to come are on an explicit stack, because a tree may be deeper than Python's own.
        pending = [(block, {}) for block in reversed(range(len(self.targets)))]
        for node in self.document["proof"]:
            if not pending:
                return False
            block, added = pending.pop()
            bounds = root | added
            if "pair" in node or "integer" in node:
                if (cases := self.cases(node)) is None:
                    return False
                for item, side, value in reversed(cases):
                    tighter = {} if implies(bounds, item, side, value) else {(item, side): value}
                    pending.append((block, added | tighter))
            elif not self.contradicts(node, bounds, block):
                return False
        return not pending


def second_opinion(document):
    """The verdict on a parsed, well-formed certificate: "exact", "bounded" or "false"."""
    certificate = Certificate(document)
    if any(map(has_negative_weight, certificate.sums)) or not certificate.proof_holds():
        return "false"
    if "objective" in document and not certificate.claim_holds():
        return "false"
    return "bounded" if "size" in document else "exact"
