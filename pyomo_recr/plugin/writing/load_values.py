"""Hands a checked point to the user: in the model's variables, or in the results for `load_from`."""

from collections.abc import Collection
from typing import Any

import numpy as np
from pyomo.core import SymbolMap
from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution, SolutionStatus

from pyomo_recr.plugin.reading.reader import Reading
from pyomo_recr.plugin.writing.solver_results import Results
from pyomo_recr.problem import Vector
from pyomo_recr.result import Outcome, Status

SUFFIXES = ("dual", "rc")


def load(model: Any, reading: Reading, outcome: Outcome, point: Vector) -> None:
    try:
        _load(model, reading, outcome, point)
    except KeyboardInterrupt:  # never leave half of a solution in the model
        _load(model, reading, outcome, point)
        raise


def _load(model: Any, reading: Reading, outcome: Outcome, point: Vector) -> None:
    StaleFlagManager.mark_all_as_stale()
    for variable, value in zip(reading.variables, (point + 0.0).tolist(), strict=True):
        if not variable._fixed:  # one that is fixed just outside its bounds is a column too
            variable.set_value(value, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)

    record = ModelSolution()
    record.status, record.gap = _status(outcome), _gap(reading, outcome, point)
    for name, suffix in active_import_suffix_generator(model):
        suffix.clear()
        for component, value in _suffix(name, reading, outcome):
            suffix[component] = value
            if name == "dual":
                record._entry["constraint"][id(component)] = component, {"Dual": value}
    # `model.solutions.store_to`, which the pyomo command calls, reports the model's values once for each record.
    if isinstance(solutions := getattr(model, "solutions", None), ModelSolutions):
        solutions.clear(clear_symbol_maps=False)
        solutions.solutions.append(record)
        solutions.index = 0


def store(
    model: Any, reading: Reading, outcome: Outcome, point: Vector, results: Results, suffixes: Collection[str]
) -> None:
    solution, symbols = Solution(), SymbolMap()
    solution._cuid = False
    solution.status, solution.gap = _status(outcome), _gap(reading, outcome, point)
    variables, constraints = solution.variable, solution.constraint
    for j, (variable, value) in enumerate(zip(reading.variables, (point + 0.0).tolist(), strict=True)):
        variables[symbols.getSymbol(variable, lambda _, j=j: reading.variable(j))] = {"Value": value}
    for goal in reading.parts.objectives:
        solution.objective[symbols.getSymbol(goal, lambda goal: goal.name)] = {"Value": reading.objective_value(point)}
    wanted = {*suffixes, *(name for name, _ in active_import_suffix_generator(model))}
    if "rc" in wanted:
        for variable, value in _suffix("rc", reading, outcome):
            variables[symbols.getSymbol(variable)]["Rc"] = value
    if "dual" in wanted:
        for i, (constraint, value) in enumerate(_suffix("dual", reading, outcome)):
            constraints[symbols.getSymbol(constraint, lambda _, i=i: reading.row(i))] = {"Dual": value}
    results.solution.insert(solution)
    results._smap = symbols


def _suffix(name: str, reading: Reading, outcome: Outcome) -> list[tuple[Any, float]]:
    """The rate at which the model's objective changes with the bound of each constraint, or of each variable."""
    problem = reading.problem
    duals = np.zeros(problem.n + problem.m) if problem.objective is None else outcome.duals
    if duals is None or name not in SUFFIXES:
        return []
    components, start = (reading.parts.constraints, problem.n) if name == "dual" else (reading.variables, 0)
    return list(zip(components, (reading.sense * duals[start : start + len(components)] + 0.0).tolist(), strict=True))


def _status(outcome: Outcome) -> SolutionStatus:
    known = {Status.SOLVED: SolutionStatus.optimal, Status.FEASIBLE: SolutionStatus.feasible}
    return known.get(outcome.status, SolutionStatus.bestSoFar)


def _gap(reading: Reading, outcome: Outcome, point: Vector) -> float:
    goal = reading.problem.objective
    return 0.0 if goal is None else max(0.0, goal.value(point) - float(outcome.bound))
