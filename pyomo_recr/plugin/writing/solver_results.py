"""Pyomo's `SolverResults`, with what only this solver knows."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from functools import cached_property
from math import inf
from typing import Any

import numpy as np
from pyomo.core import maximize, minimize
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition, check_optimal_termination

from pyomo_recr.certificates.certificate import Certificate
from pyomo_recr.errors import RecrError
from pyomo_recr.options import Options
from pyomo_recr.plugin.reading.games import Review
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.problem import Vector
from pyomo_recr.reductions.standard_form import Witness, witness
from pyomo_recr.result import History, Outcome, Status, tight_sides

_CONDITIONS = {
    Status.SOLVED: TerminationCondition.optimal,
    Status.INFEASIBLE: TerminationCondition.infeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.LOCALLY_OPTIMAL: TerminationCondition.locallyOptimal,
    Status.STALLED: TerminationCondition.minStepLength,
    Status.FEASIBLE: TerminationCondition.feasible,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.NODE_LIMIT: TerminationCondition.maxIterations,
    Status.MEMORY_LIMIT: TerminationCondition.resourceInterrupt,
    Status.INTERRUPTED: TerminationCondition.userInterrupt,
    Status.NUMERICAL_FAILURE: TerminationCondition.solverFailure,
}


class ByName(Mapping[str, Any]):
    """A mapping from components' names that also takes the components themselves. It holds no part of a model."""

    def __init__(self, items: Iterable[tuple[Any, Any]]) -> None:
        self._values = {component.name: value for component, value in items}

    def __getitem__(self, key: Any) -> Any:
        return self._values[getattr(key, "name", key)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)


class _Solved:
    """What can be said of a solution, worked out when it is first asked for."""

    is_linear = True  # older pickles do not say

    def __init__(self, reading: Reading, point: Vector, tolerance: float) -> None:
        self.problem, self.point, self.tolerance = reading.problem, point, tolerance
        self.is_linear = not reading.nonlinear
        self.written = reading.as_written(point)
        self.shapes, self.first_side = reading.shapes, len(reading.parts.constraints)
        self.sides_end = self.first_side + 2 * len(reading.parts.pairs)
        self.pairs: list[Any] | None = reading.weak_pairs

    @cached_property
    def witness(self) -> Witness | None:
        return witness(self.problem, self.point) if self.is_linear else None

    @cached_property
    def tight(self) -> ByName | None:
        """None if the pairs no longer exist."""
        pairs = [reference() for reference in self.pairs or ()]
        if self.pairs is None or any(pair is None for pair in pairs):
            return None
        shapes, tight = self.shapes, np.zeros(self.sides_end, bool)
        tight[shapes.first], tight[shapes.second] = tight_sides(*self.written, self.tolerance)
        tight[shapes.plain] = True
        return ByName(zip(pairs, map(tuple, tight[self.first_side :].reshape(-1, 2).tolist()), strict=False))

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "tight": self.tight, "pairs": None}


class Results(SolverResults):
    """The results of a solve. They keep no model alive, unless they wait for `model.solutions.load_from`."""

    _stage = ""
    _history = History()
    _certificate: Certificate | None = None
    _solved: _Solved | None = None
    _point: ByName | None = None
    _ray: ByName | None = None
    _objective: float | None = None
    _review: Review | None = None

    @property
    def stage(self) -> str:
        """The method that decided."""
        return self._stage

    @property
    def history(self) -> History:
        return self._history

    @property
    def certificate(self) -> Certificate | None:
        """The proof that the model is infeasible, if there is one; or of its optimum, with `prove_optimum`."""
        return self._certificate

    @property
    def witness(self) -> Witness | None:
        """For a solution, the paper's cost vector and dual, in the variables of `compile_model`."""
        return None if self._solved is None else self._solved.witness

    @property
    def tight(self) -> ByName | None:
        """For a solution and each pair, whether each of its two sides is tight, in the order written."""
        if self._solved is not None and self._solved.tight is None:
            raise RecrError("The model's pairs no longer exist. Read results.tight before deleting them.")
        return None if self._solved is None else self._solved.tight

    @property
    def point(self) -> ByName | None:
        """If the model is unbounded, the solution from which `ray` starts."""
        return self._point

    @property
    def ray(self) -> ByName | None:
        """If the model is unbounded, a direction that keeps every condition and improves the objective."""
        return self._ray

    @property
    def agents(self) -> Mapping[Any, Any] | None:
        """For a solution and each Agent: its `value`, its `best_response` and its `regret`. It prints as a table."""
        return None if self._review is None else self._review.agents

    @property
    def worst_case(self) -> float | None:
        """The leader's objective at its decision, if its followers break every tie against it."""
        return None if self._review is None else self._review.worst_case

    def __repr__(self) -> str:
        solver = self.solver
        facts = [str(solver.termination_condition)]
        if self._objective is not None:
            facts.append(f"objective {self._objective:.8g}")
        if self._stage:
            facts.append(f"stage {self._stage}")
        facts.append(f"{solver.wallclock_time:.3g} s")
        if self._certificate is not None:
            is_optimal = solver.termination_condition == TerminationCondition.optimal
            facts.append("results.certificate proves it" if is_optimal else "print(results.certificate) says why")
        elif not check_optimal_termination(self):
            facts.append(str(solver.message))
        return f"<recr results: {', '.join(facts)}>"

    def __getstate__(self) -> dict[str, Any]:
        # The symbol map would take a copy of the model along. Without it, load_from goes by names.
        return {**self.__dict__, "_smap": None}


def bare_results(name: str, outcome: Outcome) -> Results:
    """Only how the solve ended."""
    results, condition = Results(), _CONDITIONS[outcome.status]
    results._stage, results._history = outcome.stage, outcome.history
    solver = results.solver.add()
    solver.name = "recr"
    solver.termination_condition = condition
    solver.status = _solver_status(condition, outcome)
    solver.message = solver.termination_message = outcome.message or str(outcome.status).replace("_", " ")
    solver.statistics.branch_and_bound.number_of_created_subproblems = outcome.nodes
    solver.statistics.black_box.number_of_iterations = len(outcome.history)
    for count, value in asdict(outcome.statistics).items():
        setattr(solver.statistics, count, value)
    results.problem.add().name = name
    return results


def make_results(
    name: str, reading: Reading, outcome: Outcome, certificate: Certificate | None, options: Options
) -> Results:
    results = bare_results(name, outcome)
    results._certificate = certificate
    _describe(results.problem[0], reading, outcome)
    if outcome.point is not None and outcome.ray is not None:
        results._point = ByName(reading.values(outcome.point).items())
        results._ray = ByName(reading.shown(reading.direction(outcome.point, outcome.ray)))
    elif outcome.point is not None:
        results._solved = _Solved(reading, outcome.point, options.tolerance)
        results._objective = reading.objective_value(outcome.point) if reading.parts.objectives else None
        if game := reading.parts.game:
            results._review = game.review(reading.solution(outcome.point), outcome, options)
    return results


def _solver_status(condition: TerminationCondition, outcome: Outcome) -> SolverStatus:
    """Pyomo's `load_from` refuses the status `error`, so a failure that still has a checked point is a warning."""
    if outcome.status is Status.STALLED or (outcome.status is Status.NUMERICAL_FAILURE and outcome.point is not None):
        return SolverStatus.warning
    limited = outcome.status in (Status.TIME_LIMIT, Status.NODE_LIMIT)
    return SolverStatus.aborted if limited else TerminationCondition.to_solver_status(condition)


def _describe(information: Any, reading: Reading, outcome: Outcome) -> None:
    problem, sense = reading.problem, reading.sense
    count, integers = reading.counts()
    information.number_of_objectives = len(reading.parts.objectives)
    information.number_of_constraints = len(reading.parts.constraints) + len(reading.parts.pairs)
    information.number_of_variables = count
    information.number_of_integer_variables = integers
    information.number_of_continuous_variables = count - integers
    information.number_of_nonzeros = int(problem.matrix.nnz)
    if not reading.parts.objectives:
        return
    information.sense = minimize if sense > 0 else maximize
    if outcome.status is Status.UNBOUNDED:
        found = proved = -sense * inf
    else:
        found = sense * inf if outcome.point is None else reading.objective_value(outcome.point)
        proved = reading.constant if problem.objective is None else sense * float(outcome.bound) + 0.0
    information.lower_bound, information.upper_bound = (proved, found) if sense > 0 else (found, proved)
