"""Linear and convex quadratic solvers, behind one protocol."""
