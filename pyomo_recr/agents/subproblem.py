"""A solve of some of a model's components, with the data of one reading, and some of its variables held."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from math import copysign, inf, nan
from typing import Any, NamedTuple

from pyomo.core import Objective

from pyomo_recr.agents.integer_followers import integer_followers
from pyomo_recr.agents.players import Players
from pyomo_recr.agents.snapshot import changed
from pyomo_recr.options import Options
from pyomo_recr.plugin.one_solve import concluded, solve_parts
from pyomo_recr.plugin.reading.active_components import Parts
from pyomo_recr.plugin.reading.expression_table import NonlinearModel
from pyomo_recr.plugin.reading.games import Point, by_id
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.plugin.reading.reader import Reader
from pyomo_recr.plugin.reading.variables import value_or_nan
from pyomo_recr.result import Outcome, Status


class Answer(NamedTuple):
    """`point` has all values, or is None. `value` is the objective's there, and `bound` one that it cannot beat.

    `constant` is the part of the objective that is not the solve's to change.
    """

    outcome: Outcome
    point: Point | None
    value: float
    bound: float
    constant: float


class Subproblem:
    """`variables` are all that have a value. Those that are `loose` lose their bounds."""

    def __init__(
        self, game: Players, parts: Parts, variables: list[Any], held: Collection[int], loose: Sequence[Any] = ()
    ) -> None:
        self._game, self._parts, self._variables, self._loose = game, parts, variables, loose
        self._free, self._reader = set(map(id, variables)).difference(held), Reader()

    def value(self, point: Point) -> float:
        """The objective's."""
        with self._at(point):
            return value_or_nan(self._parts.objectives[0])

    def solve(self, point: Point, options: Options) -> Answer:
        """From this point, which also has the values of what is held."""
        return self.begin(point, options, None)()

    def begin(self, point: Point, options: Options, executor: Any) -> Callable[[], Answer]:
        """Reads it here, and gives it to the executor if there is one. The result waits for the answer."""
        with self._at(point):
            reading = self._reader.read_parts(self._parts)
            posed, value = reading.posed(warmstart=True), value_or_nan(self._parts.objectives[0])
            if abs(value - reading.constant) < abs(value):  # a large constant must not widen the gap
                options = replace(options, rel_gap=options.rel_gap * abs(1 - reading.constant / value))
            if self._game.has_integer_followers:
                posed = replace(posed, problem=replace(posed.problem, followers=integer_followers(self._game, reading)))
        return partial(self._answer, reading, posed.submitted(options, executor), point, options)

    def _answer(self, reading: Reading, solved: Callable[[], Outcome], point: Point, options: Options) -> Answer:
        try:
            reading, outcome = concluded(reading, solved(), options)
        except NonlinearModel:
            with self._at(point):
                reading, outcome = solve_parts(self._parts, options, warmstart=True)
        if outcome.point is None:
            return Answer(outcome, None, nan, reading.sense * outcome.bound, reading.constant)
        value = reading.objective_value(outcome.point)
        value = copysign(inf, -reading.sense) if outcome.status is Status.UNBOUNDED else value
        bound = value if reading.problem.objective is None else reading.sense * outcome.bound
        return Answer(outcome, point | by_id(reading.solution(outcome.point)), value, bound, reading.constant)

    @contextmanager
    def _at(self, point: Point) -> Iterator[None]:
        unbounded = ((variable, end, None) for variable in self._loose for end in ("_lb", "_ub"))
        with (
            self._game.snapshot.restored(self._game.statements, point, self._free, self._variables),
            changed(unbounded),
        ):
            yield


def for_a_part(options: Options) -> Options:
    """Without what is meant for the model's own solve."""
    return replace(options, method="auto", prove_optimum=False, followers="optimistic", node_limit=None, executor=None)


def minimising(expression: Any, name: str) -> Any:
    """An Objective that is on no model."""
    objective = Objective(expr=expression, name=name)
    objective.construct()
    return objective
