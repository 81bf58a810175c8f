"""Puts an answer on a Pyomo model, and in Pyomo's results."""
