"""The same solver behind the interface of `pyomo.contrib.solver`, with that interface's config and results."""

from collections.abc import Sequence
from datetime import datetime, timezone
from math import isfinite
from time import perf_counter
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import Bool, ConfigValue
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader

from pyomo_recr.options import Options
from pyomo_recr.plugin.one_solve import Run, run
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.plugin.solver import DESCRIPTION, VERSION, RecrSolver
from pyomo_recr.plugin.writing.load_values import load, suffix_values
from pyomo_recr.problem import Vector
from pyomo_recr.result import Outcome, Status

_CONDITIONS = {
    Status.SOLVED: TerminationCondition.convergenceCriteriaSatisfied,
    Status.INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.LOCALLY_OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.STALLED: TerminationCondition.minStepLength,
    Status.FEASIBLE: TerminationCondition.unknown,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.NODE_LIMIT: TerminationCondition.iterationLimit,
    Status.MEMORY_LIMIT: TerminationCondition.error,
    Status.INTERRUPTED: TerminationCondition.interrupted,
    Status.NUMERICAL_FAILURE: TerminationCondition.error,
}


class Config(BranchAndBoundConfig):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.declare("warmstart", ConfigValue(False, Bool, "Start from the variables' values."))


class ContribSolver(SolverBase):
    """Solves models with constraints and pyomo.mpec pairs. Keep the object to make re-solves quick."""

    CONFIG = Config()

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    def solve(self, model: Any, **keywords: Any) -> Results:
        began, timestamp = perf_counter(), datetime.now(timezone.utc)
        config, lines = self.config(value=keywords, preserve_implicit=True), list[str]()
        options, timer = _options(config), config.timer or HierarchicalTimer()

        def log(line: str) -> None:
            lines.append(line + "\n")
            for stream in config.tee:
                print(line, file=stream, flush=True)

        timer.start("solve")
        try:
            done = run(model, self, options, config.warmstart, log, began)
        finally:
            timer.stop("solve")
        results = _results(model, done)
        results.solver_name, results.solver_version = self.name, VERSION
        results.solver_config, results.solver_log = config, "".join(lines)

        message = done.outcome.message
        has_converged = results.termination_condition is TerminationCondition.convergenceCriteriaSatisfied
        if config.raise_exception_on_nonoptimal_result and not has_converged:
            raise _explained(util.NoOptimalSolutionError(), message)
        if config.load_solutions and done.point is None:
            raise _explained(util.NoFeasibleSolutionError(), message)
        if config.load_solutions:
            results.solution_loader.load_solution()
        timing = results.timing_info
        timing.start_timestamp, timing.wall_time, timing.timer = timestamp, perf_counter() - began, timer
        return results


SolverFactory.register("recr", doc=DESCRIPTION)(ContribSolver, RecrSolver)  # the second stays the classic interface


class Loader(SolutionLoader):
    def __init__(self, model: Any, reading: Reading, outcome: Outcome, point: Vector) -> None:
        self._pyomo_model, self._answer = model, (reading, outcome, point)

    def get_number_of_solutions(self) -> int:
        return 1

    def load_solution(self) -> None:
        load(self._pyomo_model, *self._answer, descends=True)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        reading, _, point = self._answer
        if vars_to_load is None:
            return ComponentMap(reading.solution(point))
        return _chosen(reading.values(point), vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return dict(self._suffix("dual", cons_to_load, util.NoDualsError))

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        return self._suffix("rc", vars_to_load, util.NoReducedCostsError)

    def _suffix(self, name: str, wanted: Sequence[Any] | None, error: type[Exception]) -> ComponentMap:
        reading, outcome, _ = self._answer
        if reading.problem.objective is not None and outcome.duals is None:
            raise error()
        values = ComponentMap(suffix_values(name, *self._answer))
        return values if wanted is None else _chosen(values, wanted)


def _chosen(values: ComponentMap, wanted: Sequence[Any]) -> ComponentMap:
    return ComponentMap((component, values[component]) for component in wanted if component in values)


def _options(config: Any) -> Options:
    """The config's own fields win over `solver_options`. In Pyomo, 0 threads leaves the choice to the solver."""
    fields = {name: config[name] for name in ("time_limit", "rel_gap", "abs_gap")} | {"threads": config.threads or None}
    return Options.read(dict(config.solver_options.items()) | {k: v for k, v in fields.items() if v is not None})


def _results(model: Any, done: Run) -> Results:
    results, outcome, classic = Results(), done.outcome, done.results
    results.termination_condition = _CONDITIONS[outcome.status]
    results.solution_loader = NoSolutionSolutionLoader(model, f"{outcome.message} {util.NoSolutionError()}")
    if done.reading is not None and done.point is not None:
        results.solution_loader = Loader(model, done.reading, outcome, done.point)
        results.solution_status = SolutionStatus.optimal if outcome.status is Status.SOLVED else SolutionStatus.feasible
    if done.reading is not None and done.reading.parts.objectives:
        found, bound = [classic.problem.upper_bound, classic.problem.lower_bound][:: done.reading.sense]
        results.incumbent_objective = found if isfinite(found) else None
        results.objective_bound = None if outcome.status is Status.INFEASIBLE else bound
    results.extra_info.message, results.extra_info.nodes = outcome.message, outcome.nodes
    for name in "certificate", "stage":
        results.extra_info.declare(name, ConfigValue()).set_value(getattr(classic, name))
    results.extra_info.declare("classic", ConfigValue()).set_value(classic)
    return results


def _explained(error: Exception, message: str) -> Exception:
    error.args = (f"{message} {error}",)
    return error
