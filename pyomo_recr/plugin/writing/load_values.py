"""Hands a checked point to the user: in the model's variables, or in the results for `load_from`."""

from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Suffix, SymbolMap, TraversalStrategy
from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution, SolutionStatus

from pyomo_recr.plugin.reading.games import Values
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.plugin.writing.solver_results import Results
from pyomo_recr.problem import Vector
from pyomo_recr.result import Outcome, Status

SUFFIXES = ("dual", "rc", "slack")


def load(model: Any, reading: Reading, outcome: Outcome, point: Vector, descends: bool = False) -> None:
    """If it `descends`, as Pyomo's new interface does, it clears the import Suffixes of all Blocks, and fills the
    outermost of each name.
    """
    suffixes = model.component_objects(Suffix, active=True, descend_into=descends, descent_order=TraversalStrategy.BFS)
    suffixes = [suffix for suffix in suffixes if suffix.import_enabled()]
    try:
        _load(model, reading, outcome, point, suffixes)
    except KeyboardInterrupt:  # never leave half of a solution in the model
        _load(model, reading, outcome, point, suffixes)
        raise


def _load(model: Any, reading: Reading, outcome: Outcome, point: Vector, suffixes: list[Any]) -> None:
    StaleFlagManager.mark_all_as_stale()
    with PauseGC():  # so many new tuples would set off a collection of the whole model
        for variable, value in reading.solution(point):
            if not variable._fixed:  # one that is fixed just outside its bounds is a column too
                variable.set_value(value, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)

    record = ModelSolution()
    record.status, record.gap = _status(outcome), _gap(reading, outcome, point)
    for suffix in suffixes:
        suffix.clear()
    for name, suffix in {suffix.local_name: suffix for suffix in reversed(suffixes)}.items():
        for component, value in suffix_values(name, reading, outcome, point):
            suffix[component] = value
            if name != "rc":
                record._entry["constraint"].setdefault(id(component), (component, {}))[1][name.title()] = value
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

    def entry(table: Any, component: Any) -> dict[str, float]:
        name = symbols.getSymbol(component, partial(reading.name_of, place=str(len(symbols.bySymbol))))
        if name not in table:
            table[name] = {}
        return table[name]

    if reading.parts.game:
        solution.variable = _Variables()
    for variable, value in reading.shown(reading.solution(point)):
        entry(solution.variable, variable)["Value"] = value
        if reading.parts.game and _is_unlisted(variable):
            solution.variable.unlisted.add(symbols.getSymbol(variable))
    for goal in reading.parts.objectives:
        entry(solution.objective, goal)["Value"] = reading.objective_value(point)
    wanted = {*suffixes, *(name for name, _ in active_import_suffix_generator(model))}
    for name in (name for name in SUFFIXES if name in wanted):
        for component, value in suffix_values(name, reading, outcome, point):
            entry(solution.variable if name == "rc" else solution.constraint, component)[name.title()] = value
    results.solution.insert(solution)
    results._smap = symbols


class _Variables(dict[str, Any]):
    """A pickle is loaded by names, so it leaves out the multipliers that are not components of the model."""

    def __init__(self) -> None:
        self.unlisted: set[str] = set()

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return dict, ({name: entry for name, entry in self.items() if name not in self.unlisted},)


def _is_unlisted(variable: Any) -> bool:
    block, component = variable.parent_block(), variable.parent_component()
    return block is not None and block.component(component.local_name) is not component


def suffix_values(name: str, reading: Reading, outcome: Outcome, point: Vector) -> Values:
    """A dual or a reduced cost is the rate at which an objective changes with a bound: the model's, or an agent's."""
    found, game = _of_problem(name, reading, outcome, point), reading.parts.game
    if game is None or name not in SUFFIXES:
        return found
    listed = [entry for entry in reading.shown(found) if not _is_unlisted(entry[0])]
    return list(ComponentMap([*listed, *game.suffix(name, reading.solution(point))]).items())


def _of_problem(name: str, reading: Reading, outcome: Outcome, point: Vector) -> Values:
    problem = reading.problem
    if name == "slack":
        return reading.slacks(point)
    duals = np.zeros(problem.n + problem.m) if problem.objective is None else outcome.duals
    if duals is None or name not in SUFFIXES:
        return []
    return reading.duals(duals) if name == "dual" else reading.reduced_costs(duals)


def _status(outcome: Outcome) -> SolutionStatus:
    known = {Status.SOLVED: SolutionStatus.optimal, Status.FEASIBLE: SolutionStatus.feasible}
    known[Status.LOCALLY_OPTIMAL] = SolutionStatus.locallyOptimal
    return known.get(outcome.status, SolutionStatus.bestSoFar)


def _gap(reading: Reading, outcome: Outcome, point: Vector) -> float:
    goal = reading.problem.objective
    return 0.0 if goal is None else max(0.0, goal.value(point) - float(outcome.bound))
