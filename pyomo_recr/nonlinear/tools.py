"""What the local methods of one solve share."""

from collections.abc import Callable
from typing import NamedTuple

from pyomo_recr.monitor import Monitor
from pyomo_recr.nonlinear.checks.judge import Judge
from pyomo_recr.nonlinear.equilibria.chord import Chord
from pyomo_recr.nonlinear.linear_solves import LinearSolver
from pyomo_recr.nonlinear.problem import Point
from pyomo_recr.options import Options
from pyomo_recr.problem import Vector


class Tools(NamedTuple):
    """`settle` gives the variables that translations have added their exact values. Each solution goes to `note`, which
    keeps the best for a solve that is cut short.
    """

    options: Options
    monitor: Monitor
    judge: Judge
    chord: Chord
    solve_linear: LinearSolver
    settle: Callable[[Vector], Vector]
    note: Callable[[Point], None]
