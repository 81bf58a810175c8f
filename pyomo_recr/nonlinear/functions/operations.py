"""Each operation z = f(a, b), with its derivatives. A function of one argument ignores b."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyomo_recr.problem import Vector

Derivatives = Callable[[Vector, Vector, Vector], tuple[Any, ...]]


class Operation(NamedTuple):
    """Given a, b and z, `first` returns (f_a, f_b), and `second` (f_aa, f_ab, f_bb). `kink` is zero at a corner."""

    value: Callable[[Vector, Vector], Vector]
    first: Derivatives
    second: Derivatives = lambda a, b, z: (0.0, 0.0, 0.0)
    kink: Callable[[Vector, Vector], Vector] | None = None


def _unary(f: Any, first: Callable[[Vector, Vector], Any], second: Callable[[Vector, Vector], Any]) -> Operation:
    return Operation(lambda a, b: f(a), lambda a, b, z: (first(a, z), 0.0), lambda a, b, z: (second(a, z), 0.0, 0.0))


def _times_power(factor: Vector, a: Vector, power: Vector) -> Vector:
    """Zero where the factor is, even if the power has no value."""
    return np.where(factor == 0, 0.0, factor * a**power)


def _log_of_base(a: Vector, z: Vector) -> Vector:
    """Zero to a positive power stays zero."""
    return np.where(z == 0, 0.0, np.log(a))


def _power_first(a: Vector, b: Vector, z: Vector) -> tuple[Vector, Vector]:
    return _times_power(b, a, b - 1), z * _log_of_base(a, z)


def _power_second(a: Vector, b: Vector, z: Vector) -> tuple[Vector, Vector, Vector]:
    return _times_power(b * (b - 1), a, b - 2), a ** (b - 1) * (1 + b * np.log(a)), z * _log_of_base(a, z) ** 2


def _constant_power_second(a: Vector, b: Vector, z: Vector) -> tuple[Vector, float, float]:
    return _times_power(b * (b - 1), a, b - 2), 0.0, 0.0


def _choice(value: Any, takes_first: Any) -> Operation:
    return Operation(value, lambda a, b, z: (takes_first(a, b) * 1.0, 1.0 - takes_first(a, b)), kink=np.subtract)


def _branch(test: Any) -> Operation:
    """b where a passes the test, and otherwise zero, even if b has no value."""
    return Operation(
        lambda a, b: np.where(test(a, 0), b, 0.0 * a), lambda a, b, z: (0.0, test(a, 0) * 1.0), kink=lambda a, b: a
    )


LN10 = np.log(10.0)

OPERATIONS = {
    "product": Operation(np.multiply, lambda a, b, z: (b, a), lambda a, b, z: (0.0, 1.0, 0.0)),
    "quotient": Operation(np.divide, lambda a, b, z: (1 / b, -z / b), lambda a, b, z: (0.0, -1 / b**2, 2 * z / b**2)),
    "power": Operation(np.power, _power_first, _power_second),
    "constant power": Operation(np.power, lambda a, b, z: (_times_power(b, a, b - 1), 0.0), _constant_power_second),
    "max": _choice(np.maximum, np.greater_equal),
    "min": _choice(np.minimum, np.less_equal),
    "abs": Operation(lambda a, b: np.abs(a), lambda a, b, z: (np.where(a < 0, -1.0, 1.0), 0.0), kink=lambda a, b: a),
    "if nonnegative": _branch(np.greater_equal),
    "if negative": _branch(np.less),
    "exp": _unary(np.exp, lambda a, z: z, lambda a, z: z),
    "log": _unary(np.log, lambda a, z: 1 / a, lambda a, z: -1 / a**2),
    "log10": _unary(np.log10, lambda a, z: 1 / (LN10 * a), lambda a, z: -1 / (LN10 * a**2)),
    "sqrt": _unary(np.sqrt, lambda a, z: 0.5 / z, lambda a, z: -0.25 / z**3),
    "sin": _unary(np.sin, lambda a, z: np.cos(a), lambda a, z: -z),
    "cos": _unary(np.cos, lambda a, z: -np.sin(a), lambda a, z: -z),
    "tan": _unary(np.tan, lambda a, z: 1 + z**2, lambda a, z: 2 * z * (1 + z**2)),
    "asin": _unary(np.arcsin, lambda a, z: (1 - a**2) ** -0.5, lambda a, z: a * (1 - a**2) ** -1.5),
    "acos": _unary(np.arccos, lambda a, z: -((1 - a**2) ** -0.5), lambda a, z: -a * (1 - a**2) ** -1.5),
    "atan": _unary(np.arctan, lambda a, z: 1 / (1 + a**2), lambda a, z: -2 * a / (1 + a**2) ** 2),
    "sinh": _unary(np.sinh, lambda a, z: np.cosh(a), lambda a, z: z),
    "cosh": _unary(np.cosh, lambda a, z: np.sinh(a), lambda a, z: z),
    "tanh": _unary(np.tanh, lambda a, z: 1 - z**2, lambda a, z: -2 * z * (1 - z**2)),
    "asinh": _unary(np.arcsinh, lambda a, z: (a**2 + 1) ** -0.5, lambda a, z: -a * (a**2 + 1) ** -1.5),
    "acosh": _unary(np.arccosh, lambda a, z: (a**2 - 1) ** -0.5, lambda a, z: -a * (a**2 - 1) ** -1.5),
    "atanh": _unary(np.arctanh, lambda a, z: 1 / (1 - a**2), lambda a, z: 2 * a / (1 - a**2) ** 2),
}

NAMES = ["leaf", "sum", *OPERATIONS, "call"]
CODES = {name: code for code, name in enumerate(NAMES)}
LEAF, SUM, CALL = CODES["leaf"], CODES["sum"], CODES["call"]

with np.errstate(invalid="ignore"):  # no second derivative is zero at 0.7, unless it is everywhere
    _SECONDS = [operation.second(*np.full(3, 0.7)) for operation in OPERATIONS.values()]
BENDS = np.array([[0, 0, 0], [0, 0, 0], *_SECONDS, [1, 1, 0]]) != 0
"""By code: which of f_aa, f_ab and f_bb can be other than zero."""
