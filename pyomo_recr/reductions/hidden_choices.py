"""What a listing of solutions must know of a problem whose choices are made through auxiliary variables."""

from collections.abc import Callable
from dataclasses import dataclass

import scipy.sparse as sp

from pyomo_recr.problem import Indices, Mask, Vector


@dataclass(frozen=True, eq=False)
class HiddenChoices:
    """Two points that differ only in the `hidden` columns are one solution.

    A *case* holds where all its slacks, rows of `slacks @ v + constants`, are nonnegative. Between them, the cases say
    all that the pairs on hidden columns say. A *group* of cases leaves a choice once more than `needed` of them hold.
    """

    hidden: Mask
    slacks: sp.csr_array
    constants: Vector
    case_of_slack: Indices
    group_of_case: Indices
    needed: Indices
    settle: Callable[[Vector], Vector]  # gives each auxiliary variable the value that the others imply
