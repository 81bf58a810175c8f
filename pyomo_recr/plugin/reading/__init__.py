"""Makes a problem of a Pyomo model."""
