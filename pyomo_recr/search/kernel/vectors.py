"""The kernel's operations on whole vectors. Each has a loop for Numba that rounds exactly as its NumPy form does."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from pyomo_recr.problem import Vector

F = TypeVar("F", bound=Callable[..., Any])

LOOPS: dict[Callable[..., Any], Callable[..., Any]] = {}


def _compiled_for(function: Callable[..., Any]) -> Callable[[F], F]:
    def register(loop: F) -> F:
        LOOPS[function] = loop
        return loop

    return register


def copy(target: Any, source: Any) -> None:
    target[:] = source


@_compiled_for(copy)
def _copy(target: Any, source: Any) -> None:
    for k in range(len(target)):
        target[k] = source[k]


def dot(a: Vector, b: Vector) -> float:
    return (a * b).cumsum()[-1]


@_compiled_for(dot)
def _dot(a: Vector, b: Vector) -> float:
    total = a[0] * b[0]
    for k in range(1, len(a)):
        total += a[k] * b[k]
    return total


def add_multiple(target: Vector, factor: float, source: Vector) -> None:
    target += factor * source


@_compiled_for(add_multiple)
def _add_multiple(target: Vector, factor: float, source: Vector) -> None:
    for k in range(len(target)):
        target[k] += factor * source[k]


def substitute(matrix: Vector, column: int, row: Vector) -> None:
    """Each row of the matrix gives up its entry in this column, for that multiple of the row."""
    factors = matrix[:, column].copy()
    matrix[:, column] = 0.0
    matrix += np.outer(factors, row)


@_compiled_for(substitute)
def _substitute(matrix: Vector, column: int, row: Vector) -> None:
    for i in range(len(matrix)):
        factor = matrix[i, column]
        if factor != 0:
            matrix[i, column] = 0.0
            for k in range(len(row)):
                matrix[i, k] += factor * row[k]


def subtract_precisely(sums: Vector, errors: Vector, terms: Vector, factor: float, source: Vector) -> None:
    """Take a multiple from the sums. `errors` gather what their rounding loses, and `terms` the sizes."""
    part = -factor * source
    errors += lost(sums, part)
    sums += part
    terms += np.abs(part)


@_compiled_for(subtract_precisely)
def _subtract_precisely(sums: Vector, errors: Vector, terms: Vector, factor: float, source: Vector) -> None:
    for k in range(len(sums)):
        part = -factor * source[k]
        errors[k] += lost(sums[k], part)
        sums[k] += part
        terms[k] += abs(part)


def lost(a: Any, b: Any) -> Any:
    """The exact a + b less the rounded one, by Knuth's two-sum."""
    total = a + b
    from_b = total - a
    return (a - (total - from_b)) + (b - from_b)
