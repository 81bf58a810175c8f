"""Derivatives at a solution, by the implicit function theorem."""

from pyomo_recr.studies.sensitivity.slopes import sensitivity

__all__ = ["sensitivity"]
