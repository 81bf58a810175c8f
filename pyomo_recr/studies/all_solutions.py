"""Every solution of a model, one for each piece of its solution set."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import inf
from numbers import Integral
from time import perf_counter
from typing import Any

from pyomo.common.collections import ComponentMap

from pyomo_recr.errors import OptionError
from pyomo_recr.options import Options
from pyomo_recr.plugin.compiled_model import refuse_objective
from pyomo_recr.plugin.reading.expression_table import OutOfTime
from pyomo_recr.plugin.reading.reader import Reader
from pyomo_recr.result import Status
from pyomo_recr.studies.solution_pieces import Pieces


class Solution(ComponentMap):
    """Maps variables to values. It is `isolated` unless other solutions lie arbitrarily close to it.

    `isolated` is None where rounding has left that open.
    """

    __slots__ = ("isolated",)
    isolated: bool | None


class Solutions:
    """An iterator that searches only as far as it is read. Afterwards, `complete` says whether that was all,
    and `status` why it ended.
    """

    def __init__(self, model: Any, options: Options, limit: int | None) -> None:
        began, seconds = perf_counter(), options.time_limit
        self._found = 0
        self._pieces: Pieces | None = None
        self._points: Iterator[Any] = iter(())
        try:
            self._reading = Reader().read(model, inf if seconds is None else began + seconds)
        except OutOfTime:
            return
        refuse_objective(self._reading, "Deactivate it to list the solutions, or solve the model for the best one.")
        if seconds is not None:
            options = replace(options, time_limit=max(0.0, seconds - (perf_counter() - began)))
        self._pieces = Pieces(self._reading.problem, options, limit)
        self._points = iter(self._pieces)

    @property
    def complete(self) -> bool:
        return self._pieces is not None and self._pieces.complete

    @property
    def status(self) -> Status:
        return Status.TIME_LIMIT if self._pieces is None else self._pieces.status

    def __iter__(self) -> "Solutions":
        return self

    def __next__(self) -> Solution:
        point, isolated = next(self._points)
        solution = Solution(self._reading.values(point).items())
        solution.isolated = isolated
        self._found += 1
        return solution

    def __repr__(self) -> str:
        return f"<Solutions: {self._found} found, {'complete' if self.complete else 'there may be more'}>"


def all_solutions(
    model: Any, *, limit: int | None = None, time_limit: float | None = None, options: Mapping[str, Any] | None = None
) -> Solutions:
    """The distinct solutions of the model as it stands now, at most `limit` of them. The model is not changed."""
    if limit is not None and (not isinstance(limit, Integral) or isinstance(limit, bool) or limit < 0):
        raise OptionError(f"The limit must be a whole number, 0 or more, not {limit!r}.")
    timed = {} if time_limit is None else {"time_limit": time_limit}
    return Solutions(model, Options.read({**(options or {}), **timed}), limit)
