"""Puts one scenario's values into a model for a moment, and reads from it the values that were asked for."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import nan
from typing import Any

from pyomo.core import Expression, Objective, Param, Var

from pyomo_recr.errors import ModelError
from pyomo_recr.plugin.reading.active_components import find_parts
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.plugin.reading.variables import value_or_nan
from pyomo_recr.problem import Vector

Settings = list[tuple[Any, Any]]

_RESERVED = ("status", "message", "certificate")


def label(component: Any) -> str:
    """A component's key in a record."""
    name = component.name
    return f"model.{name}" if name in _RESERVED else name


def resolve(model: Any, scenario: Any) -> Settings:
    """Each entry of a mutable Param that the scenario sets, with its value."""
    if not hasattr(scenario, "items"):
        raise ModelError(f"A scenario must map mutable Params, or their names, to values; not {scenario!r}.")
    settings: Settings = []
    for key, given in scenario.items():
        parameter = model.find_component(key) if isinstance(key, str) else key
        if getattr(parameter, "ctype", None) is not Param or not parameter.parent_component().mutable:
            name = getattr(key, "name", key)
            raise ModelError(f"'{name}' is not a mutable Param of the model. Declare it with Param(mutable=True).")
        if parameter.model() is not model.model():
            raise ModelError(f"Param '{parameter.name}' belongs to another model. Give its name instead.")
        if not parameter.is_indexed():
            settings.append((parameter, given))
        elif hasattr(given, "items"):
            settings += [(parameter[index], number) for index, number in given.items()]
        else:
            settings += [(parameter[index], given) for index in parameter.index_set()]
    return settings


@contextmanager
def applied(settings: Settings) -> Iterator[None]:
    with _restored([parameter for parameter, _ in settings]):
        for parameter, number in settings:
            parameter.set_value(number)
        yield


@contextmanager
def _restored(components: list[Any]) -> Iterator[None]:
    """Goes past `set_value`, which would refuse "no value" and would mark variables as fresh."""
    before = [component._value for component in components]
    try:
        yield
    finally:
        for component, number in zip(components, before, strict=True):
            component._value = number


class Requests:
    """The values to record: labelled variables and expressions. By default, every variable and the objective."""

    def __init__(self, model: Any, values: Any) -> None:
        if values is None:
            parts = find_parts(model)
            values = parts.variables + parts.objectives
        elif isinstance(values, str) or hasattr(values, "ctype"):
            values = [values]
        if isinstance(values, Mapping):
            for key, expression in values.items():
                if key in _RESERVED or not hasattr(expression, "is_expression_type") or expression.is_indexed():
                    raise ModelError(
                        f"values[{key!r}] must be a single Pyomo expression, and its key none of {_RESERVED}."
                    )
            self._wanted = dict(values)
        else:
            self._wanted = {label(member): member for key in values for member in _members(model, key)}

    def missing(self) -> dict[str, float]:
        return dict.fromkeys(self._wanted, nan)

    def at(self, point: Vector, reading: Reading, settings: Settings) -> dict[str, float]:
        """NaN stands for what has no value there, such as a variable that nothing uses."""
        solution = reading.solution(point)
        with applied(settings), _restored([variable for variable, _ in solution]):
            for variable, number in solution:
                variable._value = number
            return {key: value_or_nan(expression) for key, expression in self._wanted.items()}


def _members(model: Any, key: Any) -> list[Any]:
    component = model.find_component(key) if isinstance(key, str) else key
    if getattr(component, "ctype", None) not in (Var, Expression, Objective):
        raise ModelError(
            f"'{key}' is not a Var, Expression or Objective of the model. "
            "To record any other expression, label it: values={'label': expression}."
        )
    return list(component.values()) if component.is_indexed() else [component]
