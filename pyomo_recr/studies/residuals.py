"""Every condition of a model at its present values."""

from collections.abc import Sequence
from math import inf
from typing import Any, NamedTuple

from pyomo.common.gc_manager import PauseGC

from pyomo_recr.plugin.checking.violations import Entry, Violations
from pyomo_recr.plugin.reading.kkt_origins import described
from pyomo_recr.plugin.reading.stand_ins import source_of
from pyomo_recr.studies.questions import conditions_of, table


class Residual(NamedTuple):
    """Of a pair, `first` and `second` are its sides. Of a constraint or a bound, the value and the nearer bound."""

    name: str
    kind: str
    violation: float
    first: float
    second: float
    note: str
    component: Any


class Residuals(Sequence[Residual]):
    """A row gets its name only when it is read, as that takes longer than all the rest."""

    def __init__(self, violations: Violations) -> None:
        self._violations = violations

    def __len__(self) -> int:
        return len(self._violations.order)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[k] for k in range(len(self))[index]]
        return _row(self._violations.entry(int(self._violations.order[index])))

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)

    def __repr__(self) -> str:
        return table(Residual._fields[:-1], (row[:-1] for row in self), len(self))


def residuals(model: Any) -> Residuals:
    """Each constraint, pair and bound, the worst first. Nothing is solved, and the model is not changed."""
    with PauseGC():
        return Residuals(Violations(conditions_of(model), {}))


def note_on(entry: Entry) -> str:
    if entry.violation < inf:
        return ""
    return "outside a function's domain" if entry.lacking is None else f"{described(entry.lacking)} has no value"


def _row(entry: Entry) -> Residual:
    name = described(entry.component)
    name = name[1:-1] if name == f"'{entry.component.name}'" else name
    return Residual(name, entry.kind, entry.violation, *entry.sides, note_on(entry), source_of(entry.component))
