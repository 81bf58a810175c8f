"""The user's own functions, as nodes of a tape.

A call is the sum of *parts*, each with at most two operands, so that no other code need know of more. There is one for
each argument, with the first and second derivative by it, and one for each two that vary, with their mixed derivative.
The first part has the value.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from pyomo_recr.errors import ModelError
from pyomo_recr.nonlinear.functions.operations import Operation
from pyomo_recr.problem import Indices, Vector

DIFFERENCE = 1e-7  # of an argument's size or of 1: the step for a second derivative that is not given


@dataclass(frozen=True, eq=False)
class Call:
    """The callbacks are those of Pyomo's `ExternalFunction`. The operands go to these `places` of the `arguments`."""

    name: str
    function: Callable[..., Any] | None
    gradient: Callable[..., Any] | None
    hessian: Callable[..., Any] | None
    fgh: Callable[..., Any] | None
    arguments: list[Any]
    places: list[int]
    fixed: list[bool]

    @property
    def mixed(self) -> list[tuple[int, int]]:
        """The two operands of each later part."""
        return list(combinations([k for k, place in enumerate(self.places) if not self.fixed[place]], 2))

    def value(self, operands: Vector) -> float:
        return float(self._asked(operands, 0, 1)[0])

    def slopes(self, operands: Vector) -> Vector:
        slopes = self._asked(operands, 1, len(self.arguments))
        return np.where(self.fixed, 0.0, slopes)[self.places]

    def bends(self, operands: Vector) -> Vector:
        """The Hessian by the operands."""
        size = len(self.arguments)
        packed = self._asked(operands, 2, size * (size + 1) // 2) if self.hessian or self.fgh else np.array([np.nan])
        if np.isnan(packed).all():
            return self._differences(operands)
        lower = np.zeros((size, size))
        lower[np.tril_indices(size)] = packed
        return (lower + np.tril(lower, -1).T)[np.ix_(self.places, self.places)]

    def _differences(self, operands: Vector) -> Vector:
        """Of the gradient: forward, or backward where that has no value."""
        here, bends = self.slopes(operands), np.zeros((len(operands), len(operands)))
        for k in (k for k, place in enumerate(self.places) if not self.fixed[place]):
            for step in DIFFERENCE * max(1.0, abs(operands[k])) * np.array([1, -1]):
                bends[k] = (self.slopes(operands + step * (np.arange(len(operands)) == k)) - here) / step
                if np.isfinite(bends[k]).all():
                    break
        return (bends + bends.T) / 2

    def _asked(self, operands: Vector, order: int, count: int) -> Vector:
        """The derivatives of this order, or NaN outside the function's domain."""
        if not np.isfinite(operands).all():
            return np.full(count, np.nan)
        arguments, what = self.arguments.copy(), ("value", "gradient", "Hessian")[order]
        for place, operand in zip(self.places, operands.tolist(), strict=True):
            arguments[place] = operand
        try:
            answer = self._answer(arguments, order)
        except (ArithmeticError, ValueError):
            return np.full(count, np.nan)
        except Exception as error:
            if isinstance(error, MemoryError):
                raise
            raise self._refusal(f"raised {type(error).__name__} ({error}) for its {what} at {arguments}") from error
        if answer is None and order == 2:
            return np.full(count, np.nan)
        is_list = isinstance(answer, list | tuple)
        numbers = np.ravel([0.0 if entry is None else entry for entry in answer] if is_list else answer)
        if numbers.dtype.kind not in "biufc" or len(numbers) != count:
            raise self._refusal(f"returned {answer!r} as its {what}, which must be {count} number{'s' * (count > 1)}")
        return np.where(numbers.imag == 0, numbers.real, np.nan)

    def _answer(self, arguments: list[Any], order: int) -> Any:
        if self.fgh is not None:
            return (*self.fgh(arguments, order, self.fixed.copy()), None)[order]
        callback = (self.function, self.gradient, self.hessian)[order]
        assert callback is not None
        return callback(arguments, self.fixed.copy()) if order else callback(*arguments)

    def _refusal(self, event: str) -> ModelError:
        return ModelError(f"The external function '{self.name}' {event}. Correct its callback.")


class Calls:
    """Those of one group of a tape. `calls` has each by the node of its first part."""

    def __init__(self, nodes: Indices, calls: dict[int, Call]) -> None:
        self._calls = [(start, calls[node]) for start, node in enumerate(nodes.tolist()) if node in calls]
        self.operation = Operation(self._values, self._first, self._second)

    def _each(self, a: Vector) -> Iterator[tuple[Call, slice, Vector]]:
        for start, call in self._calls:
            own = slice(start, start + len(call.places))
            yield call, own, a[own]

    def _values(self, a: Vector, b: Vector) -> Vector:
        values = np.zeros(len(a))
        for call, own, operands in self._each(a):
            value = call.value(operands)
            values[own], values[own.start] = 0.0 * value, value  # if it is missing, any argument may be the cause
        return values

    def _first(self, a: Vector, b: Vector, z: Vector) -> tuple[Vector, float]:
        slopes = np.zeros(len(a))
        for call, own, operands in self._each(a):
            slopes[own] = call.slopes(operands)
        return slopes, 0.0

    def _second(self, a: Vector, b: Vector, z: Vector) -> tuple[Vector, Vector, float]:
        plain, mixed = np.zeros((2, len(a)))
        for call, own, operands in self._each(a):
            bends, pairs = call.bends(operands), np.array(call.mixed, int).reshape(-1, 2)
            plain[own], mixed[own.stop : own.stop + len(pairs)] = bends.diagonal(), bends[pairs[:, 0], pairs[:, 1]]
        return plain, mixed, 0.0
