"""Runs one solver on one instance, and has the answer judged."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from benchmarks.families import Problem, make
from benchmarks.instances import Instance
from benchmarks.judge import Claim, Verdict
from benchmarks.peers import PEERS, Unsuited
from benchmarks.runner import Failed, OutOfTime, isolated, peak_megabytes, timed
from pyomo_recr import solve_slcc
from pyomo_recr.driver.schedule import AUTO
from pyomo_recr.driver.solve import solve
from pyomo_recr.options import Options
from pyomo_recr.plugin.reading.reader import Reader
from pyomo_recr.search.kernel.compiler import COMPILER
from pyomo_recr.search.plugins import PLUGINS

OURS = "recr"


@dataclass(frozen=True)
class Entry:
    """A solver and its limit. For ours: its options, a stage to leave out, and which LU to time beside it.

    Unless the kernel `is_loaded` beforehand, a long search pays for importing Numba, as it does in a new process.
    """

    solver: str
    limit: float
    options: dict[str, Any] = field(default_factory=dict)
    without: str = ""
    unit: str = ""
    is_loaded: bool = False


@dataclass(frozen=True)
class Run:
    """`megabytes` is the peak of the whole process, and `added` the part that came with the problem and the solve."""

    verdict: Verdict
    seconds: float
    timed_out: bool = False
    stage: str = ""
    objective: float | None = None
    megabytes: float = np.nan
    added: float = np.nan
    lu_seconds: float = np.nan
    error: str = ""


def run(entry: Entry, instance: Instance) -> Run | None:
    """None if the solver does not take this kind of problem."""
    try:
        return isolated(_measure, entry, instance)
    except OutOfTime:
        return Run("undecided", entry.limit, timed_out=True)
    except Failed as error:
        return Run("undecided", entry.limit, error=str(error))


def solve_matrices(p: Problem, **options: Any) -> Any:
    return solve_slcc(p.M, p.r, p.Q, p.A, p.B, p.b, **options)


def warm_up() -> None:
    """Pay for what a process does only once, such as loading libraries."""
    for family in "P14", "P15", "P16":
        solve_matrices(make(family, 20), time_limit=1)


def load_kernel() -> None:
    """The first time, this compiles it. A small search then pays for what the rest of that path does only once."""
    COMPILER.compile()
    pyo.SolverFactory("recr").solve(Instance("bilevel", 8).model())


def leave_out(name: str) -> None:
    """A stage or a plug-in, for the rest of this process."""
    AUTO[:] = [stage for stage in AUTO if stage.name != name]
    PLUGINS[:] = [plugin for plugin in PLUGINS if plugin.name != name]


def _measure(entry: Entry, instance: Instance) -> Run | None:
    if entry.solver == OURS:
        warm_up()
        if entry.is_loaded:
            load_kernel()
        leave_out(entry.without)
    before = peak_megabytes()
    try:
        work = _ours(entry, instance) if entry.solver == OURS else PEERS[entry.solver](instance, entry.limit)
    except Unsuited:
        return None
    claim, seconds = timed(work, entry.limit)
    peak, conditions = peak_megabytes(), instance.conditions
    verdict = conditions.judge(claim)
    objective = None
    if conditions.goal and claim.point is not None and verdict != "wrong":
        objective = conditions.objective(claim.point)
    lu = _lu_seconds(instance.data, entry.unit) if entry.unit and isinstance(instance.data, Problem) else np.nan
    timed_out = verdict == "undecided" and seconds > 0.95 * entry.limit
    return Run(verdict, seconds, timed_out, claim.stage, objective, peak, peak - before, lu)


def _ours(entry: Entry, instance: Instance) -> Callable[[], Claim]:
    """A family is solved on matrices, and a case through Pyomo. A "kkt" form is read before the clock starts."""
    data, options = instance.data, {**entry.options, "time_limit": entry.limit}
    if isinstance(data, Problem) and instance.form != "kkt":

        def on_matrices() -> Claim:
            result = solve_matrices(data, **options)
            return _claim(result.status, None if result.x is None else np.append(result.x, result.z), result.stage)

        return on_matrices

    model, _ = instance.model(), instance.conditions
    if instance.form == "kkt":
        reading = Reader().read(model)

        def once_read() -> Claim:
            outcome = solve(reading.problem, Options.read(options))
            if outcome.point is None:
                return _claim(outcome.status, None, outcome.stage)
            for variable, value in zip(reading.variables, outcome.point.tolist(), strict=True):
                variable.set_value(value, skip_validation=True)
            return _claim(outcome.status, instance.point(model), outcome.stage)

        return once_read

    def through_pyomo() -> Claim:
        results = pyo.SolverFactory("recr").solve(model, options=options)
        status = str(results.solver.termination_condition).replace("optimal", "solved")
        loaded = any(variable.value is not None for variable in model.v.values())
        return _claim(status, instance.point(model) if loaded else None, results.stage)

    return through_pyomo


def _claim(status: str, point: np.ndarray | None, stage: str) -> Claim:
    if status == "infeasible":
        return Claim("infeasible", None, stage)
    return Claim("solved" if status == "solved" else "undecided" if point is None else "feasible", point, stage)


def _lu_seconds(p: Problem, unit: str) -> float:
    """One "dense" or "sparse" factorisation of the problem's size: the best of three, unless it is slow."""
    if unit == "dense":
        dense = np.asfortranarray(np.random.default_rng(0).normal(size=p.M.shape))
    else:
        matrix = sp.block_array([[p.M, p.Q], [p.A, p.B]], format="csc")
        matrix = sp.csc_array(matrix + sp.eye_array(*matrix.shape))

    def factorise() -> Any:
        if unit == "dense":
            return scipy.linalg.lu_factor(dense, check_finite=False)
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})

    first = timed(factorise)[1]
    return first if first > 0.4 else min(first, timed(factorise)[1], timed(factorise)[1])
