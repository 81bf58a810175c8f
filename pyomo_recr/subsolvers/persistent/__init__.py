"""Any persistent Pyomo solver as a sub-solver."""
