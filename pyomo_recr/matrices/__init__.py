"""Solves a problem that is given as NumPy or SciPy matrices."""

from pyomo_recr.matrices.solve_matrices import Result, solve_lcp, solve_slcc

__all__ = ["Result", "solve_lcp", "solve_slcc"]
