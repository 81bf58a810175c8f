"""Every solution of a model, one for each piece of its solution set."""

from collections.abc import Iterator, Mapping
from itertools import islice
from math import inf
from numbers import Integral
from time import perf_counter
from typing import Any

from pyomo.common.collections import ComponentMap
from tqdm import tqdm

from pyomo_recr.driver.two_readings import have_same_solutions
from pyomo_recr.errors import ModelError, OptionError
from pyomo_recr.options import Options
from pyomo_recr.plugin.compiled_model import refuse_inexact_game, refuse_nonlinear, refuse_objective
from pyomo_recr.plugin.reading.expression_table import OutOfTime
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.plugin.reading.reader import Reader
from pyomo_recr.result import Outcome, Status
from pyomo_recr.studies.pieces import Pieces
from pyomo_recr.subsolvers.choose import tried

QUIET = 1.0  # seconds before a terminal shows the progress


class Solution(ComponentMap):
    """Maps variables to values. It is `isolated` unless other solutions lie arbitrarily close; None if not sure."""

    __slots__ = ("isolated",)
    isolated: bool | None


class Solutions(Iterator[Solution]):
    """It searches only as far as it is read. Afterwards, `complete` says if that was all, and `status` why it ended."""

    def __init__(self, model: Any, options: Options, limit: int | None) -> None:
        began, seconds = perf_counter(), options.time_limit
        self._found, self._status = 0, Status.TIME_LIMIT
        self._solutions: Iterator[Solution] = iter(())
        try:
            reading = Reader().read(model, inf if seconds is None else began + seconds)
        except OutOfTime:
            return
        refuse_nonlinear(
            reading, "Only a linear model's solutions can be listed. Solve it from several starts instead."
        )
        refuse_inexact_game(reading, "Only the solutions of conditions can be listed.")
        refuse_objective(reading, "Deactivate it to list the solutions, or solve the model for the best one.")
        self._status, self._limit = Status.FEASIBLE, limit
        self._solutions = islice(self._search(reading, tried(options).less(perf_counter() - began)), limit)

    @property
    def complete(self) -> bool:
        return self._status in (Status.SOLVED, Status.INFEASIBLE)

    @property
    def status(self) -> Status:
        return self._status

    def __next__(self) -> Solution:
        solution = next(self._solutions)
        self._found += 1
        return solution

    def _search(self, reading: Reading, options: Options) -> Iterator[Solution]:
        """Where the model has a wider reading, the list is complete only if that one has no more solutions."""
        began, doubt, is_sure = perf_counter(), reading.doubt, True
        agreement = Status.SOLVED if doubt is None else have_same_solutions(reading.problem, doubt, options, began)
        with tqdm(unit=" solutions", disable=None, leave=False, delay=QUIET, miniters=0) as bar:
            log = None if bar.disable else lambda line: bar.update(0)
            pieces = Pieces(reading.problem, options.less(perf_counter() - began), reading.hidden_choices(), log)
            for found, isolated in pieces:
                point = reading.settled(Outcome(Status.SOLVED, point=found), options.tolerance).point
                if point is None:
                    is_sure = False
                    continue
                solution = Solution(reading.values(point).items())
                solution.isolated = None if isolated and agreement is not Status.SOLVED else isolated
                bar.update()
                if bar.n == self._limit:
                    bar.close()
                yield solution
        if pieces.complete and doubt is not None and agreement is Status.FEASIBLE:
            raise ModelError(doubt.refusal)
        if pieces.complete and agreement is not Status.SOLVED:
            self._status = agreement
        else:
            self._status = pieces.status if is_sure or not pieces.complete else Status.NUMERICAL_FAILURE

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
