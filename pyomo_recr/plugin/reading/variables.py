"""Reads the bounds, domains and fixed values of variables. This is cheap, so every solve does it afresh."""

from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import value

from pyomo_recr.errors import ModelError
from pyomo_recr.problem import Mask, Vector


@dataclass(frozen=True, eq=False)
class Variables:
    """One entry for each variable. `values` is 0 except where `fixed`.

    A variable is `kept`, as a column of the problem, when it is used and not fixed. So is one whose own
    bounds, domain and fixed value contradict each other, so that the solver can prove it.
    """

    lower: Vector
    upper: Vector
    integer: Mask
    fixed: Mask
    values: Vector
    kept: Mask


class Domains(NamedTuple):
    """What each variable's domain and bounds allow, whether or not it is fixed."""

    lower: Vector
    upper: Vector
    integer: Mask


def read_domains(variables: list[Any], used: Mask | bool = False) -> Domains:
    """A domain that cannot be read is an error only for those that are `used`."""
    lower, upper, integer = _domains(variables, used)
    lower = np.maximum(lower, _bounds(variables, [variable._lb for variable in variables], -inf))
    upper = np.minimum(upper, _bounds(variables, [variable._ub for variable in variables], inf))
    return Domains(lower, upper, integer)


def read_variables(variables: list[Any], used: Mask) -> Variables:
    fixed = np.array([variable._fixed for variable in variables], bool)
    lower, upper, integer = read_domains(variables, used)
    values = np.zeros(len(variables))
    if fixed.any():
        values[fixed] = np.array([variables[j]._value for j in np.flatnonzero(fixed).tolist()], float)
        known = np.isfinite(values)
        if (used & ~known).any():
            variable = variables[np.argmax(used & ~known)]
            problem = "has no value" if variable.value is None else f"has the value {variable.value}"
            raise ModelError(f"Var '{variable.name}' is fixed but {problem}. Fix it at a number, or unfix it.")
        values[~known] = 0.0
        lower = np.where(fixed & known, np.maximum(lower, values), lower)
        upper = np.where(fixed & known, np.minimum(upper, values), upper)
    impossible = np.where(integer, np.ceil(lower) > upper, lower > upper)
    return Variables(lower, upper, integer, fixed, values, kept=(used & ~fixed) | impossible)


def _bounds(variables: list[Any], written: list[Any], missing: float) -> Vector:
    numbers = native_numeric_types
    given = [missing if end is None else end if type(end) in numbers else value_or_nan(end) for end in written]
    bounds = np.array(given, float)
    wrong = np.isnan(bounds) | (bounds == -missing)
    if wrong.any():
        j = int(np.argmax(wrong))
        raise ModelError(
            f"Var '{variables[j].name}' has the {'lower' if missing < 0 else 'upper'} bound '{written[j]}', which "
            "has no finite value. Give it one, or use None for no bound."
        )
    return bounds


def value_or_nan(expression: Any) -> float:
    try:
        return float(value(expression, exception=False))
    except (ArithmeticError, TypeError, ValueError):
        return np.nan


def _domains(variables: list[Any], used: Mask | bool) -> tuple[Vector, Vector, Mask]:
    ids = np.array([id(variable._domain) for variable in variables], np.uint64)
    _, examples, which = np.unique(ids, return_index=True, return_inverse=True)
    table = np.empty((len(examples), 3))
    for k, example in enumerate(variables[j] for j in examples.tolist()):
        integer = example.is_integer()
        if integer or example.is_continuous():
            lower, upper = example.domain.bounds()
            table[k] = -inf if lower is None else lower, inf if upper is None else upper, integer
            continue
        table[k] = -inf, inf, False
        for variable in (variables[j] for j in np.flatnonzero(used & (which == k)).tolist()):
            if not (variable.fixed and variable.value in variable.domain):
                raise ModelError(
                    f"Var '{variable.name}' has the domain {variable.domain}, which is neither an interval nor a "
                    "range of consecutive integers. Model the choice with binary variables."
                )
    return table[which, 0], table[which, 1], table[which, 2] > 0
