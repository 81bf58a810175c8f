"""The solvers. Each prepares a model, and returns the call that is timed. That loads any point, and returns a claim."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any, NamedTuple

from benchmarks.problems import OURS
from benchmarks.solvers import linear_peers, ours, scholtes
from benchmarks.solvers.arrays import Unsuited

__all__ = ["SOLVERS", "Unsuited"]


class Solver(NamedTuple):
    prepare: Callable[[Any, float], Callable[[], str]]
    package: str = "pyomo_recr"

    @property
    def is_installed(self) -> bool:
        return find_spec(self.package) is not None


SOLVERS = {
    OURS: Solver(ours.through_pyomo),
    f"{OURS} on matrices": Solver(ours.on_matrices),
    "SCIP": Solver(linear_peers.scip, "pyscipopt"),
    "HiGHS big-M": Solver(linear_peers.big_m),
    "HiGHS or PIQP": Solver(linear_peers.convex),
    "Lemke": Solver(linear_peers.lemke, "quantecon"),
    "Ipopt": Solver(scholtes.prepare, "casadi"),
}
