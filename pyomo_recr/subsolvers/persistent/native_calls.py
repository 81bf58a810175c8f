"""What Pyomo's interfaces do not offer: silence without redirecting the process's output, and a count of pivots.

An interface silences its solver by redirecting all output while it runs. A run that is left behind at a time limit
would then swallow what the user's program prints next. So that is switched off, and the solver is told to be quiet.
"""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from pyomo.common import tee


def _highs_pivots(highs: Any) -> int:
    info = highs.getInfo()
    return sum(max(0, n) for n in (info.simplex_iteration_count, info.ipm_iteration_count, info.qp_iteration_count))


def _silence_cplex(cplex: Any) -> None:
    cplex.set_warning_stream(None)
    cplex.set_error_stream(None)


Call = Callable[[Any], Any]
# For each library, two calls on its own model: one that silences it, and one that gives the last pivots.
_LIBRARIES: dict[str, tuple[Call, Call]] = {
    "highspy": (lambda m: m.setOptionValue("output_flag", False), _highs_pivots),
    "gurobipy": (lambda m: m.setParam("OutputFlag", 0), lambda m: m.IterCount + m.BarIterCount),
    "pyscipopt": (lambda m: m.setParam("display/verblevel", 0), lambda m: m.getNLPIterations()),
    "cplex": (_silence_cplex, lambda m: m.solution.progress.get_num_iterations()),
    "xpress": (lambda m: m.setControl("outputlog", 0), lambda m: m.attributes.simplexiter),
}
_OWN_MODEL = "_solver_model", "_cplex_model", "_xp_prob"  # the attributes in which the interfaces keep it
_thread = threading.local()


class _Tapped:
    """Mixed into an interface, it sees the solver's own model as soon as there is one: before its first message."""

    _pivots: Callable[[], Any] = int

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name in _OWN_MODEL and (library := type(value).__module__.partition(".")[0]) in _LIBRARIES:
            silence, pivots = _LIBRARIES[library]
            silence(value)
            self._pivots = partial(pivots, value)

    def last_pivots(self) -> int:
        """0 if the solver is not known here, or has not run."""
        with suppress(Exception):
            return int(self._pivots())
        return 0


def tapped(interface: type) -> Any:
    """A new instance of the interface, which is silent and has `last_pivots()`."""
    logging.getLogger(interface.__module__).addFilter(_is_not_ours)
    return type(interface.__name__, (_Tapped, interface), {})()


def _is_not_ours(record: logging.LogRecord) -> bool:
    """An interface's warnings about a sub-problem would only puzzle the user."""
    return not getattr(_thread, "ours", False)


class _Redirection(int):
    """Pyomo's switch for redirecting output. It reads as off in the threads that ask, and as before in all others."""

    def __and__(self, flag: int) -> int:
        return 0 if getattr(_thread, "ours", False) else int(self) & flag


def leave_output_alone() -> None:
    """For the rest of this thread's life, Pyomo redirects nothing on its behalf."""
    _thread.ours = True
    if not isinstance(tee.OVERRIDE_CAPTURE_OUTPUT, _Redirection):
        tee.OVERRIDE_CAPTURE_OUTPUT = _Redirection(tee.OVERRIDE_CAPTURE_OUTPUT)
