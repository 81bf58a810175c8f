"""Solves one LP or convex QP by the sub-solvers, and checks the answer: a safe bound, a Farkas ray or a point."""
