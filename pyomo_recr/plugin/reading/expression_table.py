"""All the expressions of a model as the rows of one matrix, kept up to date from one solve to the next."""

import sys
from collections.abc import Callable
from itertools import chain, compress, repeat
from operator import attrgetter, is_, is_not
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp

from pyomo_recr.errors import ModelError
from pyomo_recr.plugin.reading.active_components import Parts, refusal
from pyomo_recr.plugin.reading.linear_terms import Form, Mutable, NonlinearTerm, Visitors, reason

_IMMUTABLE = int, float, np.number, str  # any other value, such as an array, may change and stay the same object
_UNFIXED = "unfixed"


class OutOfTime(Exception):
    """The time limit passed while the model was being read."""


class NonlinearModel(ModelError):
    """The model is not for the linear path. The text names a component that shows it."""


LinearityCheck = Callable[[Form, bool], None]
"""Given a form, and whether it is the side of a pair, raises `NonlinearTerm` if it finds one."""


def refused(component: Any, error: Exception) -> ModelError:
    found = refusal(component, reason(error))
    return NonlinearModel(str(found)) if isinstance(error, NonlinearTerm) else found


def check_time(deadline: float) -> None:
    if perf_counter() > deadline:
        raise OutOfTime


def same(these: list[Any], those: list[Any]) -> bool:
    """Whether two lists hold the very same objects. On Pyomo's objects, == would build expressions."""
    return len(these) == len(those) and all(map(is_, these, those))


class Watch:
    """What the Params, fixed variables and named Expressions of some forms held when they were last seen."""

    def __init__(self, mutables: list[Mutable]) -> None:
        self.parameters = list({id(leaf): leaf for part in mutables for leaf in part.parameters}.values())
        self.variables = list({id(leaf): leaf for part in mutables for leaf in part.variables}.values())
        self.named = list({id(leaf): leaf for part in mutables for leaf in part.named}.values())
        self.values, self.contents = self._look()

    def _look(self) -> tuple[list[Any], list[Any]]:
        values = [leaf._value for leaf in self.parameters]
        values += [leaf._value if leaf._fixed else _UNFIXED for leaf in self.variables]
        return values, [leaf.args[0] for leaf in self.named]

    def changes(self) -> tuple[set[int], set[int]]:
        """The ids of the leaves with a new value, and of the named Expressions with a new expression."""
        values, contents = self._look()
        leaves = self.parameters + self.variables
        revalued = set(map(id, compress(leaves, map(is_not, values, self.values))))
        if changeable := {kind for kind in set(map(type, values)) if not issubclass(kind, _IMMUTABLE)}:
            revalued.update(id(leaf) for leaf, value in zip(leaves, values, strict=True) if type(value) in changeable)
        rewritten = set(map(id, compress(self.named, map(is_not, contents, self.contents))))
        self.values, self.contents = values, contents
        return revalued, rewritten


class Table:
    """Row i stands for `parts.expressions()[i]`:  lower <= constant + matrix @ variables <= upper.

    The terms that are `nonlinear` are left out. `variables` are the model's own, then any others that its conditions
    use. `used` marks those that occur, even with a coefficient of zero. After an exception in `update`, the table must
    be thrown away.
    """

    def __init__(self, check_linear: LinearityCheck | None = None) -> None:
        self._check_linear, self._generals = check_linear, 0
        self.variables: list[Any] = []
        self._declared: list[Any] | None = None
        self._members: list[Any] = []
        self._sources: list[Any] = []
        self.forms: list[Form] = []
        self._has_objective = False
        self._mutables: dict[int, Mutable] = {}
        self._watch = Watch([])

    def update(self, parts: Parts, deadline: float) -> None:
        sources, has_objective = parts.expressions(), bool(parts.objectives)
        revalued, rewritten = self._watch.changes()
        kept: set[int] | None = None
        if rewritten or has_objective != self._has_objective or not same(sources, self._sources):
            kept = self._parse(parts, sources, rewritten, deadline)
        stale = [
            row
            for row, part in self._mutables.items()
            if not revalued.isdisjoint(part.leaves) or part.volatile or (kept is not None and id(part) not in kept)
        ]
        self._evaluate(parts, stale, deadline)
        members, self._members = self._members, self._mentioned(parts, deadline)
        is_alike = self._declared is not None and same(parts.variables, self._declared) and same(members, self._members)
        if kept is not None or not is_alike:
            self._gather(parts)
        elif stale:
            self._patch(parts, stale)
        self._check_numbers(parts)

    def _mentioned(self, parts: Parts, deadline: float) -> list[Any]:
        """The variables that are used outside the forms."""
        return parts.members()

    def _read_form(self, source: Any, is_objective: bool, is_side: bool) -> Form:
        """The 1st, 2nd, 4th and so on of those with general terms are checked, to tell a nonlinear model early."""
        form = Form(source, is_objective)
        if form.mutable is not None and form.mutable.general is not None and self._check_linear is not None:
            self._generals += 1
            if self._generals.bit_count() == 1:
                self._check_linear(form, is_side)
        return form

    def variables_of(self, row: int) -> list[Any]:
        """All that occur in it, also fixed ones and those with a coefficient of zero."""
        return self.forms[row].variables

    def nonlinear(self) -> dict[int, Any]:
        """By row, the expression that has been left out."""
        return {row: part.general for row, part in self._mutables.items() if part.is_nonlinear}

    def hessian(self, parts: Parts) -> sp.csr_array | None:
        """That of the objective, over `variables`."""
        part = self._mutables.get(len(self.forms) - 1)
        if part is None or not any(part.products.values()):
            return None
        weights, size = np.array(list(part.products.values())), len(self.variables)
        if not np.isfinite(weights).all():
            raise parts.refusal(len(self.forms) - 1, "has a NaN or infinite coefficient. Check the data in it.")
        rows, columns = np.array([(self._column[i], self._column[j]) for i, j in part.products]).T
        half = sp.csr_array((weights, (rows, columns)), shape=(size, size))
        return half + half.T

    def _parse(self, parts: Parts, sources: list[Any], rewritten: set[int], deadline: float) -> set[int]:
        """Read the expressions that are new. Return the ids of the mutable parts that were there before."""
        goal_before = len(self.forms) - 1 if self._has_objective else -1
        goal = len(sources) - 1 if parts.objectives else -1
        known = {
            (id(form.source), row == goal_before): form
            for row, form in enumerate(self.forms)
            if form.mutable is None or rewritten.isdisjoint(form.mutable.leaves)
        }
        known |= {(id(form.source), False): form for form in parts.parsed if form.mutable is None}
        forms, sides = list[Form](), len(parts.constraints)
        for row, source in enumerate(sources):
            try:
                form = known and known.get((id(source), row == goal))
                forms.append(form or self._read_form(source, row == goal, sides <= row != goal))
            except Exception as error:
                raise refused(parts.owner(row), error) from None
            check_time(deadline)
        kept = {id(form.mutable) for form in known.values()}
        self._sources, self.forms, self._has_objective = sources, forms, bool(parts.objectives)
        self._mutables = {row: form.mutable for row, form in enumerate(forms) if form.mutable is not None}
        self._watch = Watch(list(self._mutables.values()))
        return kept

    def _evaluate(self, parts: Parts, rows: list[int], deadline: float) -> None:
        visitors = Visitors()
        for row in rows:
            try:
                self._mutables[row].evaluate(self.forms[row], visitors)
            except Exception as error:
                raise parts.refusal(row, reason(error)) from None
            check_time(deadline)

    def _gather(self, parts: Parts) -> None:
        """Build the arrays from all the forms."""
        forms = self.forms
        self._declared, self.variables = parts.variables, list(parts.variables)
        self._column = column = dict(zip(map(id, self.variables), range(len(self.variables)), strict=True))
        entries = list(chain.from_iterable([form.variables for form in forms]))
        count = len(entries)
        entries += self._members
        indices = np.fromiter(map(column.get, map(id, entries), repeat(-1)), np.int32, len(entries))
        for entry in np.flatnonzero(indices < 0).tolist():
            if id(entries[entry]) not in column:
                column[id(entries[entry])] = len(self.variables)
                self.variables.append(entries[entry])
            indices[entry] = column[id(entries[entry])]
        self._indices = indices[:count]
        try:
            self._data = np.fromiter(chain.from_iterable([form.coefficients for form in forms]), float, count)
            self.constant, self.lower, self.upper = _numbers(forms)
        except OverflowError as error:
            raise parts.refusal(list(map(_overflows, forms)).index(True), reason(error)) from None
        self._starts = np.cumsum([0] + [len(form.variables) for form in forms], dtype=np.int32)
        self.used = np.zeros(len(self.variables), bool)
        self.used[indices] = True
        self.kind = np.array([form.kind for form in forms], np.int8)
        self._build_matrix(parts)

    def _patch(self, parts: Parts, rows: list[int]) -> None:
        """Copy into the arrays what has been evaluated again."""
        self.constant[rows], self.lower[rows], self.upper[rows] = _numbers([self.forms[row] for row in rows])
        changed = False
        for row in rows:
            if coefficients := self.forms[row].coefficients[self._mutables[row].start :]:
                stop = self._starts[row + 1]
                entries = self._data[stop - len(coefficients) : stop]
                if entries.tolist() != coefficients:
                    entries[:], changed = coefficients, True
        if changed:
            self._build_matrix(parts)

    def _build_matrix(self, parts: Parts) -> None:
        shape = len(self.forms), len(self.variables)
        self.matrix = matrix = sp.csr_array((self._data, self._indices, self._starts), shape=shape, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        if not np.isfinite(matrix.data).all():
            entry = int(np.argmin(np.isfinite(matrix.data)))
            row, variable = int(np.searchsorted(matrix.indptr, entry, "right")) - 1, matrix.indices[entry]
            name = self.variables[variable].name
            raise parts.refusal(row, f"has the coefficient {matrix.data[entry]} on '{name}'. Check the data in it.")

    def _check_numbers(self, parts: Parts) -> None:
        for what, numbers, allowed in (
            ("constant term", self.constant, np.isfinite(self.constant)),
            ("lower bound", self.lower, self.lower < np.inf),
            ("upper bound", self.upper, self.upper > -np.inf),
        ):
            if not allowed.all():
                row = int(np.argmin(allowed))
                raise parts.refusal(row, f"has the {what} {numbers[row]}. Check the data in it.")


def _numbers(forms: list[Form]) -> list[Any]:
    return [np.fromiter(map(attrgetter(name), forms), float, len(forms)) for name in ("constant", "lower", "upper")]


def _overflows(form: Form) -> bool:
    """Whether it holds a whole number too large for a float."""
    return any(sys.float_info.max < abs(number) < np.inf for number in (form.lower, form.upper, *form.coefficients))
