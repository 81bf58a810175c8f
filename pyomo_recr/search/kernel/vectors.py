"""The kernel's operations on whole vectors, as loops, since NumPy's forms would allocate."""

from typing import Any

from pyomo_recr.problem import Vector


def copy(target: Any, source: Any) -> None:
    for k in range(len(target)):
        target[k] = source[k]


def dot(a: Vector, b: Vector) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


def add_multiple(target: Vector, factor: float, source: Vector) -> None:
    for k in range(len(target)):
        target[k] += factor * source[k]


def lost(a: float, b: float) -> float:
    """The exact a + b less the rounded one, by Knuth's two-sum."""
    total = a + b
    from_b = total - a
    return (a - (total - from_b)) + (b - from_b)
