"""The least and the greatest value of expressions, over all of a model's solutions or optima."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import inf, nan
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pyomo_recr.agents.subproblem import for_a_part, minimising
from pyomo_recr.errors import ModelError
from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.monitor import Stop
from pyomo_recr.options import Options
from pyomo_recr.plugin.compiled_model import refuse_inexact_game, refuse_nonlinear
from pyomo_recr.plugin.one_solve import concluded
from pyomo_recr.plugin.reading.expression_table import OutOfTime
from pyomo_recr.plugin.reading.linear_terms import Form, Visitors, reason
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.plugin.reading.reader import Reader
from pyomo_recr.plugin.reading.stand_ins import StandIn
from pyomo_recr.problem import Vector
from pyomo_recr.result import Outcome, Status
from pyomo_recr.studies.questions import Labelled, labelled, table
from pyomo_recr.studies.solution_set import End, SolutionSet

FINE_GAP, LINEAR_GAP = 1e-9, 1e-13  # for the optimum, as whatever is no worse counts as another
SHARE = 3  # times its even share of the time that is left, for one end, as most need none
LINEAR = "A range needs linear conditions, and a linear or quadratic expression."


class Range(NamedTuple):
    """Unless it is `proved`, these are the ends of what was found, and the true range may be wider."""

    name: str
    low: float
    high: float
    proved: bool


class Ranges(tuple[Range, ...]):
    def __repr__(self) -> str:
        return table(Range._fields, ((*row[:3], "yes" if row.proved else "no") for row in self), len(self))


@np.errstate(all="ignore")
def solution_range(
    model: Any, expressions: Any, *, timelimit: float | None = None, options: Mapping[str, Any] | None = None
) -> Ranges:
    """For each expression, over all solutions; with an objective, over all optima. The model is not changed."""
    given = Options.read({**(options or {}), **({} if timelimit is None else {"time_limit": timelimit})})
    if given.followers != Options.followers:
        raise ModelError("A range is over the optimist's optima. Leave out followers='pessimistic'.")
    entries = labelled(model, expressions, "expressions")
    try:
        return Ranges(_Study(replace(for_a_part(given), node_limit=given.node_limit)).ranges(model, entries))
    except (OutOfTime, Stop):
        return Ranges(Range(entry.label, nan, nan, False) for entry in entries)


class _Study:
    def __init__(self, options: Options) -> None:
        self._options, self._began, self._reader = options, perf_counter(), Reader()

    def ranges(self, model: Any, entries: list[Labelled]) -> Iterator[Range]:
        reading = _linear(self._reader.read(model, self._began + (self._options.time_limit or inf)))
        refuse_inexact_game(reading, "Only the solutions of conditions have a range.")
        rows, constants = _as_rows(reading, entries)
        v, is_sure = self._first(reading)
        solutions = SolutionSet(reading.problem, v, self._left())
        is_level, is_sure = solutions.are_level(rows) & ~np.isnan(constants), is_sure and not solutions.is_partial
        values, left = rows @ v, 2 * int((~is_level).sum())
        for k, entry in enumerate(entries):
            ends = [End(sign * values[k], True) for sign in (1, -1)]
            for end, sign in () if is_level[k] else enumerate((1, -1)):
                limit, left = self._left().time_limit, left - 1
                seconds = limit and limit * min(1.0, SHARE / (left + 1))
                if np.isnan(constants[k]):
                    ends[end] = self._by_reading(reading, v, entry, sign, seconds)
                elif limit != 0:
                    ends[end] = solutions.least(sign * rows[[k]].toarray()[0], seconds)
                else:
                    ends[end] = ends[end]._replace(proved=False)
            low, high = sorted(
                float(np.nan_to_num(constants[k]) + s * end.value) + 0.0 for s, end in zip((1, -1), ends, strict=True)
            )
            yield Range(entry.label, low, high, is_sure and all(end.proved for end in ends))

    def _first(self, reading: Reading) -> tuple[Vector, bool]:
        """A solution, and whether it is proved to be one, or an optimum."""
        options, goal = self._left(), reading.problem.objective
        gap = LINEAR_GAP if goal is None or goal.hessian is None else FINE_GAP
        outcome = _solved(reading, replace(options, rel_gap=min(options.rel_gap, gap)))
        if outcome.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            raise ModelError(f"The model is {outcome.status}, so nothing has a range. A solve says why.")
        if outcome.point is None:
            raise Stop(outcome.status)
        value = 0.0 if goal is None else goal.value(outcome.point)
        is_closed = value - outcome.bound <= max(options.abs_gap, options.rel_gap * abs(value))
        return outcome.point, outcome.status is Status.SOLVED or is_closed

    def _by_reading(self, reading: Reading, v: Vector, entry: Labelled, sign: int, seconds: float | None) -> End:
        """For an expression that is no row of the problem: the model is read again, with that for its objective."""
        parts, goal, limits = reading.parts, reading.problem.objective, []
        if any(entry.expression is own.expr for own in parts.objectives):
            return End(sign * reading.objective_value(v), True)
        if goal is not None and goal.hessian is not None:
            raise ModelError(f"Over the optima of a quadratic objective, '{entry.label}' must be linear.")
        if goal is not None:
            own = parts.objectives[0]
            most = goal.value(v) + FEW_EPS * float(np.abs(goal.linear) @ np.abs(v))
            limits.append(StandIn(own, "{}", reading.sense * own.expr <= most))
        aim = minimising(sign * entry.expression, "the expression")
        other = _linear(
            self._reader.read_parts(replace(parts, constraints=parts.constraints + limits, objectives=[aim], game=None))
        )
        outcome = _solved(other, replace(self._options, time_limit=seconds))
        return End.of(outcome, nan if outcome.point is None else other.objective_value(outcome.point))

    def _left(self) -> Options:
        return self._options.less(perf_counter() - self._began)


def _linear(reading: Reading) -> Reading:
    refuse_nonlinear(reading, LINEAR)
    if reading.inexact:
        raise ModelError(reading.inexact)
    return reading


def _solved(reading: Reading, options: Options) -> Outcome:
    outcome = concluded(reading, reading.posed().outcome(options), options)[1]
    if outcome.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return outcome


def _as_rows(reading: Reading, entries: list[Labelled]) -> tuple[sp.csr_array, Vector]:
    """On the problem's variables, with their constants. That is NaN for one that is not linear in those."""
    columns, visitors = {id(variable): j for j, variable in enumerate(reading.variables)}, Visitors()
    constants, terms = np.full(len(entries), nan), list[tuple[float, int, int]]()
    for row, entry in enumerate(entries):
        try:
            if (form := Form(entry.expression)).mutable is not None:
                form.mutable.evaluate(form, visitors)
            pairs = list(zip(form.coefficients, form.variables, strict=True))
            constant = form.constant + sum(a * variable.value for a, variable in pairs if variable.fixed)
        except Exception as error:
            raise ModelError(f"'{entry.label}' {reason(error)}") from None
        own = [(a, row, columns.get(id(variable), -1)) for a, variable in pairs if not variable.fixed]
        if not (form.mutable and form.mutable.is_nonlinear) and all(j >= 0 for _, _, j in own):
            constants[row] = constant
            terms += own
    data, *places = np.reshape(terms, (-1, 3)).T
    return sp.csr_array((data, np.array(places, int)), (len(entries), reading.problem.n)), constants
