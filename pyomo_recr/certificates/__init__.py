"""Builds, explains and verifies proofs: that there is no solution, or that a point is the optimum."""
