"""Reads Pyomo models, writes the answers back, and registers the solver."""

from pyomo_recr.plugin.compiled import compile_model
from pyomo_recr.plugin.solutions import all_solutions
from pyomo_recr.plugin.solver import RecrSolver
from pyomo_recr.plugin.sweeps import sweep

__all__ = ["RecrSolver", "all_solutions", "compile_model", "sweep"]
