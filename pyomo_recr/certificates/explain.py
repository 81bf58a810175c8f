"""Tells a verified document as a short argument, in the modeller's names."""

from collections.abc import Iterator
from typing import NamedTuple

from pyomo_recr.certificates.advice import advice, movable, translated
from pyomo_recr.certificates.multipliers import Leaves
from pyomo_recr.certificates.text import count, harmless, listing, printable, quote
from pyomo_recr.certificates.trim import subtree_ends
from pyomo_recr.certificates.verifier import ENDS, Record, Rows, Verdict, case, leaves, read_sums, root

FIRST_STEPS, LAST_STEPS = 12, 3
"""A longer argument is shown by this many steps from each end."""

DEEPEST_INDENT, NAMED_WITH_SUM = 8, 3


class Step(NamedTuple):
    """A `split` alone opens its case `which`. A `leaf` alone ends a case. Together, the leaf rules that case out."""

    depth: int
    split: int | None
    which: int
    leaf: int | None


def explain(document: Record, verdict: Verdict) -> str:
    if verdict.status not in ("exact", "bounded"):
        return printable(f"This certificate proves nothing: {verdict.reason}.")
    if "objective" in document:
        return printable("\n".join(_optimum(document, verdict)))
    story = Story(document)
    steps = list(story.steps())
    hidden = len(steps) - FIRST_STEPS - LAST_STEPS
    lines = story.tell(steps[:FIRST_STEPS] + steps[-LAST_STEPS:] if hidden > 1 else steps)
    if hidden > 1:
        lines.insert(FIRST_STEPS, f"  ... {count(hidden, 'more step')} ...")
    if verdict:
        head = "There is no solution:"
        strength = f"The proof is exact, and holds with every condition relaxed by {document['tolerance']:g}."
    else:
        head = f"There is no solution with all entries of size {verdict.size:g} or less:"
        strength = "The proof is bounded, not exact: some terms cancel only up to rounding, so a larger one may exist."
    lines += advice(document, story.leaves, story.movable)
    return printable("\n".join([head, *lines, strength, *story.summary()]))


def _optimum(document: Record, verdict: Verdict) -> Iterator[str]:
    low, high = sorted([verdict.cutoff or 0.0, verdict.value or 0.0])
    cases = sum("pair" not in node and "integer" not in node for node in document["proof"])
    digits = 12 if high - low > 1e-10 * abs(high) else 17
    yield f"The optimum is between {low:.{digits}g} and {high:.{digits}g}, an interval of width {high - low:.2g}:"
    yield f"  The certificate's point is a solution, with the value {verdict.value:.{digits}g}."
    yield f"  No solution is as good as {verdict.cutoff:.{digits}g}, by an argument of {count(cases, 'case')}."
    if "cutoffs" in document:
        yield f"  It bounds {len(document['cutoffs']):,} independent blocks, each by itself."
    if any(record["pairs"] or record["products"] for record in document["sums"]):
        yield "  It rewrites the objective by a sum of the pairs."
    if verdict:
        yield f"The proof is exact, and holds with every condition relaxed by {document['tolerance']:g}."
    else:
        yield f"The proof is bounded, not exact: it covers solutions with all entries of size {verdict.size:g} or less."


class Story:
    def __init__(self, document: Record) -> None:
        self.document, self.nodes, rows = document, document["proof"], Rows(document)
        self.leaves = Leaves(document, rows, read_sums(document, rows))
        self.movable = movable(document, self.leaves)
        self.n, self.items = len(document["variables"]), document["variables"] + document["rows"]
        self.is_split = ["pair" in node or "integer" in node for node in self.nodes]
        self.root = root({key: value for key, value in document.items() if key != "size"})

    def steps(self) -> Iterator[Step]:
        ends = subtree_ends(self.is_split)
        waiting: list[tuple[int, int, Step | None]] = [(0, 0, None)]
        while waiting:
            position, depth, opening = waiting.pop()
            if opening:
                yield opening
            if not self.is_split[position]:
                yield Step(depth, None, 0, position)
                continue
            children = position + 1, ends[position + 1]
            closed = [which for which in (0, 1) if not self.is_split[children[which]]]
            if closed:  # Of two leaves, ruling out the expression's reads better: "always slack, so x = 0".
                which = max(closed, key=lambda which: case(self.document, self.nodes[position], which)[0] >= self.n)
                yield Step(depth, position, which, children[which])
                waiting.append((children[1 - which], depth, None))
            else:
                waiting += [(children[which], depth + 1, Step(depth, position, which, None)) for which in (1, 0)]

    def tell(self, steps: list[Step]) -> list[str]:
        by_leaf = {step.leaf: step for step in steps}
        wanted = (leaf for leaf in leaves(self.document) if leaf[0] in by_leaf)
        grounds = {position: self.grounds(by_leaf[position], lower, upper) for position, _, lower, upper in wanted}
        lines = []
        for step in steps:
            names, bounds = ([], []) if step.leaf is None else grounds[step.leaf]
            if step.split is None:
                sentence = ("Then " if step.leaf else "") + _contradiction(names, bounds)
                sentence = sentence[0].upper() + sentence[1:]
            elif step.leaf is None:
                split = self.nodes[step.split]
                opening = "Otherwise" if step.which else f"{self.subject(split)} leaves two cases. Suppose"
                sentence = f"{opening} {self.claim(split, step.which)}:"
            else:
                sentence = self.deduction(self.nodes[step.split], step.which, names + bounds)
            lines.append("  " * (1 + min(step.depth, DEEPEST_INDENT)) + sentence)
        return lines

    def grounds(self, step: Step, lower: list[float], upper: list[float]) -> tuple[list[str], list[str]]:
        """The rows and the variables' bounds that a leaf uses, less the case that it rules out."""
        assert step.leaf is not None
        assumed = None if step.split is None else case(self.document, self.nodes[step.split], step.which)[:2]
        names, sums, deduced, given = [], [], [], []
        terms, leaf = self.leaves.multipliers(self.nodes[step.leaf], lower, upper)[0], self.nodes[step.leaf]
        if "sum" in leaf:  # The pairs and the equations are told as one, and only what is added to them is named.
            terms = [(item, c) for item, c in terms if (item, int(c < 0)) in self.movable]
            pairs = {term["pair"] for term in self.document["sums"][leaf["sum"]]["pairs"]}
            sums = [f"the sum of {count(len(pairs), 'pair')}"]
        for item, c in terms:
            end = int(c < 0)
            value, original = (lower, upper)[end][item], self.root[end][item]
            if (item, 2 * end - 1) == assumed:
                continue
            if item >= self.n:
                names.append(quote(self.items[item]["name"]))
            elif value == original:
                setter = self.items[item].get(f"{ENDS[end]}_pair")
                source = "" if setter is None else f" (from {quote(setter)})"
                given.append(self.relation(item, (">=", "<=")[end], value) + source)
            elif abs(value) != self.document.get("size"):
                operator = "=" if value == self.root[1 - end][item] else (">=", "<=")[end]
                deduced.append(self.relation(item, operator, value))
        if len(names) + len(deduced) <= 5 < len(given):
            given = [f"the bounds of {len(given):,} variables"]
        if sums and len(names) > NAMED_WITH_SUM + 1:
            names = [*names[:NAMED_WITH_SUM], count(len(names) - NAMED_WITH_SUM, "more constraint")]
        return [*dict.fromkeys(names), *sums], deduced + given

    def deduction(self, split: Record, closed: int, grounds: list[str]) -> str:
        given = f" (given {listing(grounds)})" if grounds else ""
        conclusion = self.claim(split, 1 - closed)
        if self.is_named_side(split, closed):
            verb = "cannot hold" if self.is_disjunct(split) else "is always slack"
            return f"{self.subject(split)} {verb}{given}, so {conclusion}."
        source = "" if self.is_named_side(split, 1 - closed) else f", by {self.subject(split)},"
        if "integer" in split:
            source = ", as an integer,"
        return f"{self.claim(split, closed)} is impossible{given}, so{source} {conclusion}."

    def subject(self, split: Record) -> str:
        record = self.document["pairs"][split["pair"]] if "pair" in split else self.items[split["integer"]]
        return quote(record["name"])

    def is_named_side(self, split: Record, which: int) -> bool:
        """Whether this side is an inequality against a bare variable: modellers name such a pair after it."""
        if "integer" in split or all(end in self.document["pairs"][split["pair"]] for end in ENDS):
            return False
        return case(self.document, split, which)[0] >= self.n > case(self.document, split, 1 - which)[0]

    def is_disjunct(self, split: Record) -> bool:
        pair = self.document["pairs"][split["pair"]]
        return bool(self.items[pair["first"]]["name"] == f"{pair['name']}.binary_indicator_var")

    def claim(self, split: Record, which: int) -> str:
        if self.is_named_side(split, which):
            return f"{self.subject(split)} {'holds' if self.is_disjunct(split) else 'is tight'}"
        item, direction, value = case(self.document, split, which)
        opposite = self.root[direction < 0][item]
        return self.relation(item, "=" if value == opposite else "<=" if direction > 0 else ">=", value)

    def relation(self, item: int, operator: str, value: float) -> str:
        return f"`{self.expression(item)} {operator} {value + 0.0:.12g}`"

    def expression(self, item: int) -> str:
        record = self.items[item]
        if item < self.n:
            return harmless(record["name"])
        text = ""
        for j, a in zip(record["columns"][:4], record["coefficients"], strict=False):
            sign = (" - " if a < 0 else " + ") if text else "-" * (a < 0)
            text += sign + ("" if abs(a) == 1 else f"{abs(a):.12g}*") + self.expression(j)
        return (text or "0") + " + ..." * (len(record["columns"]) > 4)

    def summary(self) -> Iterator[str]:
        made = translated(self.document)

        def bounded(items: range) -> list[Record]:
            records = [self.items[item] for item in items if item not in made]
            return [record for record in records if "lower" in record or "upper" in record or record.get("integer")]

        groups = {
            "pair": self.document["pairs"],
            "constraint": bounded(range(self.n, len(self.items))),
            "bounded or integer variable": bounded(range(self.n)),
        }
        for noun, records in groups.items():
            if names := list(dict.fromkeys(quote(record["name"]) for record in records)):
                yield f"It uses {count(len(names), noun)}: {listing(names, 8)}."


def _contradiction(names: list[str], bounds: list[str]) -> str:
    if not names:
        names, bounds = bounds, []
    verb = "contradict each other" if len(names) > 1 else "cannot hold"
    return f"{listing(names) or 'this'} {verb}" + (f", given {listing(bounds)}." if bounds else ".")
