"""A model's data as they stood at one reading, which can be put back into it for a moment."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
from pyomo.core import Integers, Reals

from pyomo_recr.agents.curvature import Interval
from pyomo_recr.agents.statements import Statements
from pyomo_recr.plugin.reading.variables import read_variables

Change = tuple[Any, str, Any]
"""An object, the name of an attribute, and its value."""


@contextmanager
def changed(changes: Iterable[Change]) -> Iterator[None]:
    undo = list[Change]()
    try:
        for holder, name, value in changes:
            if (old := getattr(holder, name)) is not value:
                undo.append((holder, name, old))
                setattr(holder, name, value)
        yield
    finally:
        for change in reversed(undo):
            setattr(*change)


class Snapshot:
    """Of these statements, and of some more variables and Params. An expression never changes, so it needs no copy."""

    def __init__(self, everyone: list[Statements], variables: list[Any], parameters: list[Any]) -> None:
        known = {id(variable): variable for variable in variables}
        for statements in everyone:
            known.update(statements.variables)
        self.variables = list(known.values())
        self._state = read_variables(self.variables, np.ones(len(known), bool))
        self._records = {id(statements): _records(statements) for statements in everyone}
        self._shared = _record(parameters, "_value")

    def bounds(self, variable: Any) -> Interval:
        """Both are its value if it is fixed."""
        j = self._place[id(variable)]
        return float(self._state.lower[j]), float(self._state.upper[j])

    @contextmanager
    def restored(
        self, some: list[Statements], values: dict[int, float], free: Collection[int], more: Iterable[Any] = ()
    ) -> Iterator[None]:
        """Their variables, and `more`, get the `values`, and are fixed unless their ids are `free`."""
        variables = {id(variable): variable for variable in more}
        with ExitStack() as stack:
            for statements in some:
                variables.update(statements.variables)
            for holders, name, kept in [self._shared, *(each for s in some for each in self._records[id(s)])]:
                stack.enter_context(changed((holder, name, old) for holder, old in zip(holders, kept, strict=True)))
            changes = (self._changes(v, values.get(key), key in free) for key, v in variables.items())
            stack.enter_context(changed(change for own in changes for change in own))
            yield

    def _changes(self, variable: Any, value: float | None, is_free: bool) -> list[Change]:
        state, j = self._state, self._place.get(id(variable))
        settings = {"_value": value, "_fixed": not is_free, "_lb": None, "_ub": None, "_domain": Reals}
        if j is not None and state.fixed[j]:
            settings |= {"_value": float(state.values[j]), "_fixed": True}
        elif j is not None and is_free:
            lower, upper = self.bounds(variable)
            settings |= {"_lb": lower, "_ub": upper, "_domain": Integers if state.integer[j] else Reals}
        return [(variable, name, setting) for name, setting in settings.items()]

    @cached_property
    def _place(self) -> dict[int, int]:
        return {id(variable): j for j, variable in enumerate(self.variables)}


def _record(holders: list[Any], name: str) -> tuple[list[Any], str, list[Any]]:
    return holders, name, list(map(attrgetter(name), holders))


def _records(statements: Statements) -> list[tuple[list[Any], str, list[Any]]]:
    parts = statements.parts
    return [
        _record(statements.parameters, "_value"),
        _record(statements.named + parts.objectives, "expr"),
        _record(parts.objectives, "sense"),
        _record([constraint for constraint in parts.constraints if hasattr(constraint, "_expr")], "_expr"),
        _record(parts.pairs, "_args"),
    ]
