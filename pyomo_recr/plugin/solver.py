"""The solver that `SolverFactory("recr")` returns."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from time import perf_counter
from typing import Any

from pyomo.opt import OptSolver, SolverFactory

from pyomo_recr.errors import OptionError
from pyomo_recr.monitor import Log
from pyomo_recr.options import Options, suggest
from pyomo_recr.plugin.one_solve import run
from pyomo_recr.plugin.writing.load_values import SUFFIXES, load, store
from pyomo_recr.plugin.writing.solver_results import Results
from pyomo_recr.version import __version__

DESCRIPTION = "Complementarity constraints, with proofs of infeasibility"
VERSION = tuple(int(number) for number in re.findall(r"\d+", __version__)[:3])

# fmt: off
_FILE_KEYWORDS = {
    # of a solver that runs as a program
    "available", "executable", "keepfiles", "select", "solnfile", "solver_io", "tmpdir", "use_signal_handling",
    "validate", "warmstart_file",
    # of the writers of its files
    "allow_quadratic_constraint", "allow_quadratic_objective", "column_order", "export_defined_variables",
    "export_nonlinear_variables", "file_determinism", "force_objective_constant", "include_all_variable_bounds",
    "io_options", "labeler", "linear_presolve", "output_fixed_variable_bounds", "output_fixed_variables", "row_order",
    "scale_model", "show_section_timing", "skip_objective_sense", "skip_trivial_constraints", "symbolic_solver_labels",
    # of GAMS, and of the direct interfaces
    "add_options", "limcol", "limrow", "mtype", "put_results", "put_results_format", "save_results", "solprint",
    "solvelink", "solver",
}
"""Other solvers take these for their files and processes. There are none here, so they have no effect."""
# fmt: on


@SolverFactory.register("recr", doc=DESCRIPTION)
class RecrSolver(OptSolver):
    """Solves models with constraints and pyomo.mpec pairs. Keep the object to make re-solves quick."""

    def __init__(self, **keywords: Any) -> None:
        for name in keywords.keys() - {"options", "name"} - _FILE_KEYWORDS:
            raise OptionError(f"Unknown keyword {name!r}. Give options as SolverFactory('recr', options={{...}}).")
        super().__init__(type="recr", **{name: keywords[name] for name in keywords.keys() - _FILE_KEYWORDS})
        self._capabilities.update({"linear": True, "integer": True, "quadratic_objective": True})
        self._capabilities.update({"sos1": True, "sos2": True})

    def version(self) -> tuple[int, ...]:
        return VERSION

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
        with _open_log(tee, logfile) as log:
            done = run(model, self, settings, warmstart, log, began)
        results, read, solved = done.results, done.read, done.solved
        if done.reading is not None and done.point is not None:
            if load_solutions:
                load(model, done.reading, done.outcome, done.point)
            else:
                store(model, done.reading, done.outcome, done.point, results, suffixes or ())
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


@contextmanager
def _open_log(tee: bool, logfile: Any) -> Iterator[Log]:
    with nullcontext() if logfile is None else open(logfile, "w", encoding="utf-8") as file:

        def log(line: str) -> None:
            if tee:
                print(line, flush=True)
            if file is not None:
                print(line, file=file, flush=True)

        yield log if tee or file is not None else None
