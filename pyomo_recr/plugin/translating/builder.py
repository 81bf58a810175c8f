"""A problem while it is being translated: the part that was read directly, and what has been added to it."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from math import inf
from typing import Any, NamedTuple

import numpy as np

from pyomo_recr.plugin.reading.expression_table import check_time
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.plugin.translating.affine import Affine, Polynomial, column
from pyomo_recr.plugin.translating.auxiliaries import Auxiliaries, Gap, Origin
from pyomo_recr.plugin.translating.nonlinear_rows import Expanded
from pyomo_recr.problem import Mask, Vector


class Pair(NamedTuple):
    """lower <= a <= upper against f, as in `Pairs`."""

    a: Affine
    f: Affine
    origin: Origin
    lower: float = 0.0
    upper: float = inf


class Choice(NamedTuple):
    """Cases, each a list of surpluses, of which a solution must meet `needed`; hidden variables pick them."""

    cases: Sequence[Sequence[Affine]]
    needed: int = 1


class Derived(NamedTuple):
    """A variable that is left out of the problem, and worked out afterwards from the values of all columns."""

    column: int
    value: Callable[[Sequence[float]], float]


class Builder:
    """Columns are those of the `written` problem, and then further auxiliaries. "Row" means one of its rows."""

    def __init__(self, written: Reading, expanded: Expanded, deadline: float) -> None:
        self.written, self.base, self.parts, self._deadline = written, written.problem, written.parts, deadline
        self.auxiliaries: Auxiliaries = expanded.auxiliaries
        self.expander = expanded.expander
        self._offsets = expanded.constant[written.rows]
        self.columns = {id(variable): j for j, variable in enumerate(written.variables)}
        row_at = dict(zip(written.rows.tolist(), range(self.base.m), strict=True))
        self.products = {row_at[i]: found for i, found in expanded.products.items() if i in row_at}
        self.objective = [Polynomial(Affine({}), expanded.objective).times(written.sense)]  # to add to the base's

        self.lower, self.upper = self.base.lower[self.base.n :].copy(), self.base.upper[self.base.n :].copy()
        self.keeps_pair = np.ones(len(self.base.pairs), bool)
        self.surpluses: list[Gap] = []
        self.equations: list[Gap] = []  # each is zero
        self.pairs: list[Pair] = []
        self.bounds: dict[int, tuple[float, float]] = {}  # of auxiliaries
        self.held: dict[int, float] = {}  # rows that are held at this value, though they may need only their bounds

        self.derived: list[Derived] = []  # each may use those after it
        self.unchecked: dict[int, Origin] = {}  # derived columns with bounds, and what defines them
        self.duals: dict[int, float | None] = {}  # of rows that are gone; None if there is no such thing
        self.idle: set[int] = set()  # auxiliaries that nothing uses in the end
        self.hidden: set[int] = set()
        self.choices: list[Choice] = []
        self.warnings: dict[str, list[Any]] = {}  # the pairs that each text is about

    @property
    def size(self) -> int:
        return self.auxiliaries.first + len(self.auxiliaries)

    def variable(self, variable: Any) -> Affine:
        return Affine({}, float(variable.value)) if variable.fixed else column(self.columns[id(variable)])

    def row(self, i: int) -> Affine:
        check_time(self._deadline)
        matrix = self.base.matrix
        span = slice(matrix.indptr[i], matrix.indptr[i + 1])
        return Affine(dict(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)))

    def offset(self, i: int) -> float:
        """The constant term of the row's expression, which its bounds have taken up."""
        return float(self._offsets[i])

    def item(self, item: int) -> Affine:
        return column(item) if item < self.base.n else self.row(item - self.base.n)

    def origin(self, component: Any, *grounds: Any) -> Origin:
        return Origin(component, self.parts.scopes.get(id(component)), grounds)

    def origin_of(self, kind: str, index: int) -> Origin:
        return self.origin(*self.written.sources(kind, index))

    def row_of(self, constraint: Any) -> int:
        return self._constraint_rows[id(constraint)]

    @cached_property
    def _constraint_rows(self) -> dict[int, int]:
        return {id(constraint): i for i, constraint in enumerate(self.parts.constraints)}

    def gaps_of(self, i: int) -> list[Gap]:
        body, origin, (lower, upper) = self.row(i), self.origin_of("row", i), self.ends(i)
        below = [Gap(body - lower, origin._replace(row=i))] if lower > -inf else []
        return below + ([Gap(-body + upper, origin._replace(row=i, is_upper=True))] if upper < inf else [])

    def ends(self, i: int) -> tuple[float, float]:
        return float(self.lower[i]), float(self.upper[i])

    def equate(self, affine: Affine, origin: Origin) -> None:
        self.equations.append(Gap(affine, origin))

    def drop_row(self, i: int, dual: float | None = None) -> None:
        self.lower[i], self.upper[i], self.duals[i] = -inf, inf, dual
        self.products.pop(i, None)

    def add_to_row(self, i: int, term: Affine) -> None:
        """In place of its products."""
        lower, upper = self.ends(i)
        surpluses = [Gap(surplus + (-term if origin.is_upper else term), origin) for surplus, origin in self.gaps_of(i)]
        self.drop_row(i, 0.0)
        if lower == upper:
            self.equate(*surpluses[0])
        else:
            self.surpluses += surpluses

    def take_pair(self, k: int) -> Pair:
        p, self.keeps_pair[k] = self.base.pairs, False
        f = (self.item(int(p.second[k])) - float(p.offset[k])) * float(p.sign[k])
        return Pair(self.item(int(p.first[k])), f, self.origin_of("pair", k), float(p.lower[k]), float(p.upper[k]))

    @property
    def is_bounded(self) -> Mask:
        """The rows that still state a condition by themselves."""
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    def is_side(self) -> Mask:
        """The items that are sides of the pairs that remain, or are held."""
        marked, pairs = np.zeros(len(self.base.lower), bool), self.base.pairs
        marked[pairs.first[self.keeps_pair]] = marked[pairs.second[self.keeps_pair]] = True
        marked[[self.base.n + i for i in self.held]] = True
        return marked

    def pinned(self, rows: Mask) -> Mask:
        """The columns in these rows, or in anything but bounded rows and the objective's linear part."""
        base, pinned, is_side = self.base, np.zeros(self.size, bool), self.is_side()
        pinned[: base.n] = is_side[: base.n] | ((rows | is_side[base.n :]) @ base.magnitudes > 0)
        if base.objective is not None and base.objective.hessian is not None:
            pinned[base.objective.hessian.indices] = True
        pinned[[j for affine in self._added() for j in affine.terms]] = True
        return pinned

    def _added(self) -> Iterator[Affine]:
        yield from (surplus.affine for surplus in self.surpluses + self.equations)
        yield from (side for pair in self.pairs for side in (pair.a, pair.f))
        yield from (argument for auxiliary in self.auxiliaries for argument in auxiliary.arguments)
        for products in [*self.products.values(), *(part.products for part in self.objective)]:
            yield from (factor for product in products for factor in product.factors)

    def costs(self) -> Vector:
        """The linear part of the objective that is minimised, by column."""
        costs = np.zeros(self.size)
        if self.base.objective is not None:
            costs[: self.base.n] = self.base.objective.linear
        for part in self.objective:
            costs[list(part.linear.terms)] += list(part.linear.terms.values())
        return costs
