"""The solver that `SolverFactory("recr")` returns."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from math import inf
from time import perf_counter
from typing import Any

import numpy as np
from pyomo.opt import OptSolver, SolverFactory

from pyomo_recr.driver.solve import solve_again
from pyomo_recr.driver.task import Memory
from pyomo_recr.errors import OptionError
from pyomo_recr.monitor import Log
from pyomo_recr.options import Options, suggest
from pyomo_recr.plugin.model_cache import Cache, find_cache, private
from pyomo_recr.plugin.reading.active_components import check_model
from pyomo_recr.plugin.reading.expression_table import OutOfTime
from pyomo_recr.plugin.reading.reader import Reading
from pyomo_recr.plugin.writing.conflict_suffix import ModelCertificate, certify, mark_conflict, outdate
from pyomo_recr.plugin.writing.load_values import SUFFIXES, load, store
from pyomo_recr.plugin.writing.solver_results import Results, bare_results, make_results
from pyomo_recr.result import Outcome, Status
from pyomo_recr.version import __version__

_FILE_KEYWORDS = ("keepfiles", "symbolic_solver_labels", "file_determinism")
"""These shape the files that are written for other solvers. No file is written here, so they have no effect."""


@SolverFactory.register("recr", doc="Linear complementarity constraints, with proofs of infeasibility")
class RecrSolver(OptSolver):
    """Solves models with linear constraints and pyomo.mpec pairs. Keep the object to make re-solves quick."""

    def __init__(self, **keywords: Any) -> None:
        for name in keywords.keys() - {"options", "name", "solver_io", "executable", "validate"}:
            raise OptionError(f"Unknown keyword {name!r}. Give options as SolverFactory('recr', options={{...}}).")
        super().__init__(type="recr", **keywords)
        self._capabilities.update({"linear": True, "integer": True, "quadratic_objective": True})

    def version(self) -> tuple[int, ...]:
        return tuple(int(number) for number in re.findall(r"\d+", __version__)[:3])

    def warm_start_capable(self) -> bool:
        return True

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        logfile: Any = None,
        timelimit: float | None = None,
        options: Mapping[str, Any] | str | None = None,
        options_string: str | None = None,
        executor: Any = None,
        warmstart: bool = False,
        load_solutions: bool = True,
        suffixes: Sequence[str] | None = None,
        report_timing: bool = False,
        **others: Any,
    ) -> Results:
        """Solve the model. Infeasibility and limits are reported in the results, and leave the values alone."""
        began = perf_counter()
        _check_keywords(others, suffixes or ())
        settings = self._settings(options, options_string, timelimit, executor)
        check_model(model)
        deadline = began + (inf if settings.time_limit is None else settings.time_limit)
        cache = find_cache(model, self) or Cache()
        with _open_log(tee, logfile) as log:
            try:
                reading = cache.reader.read(model, deadline)
            except (OutOfTime, KeyboardInterrupt) as stop:
                read = solved = perf_counter()
                results = _unread(model, isinstance(stop, OutOfTime), log)
            else:
                read, private(model).caches[self] = perf_counter(), cache
                start = np.array([v.value for v in reading.variables], float) if warmstart else None
                memory, cache.memory = cache.memory, Memory()
                outcome, cache.memory = solve_again(reading.problem, settings, memory, start, log, began, reading.sense)
                solved = perf_counter()
                results = _answer(model, reading, outcome, settings.tolerance, load_solutions, suffixes or ())
        ended = perf_counter()
        results.solver.wallclock_time = results.solver.time = ended - began
        if report_timing:
            for task, seconds in ("reading", read - began), ("solving", solved - read), ("loading", ended - solved):
                print(f"      {seconds:6.2f} seconds required for {task}")
        return results

    def _settings(self, options: Any, options_string: str | None, timelimit: float | None, executor: Any) -> Options:
        """Later sources win: the solver's own options, the call's options, then the call's keywords."""
        given: dict[str, Any] = {}
        for source in self.options, options, options_string:
            if isinstance(source, str):
                try:
                    source = self._options_string_to_dict(source)
                except ValueError as error:
                    raise OptionError(str(error)) from None
            elif source is not None and not isinstance(source, Mapping):
                raise OptionError(f"The options must be a mapping from names to values, not {source!r}.")
            for name, value in (source or {}).items():
                given["time_limit" if name == "timelimit" else name] = value  # as the pyomo command spells it
        if timelimit is not None:
            given["time_limit"] = timelimit
        if executor is not None:
            given["executor"] = executor
        return Options.read(given)


def _check_keywords(others: Mapping[str, Any], suffixes: Sequence[str]) -> None:
    for name in others.keys() - _FILE_KEYWORDS:
        if name in Options.__dataclass_fields__:
            raise OptionError(f"{name!r} is an option. Give it as solve(model, options={{{name!r}: ...}}).")
        raise OptionError(f"Unknown keyword {name!r}. {suggest(name, list(RecrSolver.solve.__kwdefaults__ or ()))}")
    for name in suffixes:
        if name not in SUFFIXES:
            raise OptionError(f"There is no suffix {name!r} to import. {suggest(name, list(SUFFIXES))}")


def _unread(model: Any, timed_out: bool, log: Log) -> Results:
    """The results of a solve that was stopped before the model had been read."""
    status, event = (Status.TIME_LIMIT, "The time limit passed") if timed_out else (Status.INTERRUPTED, "Interrupted")
    outcome = Outcome(status, "reading", f"{event} while the model was being read.")
    if log is not None:
        log(outcome.message)
    outdate(model)
    return bare_results(model.name, outcome)


def _answer(
    model: Any, reading: Reading, outcome: Outcome, tolerance: float, load_solutions: bool, suffixes: Sequence[str]
) -> Results:
    outdate(model)
    certificate = certify(reading, outcome, tolerance)
    results = make_results(model.name, reading, outcome, certificate, tolerance)
    if isinstance(certificate, ModelCertificate):
        mark_conflict(model, reading, certificate)
    if outcome.point is not None and outcome.status is not Status.UNBOUNDED:
        if load_solutions:
            load(model, reading, outcome, outcome.point)
        else:
            store(model, reading, outcome, outcome.point, results, suffixes)
    return results


@contextmanager
def _open_log(tee: bool, logfile: Any) -> Iterator[Log]:
    with nullcontext() if logfile is None else open(logfile, "w", encoding="utf-8") as file:

        def log(line: str) -> None:
            if tee:
                print(line, flush=True)
            if file is not None:
                print(line, file=file, flush=True)

        yield log if tee or file is not None else None
