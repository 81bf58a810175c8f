"""Cuts from the pairs, round after round, for as long as they raise the root's value."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_recr.problem import Vector
from pyomo_recr.search.lifting.cuts import Cuts, Rows
from pyomo_recr.search.lifting.lifted_relaxation import Lifted
from pyomo_recr.search.lifting.pair_cuts import pair_cuts
from pyomo_recr.search.nodes.convex_program import Program

ROUNDS = 20
STALLED = 0.02  # of the rise so far: two rounds that gain less between them are the last


def cut_rounds(lift: Callable[[Cuts], Lifted], cuts: Cuts, cost: Vector, lower: Vector, upper: Vector) -> Rows | None:
    """The rows that bind at the end. It takes a sub-solver that tells its basis."""
    values: list[float] = []
    binding = None
    for _ in range(ROUNDS):
        lifted = lift(cuts)
        relaxation, low, high = lifted.at(lower, upper)
        solvers = relaxation.solvers
        found = relaxation.solve(np.append(cost, lifted.cost), low, high)
        if found.weights is None or found.items is None or (is_held := solvers.linear.held()) is None:
            break
        values.append(found.value)
        first = len(is_held) - len(cuts.rows or ())
        binding = cuts.rows and cuts.rows.take(np.flatnonzero(is_held[first:]))
        if len(values) > 2 and values[-1] - values[-3] <= STALLED * (values[-1] - values[0]):
            break
        program = Program(solvers.flat, cost, low, high)
        new = pair_cuts(program, solvers.matrix, lifted.choices(), found.items, np.flatnonzero(is_held))
        if not new:
            break
        cuts = replace(cuts, rows=binding.join(new) if binding else new)
    return binding
