"""The solver that `SolverFactory("recr")` returns, and `compile_model`."""

import sys

from pyomo_recr.plugin import contrib_solver  # noqa: F401 (registers itself)
from pyomo_recr.plugin.compiled_model import compile_model
from pyomo_recr.plugin.reading import pairs
from pyomo_recr.plugin.solver import RecrSolver
from pyomo_recr.plugin.writing import solver_results

__all__ = ["RecrSolver", "compile_model"]

# Older pickles of results, and so of the certificates in them, name these modules.
sys.modules.update({f"{__name__}.results": solver_results, f"{__name__}.pairs": pairs})
