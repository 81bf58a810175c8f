"""A Pyomo solver for complementarity constraints. Importing it registers `SolverFactory("recr")`."""

from pyomo_recr.agents.component import Agent
from pyomo_recr.errors import ModelError, OptionError, RecrError
from pyomo_recr.matrices import solve_lcp, solve_slcc
from pyomo_recr.plugin import compile_model
from pyomo_recr.result import Status
from pyomo_recr.studies.all_solutions import all_solutions
from pyomo_recr.studies.ranges import solution_range
from pyomo_recr.studies.residuals import residuals
from pyomo_recr.studies.sensitivity import sensitivity
from pyomo_recr.studies.sweep import sweep
from pyomo_recr.version import __version__

__all__ = ["Agent", "all_solutions", "compile_model", "solve_lcp", "solve_slcc", "sweep"]
__all__ += ["residuals", "sensitivity", "solution_range"]
__all__ += ["ModelError", "OptionError", "RecrError", "Status", "__version__"]
