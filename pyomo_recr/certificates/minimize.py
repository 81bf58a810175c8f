"""Shrinks a conflict by leaving out one member at a time, and solving what remains."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pyomo_recr.certificates.conflict import Conflict, Member, extract
from pyomo_recr.certificates.document import build
from pyomo_recr.driver.solve import solve
from pyomo_recr.options import Options
from pyomo_recr.problem import Problem
from pyomo_recr.proof import Proof
from pyomo_recr.result import Status


def minimize(conflict: Conflict, time_limit: float | None, keep: Callable[[Conflict], None]) -> bool:
    """Pass each smaller conflict to `keep`. Returns whether every member of the last was shown to be needed."""
    deadline = np.inf if time_limit is None else time.monotonic() + time_limit
    needed: dict[tuple[str, int], bool] = {}  # False where the solver could not tell.
    untried = _untried(conflict, needed)
    while member := next(untried, None):
        if (remaining := deadline - time.monotonic()) <= 0:
            return False
        trial = _without(conflict, member)
        # The search need not end on integers without bounds, and leaving a member out can make such.
        boxed = all(np.isfinite(bounds[trial.integers]).all() for bounds in trial.relaxation)
        nodes = None if boxed else 1000 + 10 * len(conflict.proof)
        outcome = solve(trial, Options(tolerance=conflict.tolerance, time_limit=remaining, node_limit=nodes))
        if outcome.status == Status.INTERRUPTED:
            return False
        smaller = None if outcome.proof is None else _extract(conflict, member, trial, outcome.proof)
        if smaller is None or ("size" in build(smaller) and "size" not in build(conflict)):
            needed[member[:2]] = outcome.status == Status.SOLVED
            continue
        if not _keys(smaller) <= _keys(conflict):
            needed.clear()  # A pair gave way to its variable, whose other bounds the earlier trials lacked.
        conflict, untried = smaller, _untried(smaller, needed)
        keep(conflict)
    return all(needed[key] for key in _keys(conflict))


def _keys(conflict: Conflict) -> set[tuple[str, int]]:
    return {member[:2] for member in conflict.members}


def _untried(conflict: Conflict, needed: dict[tuple[str, int], bool]) -> Iterator[Member]:
    return (member for member in conflict.members if member[:2] not in needed)


def _without(conflict: Conflict, member: Member) -> Problem:
    """The problem that the other members make up."""
    problem, items = conflict.problem, conflict.active.copy()
    pairs = np.ones(len(problem.pairs), bool)
    group = {"pair": pairs, "row": items[problem.n :], "variable": items[: problem.n]}[member.kind]
    group[conflict.origins[member.kind] == member.index] = False
    lower, upper = np.where(items, problem.lower, -np.inf), np.where(items, problem.upper, np.inf)
    return Problem(problem.matrix, lower, upper, problem.pairs.take(pairs), problem.integers[items[problem.integers]])


def _extract(conflict: Conflict, left_out: Member, trial: Problem, proof: Proof) -> Conflict:
    """The conflict of a trial's proof, with the names, origins and variables' bounds of the one it came from."""
    smaller = extract(trial, proof, conflict.tolerance, conflict)
    at = dict(smaller.origins)
    if left_out.kind == "pair":
        at["pair"] = np.flatnonzero(conflict.origins["pair"] != left_out.index)[at["pair"]]
    whole, items = conflict.problem, np.concatenate([at["variable"], conflict.problem.n + at["row"]])
    integers = np.flatnonzero(np.isin(at["variable"], whole.integers))
    problem = replace(smaller.problem, lower=whole.lower[items], upper=whole.upper[items], integers=integers)
    setters = [[side[j] for j in at["variable"]] for side in conflict.setters]
    origins = {kind: conflict.origins[kind][at[kind]] for kind in at}
    names = {kind: [conflict.names[kind][i] for i in at[kind]] for kind in at}
    return replace(smaller, problem=problem, setters=setters, origins=origins, names=names)
