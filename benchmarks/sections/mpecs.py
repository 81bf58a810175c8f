"""Public nonlinear MPECs, beside Scholtes' homotopy on Ipopt. Our time is the whole call, and Ipopt's only its own."""

from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import pyomo.environ as pyo

from benchmarks import cases, nonlinear_cases
from benchmarks.bench import Bench, table
from benchmarks.contest import OURS, warm_up
from benchmarks.runner import Failed, isolated, timed

TOLERANCE = 2e-6  # of each condition's terms
SMALL = 300  # variables
HEADER = ["Set", "Seconds", OURS, "Ipopt", "Short of the value"]


class Trial(NamedTuple):
    """The problems, the limits at which they are counted, and our targets there."""

    name: str
    paths: list[Path]
    limits: Sequence[float]
    targets: Sequence[int]
    is_scattered: bool = False


def mpeclib(bench: Bench) -> None:
    """How many problems of MPECLib reach the best known value."""
    paths = [] if bench.reference is None else cases.paths(bench.reference, "mpeclib")
    table(HEADER, _rows(bench, Trial("MPECLib", paths, [6], [28])))


def mpcc(bench: Bench) -> None:
    """The same for MacMPEC, NOSBENCH and more of MPECLib. Where no value is known, any checked point counts."""
    paths = [] if bench.reference is None else cases.paths(bench.reference, "mpcc")
    large = [path for path in paths if len(cases.read(path)["lower"]) > SMALL]
    trials = [
        Trial(f"up to {SMALL} variables", [path for path in paths if path not in large], [3], [45]),
        Trial("larger", large, [6, 20], [16, 19]),
        Trial("larger, from scattered starts", large, [20], [15], is_scattered=True),
    ]
    table(HEADER, [row for trial in trials for row in _rows(bench, trial)])


def _rows(bench: Bench, trial: Trial) -> list[list[object]]:
    """A problem that we reach within one limit is not run again with a longer one."""
    paths, limits = bench.sample(trial.paths), [bench.pick(limit, 1.0) for limit in trial.limits]
    has_peer, left, rows = bool(bench.peers and find_spec("casadi")), paths, []
    peers = [_peer_seconds(path, trial.is_scattered, limits[-1]) for path in paths if has_peer]
    for limit, target in zip(limits, trial.targets, strict=True) if paths else ():
        left = [path for path in left if not isolated(_ours, path, trial.is_scattered, limit)]
        reached, theirs = len(paths) - len(left), sum(seconds <= limit for seconds in peers) if has_peer else "-"
        bench.target(trial.name, f"{target} in {limit:g} s", f"{reached} of {len(paths)}", reached >= target)
        names = ", ".join(path.name.split(".")[0].split("_00")[0] for path in left)
        rows.append([f"{trial.name} ({len(paths)})", f"{limit:g}", reached, theirs, names or "-"])
    return rows


def _peer_seconds(path: Path, is_scattered: bool, limit: float) -> float:
    """Infinity if it does not reach the value."""
    try:
        return isolated(_peer, path, is_scattered, limit)
    except Failed:
        return float("inf")


def _ours(path: Path, is_scattered: bool, limit: float) -> bool:
    warm_up()
    case, model = _posed(path, is_scattered)
    timed(partial(pyo.SolverFactory("recr").solve, model, timelimit=limit))
    return _reaches(case, model)


def _peer(path: Path, is_scattered: bool, limit: float) -> float:
    from benchmarks import scholtes

    case, model = _posed(path, is_scattered)
    seconds = timed(partial(scholtes.solve, model, limit), 1.5 * limit)[0]
    return seconds if _reaches(case, model) else float("inf")


def _posed(path: Path, is_scattered: bool) -> tuple[cases.Case, pyo.ConcreteModel]:
    case = cases.read(path)
    return case, nonlinear_cases.to_pyomo(case, nonlinear_cases.scattered(case, 0) if is_scattered else None)


def _reaches(case: cases.Case, model: pyo.ConcreteModel) -> bool:
    point = [variable.value for variable in model.v.values()]
    return nonlinear_cases.violation(case, point, True) <= TOLERANCE and nonlinear_cases.reaches(case, point)
