"""Solves one node's convex relaxation, and checks the bound or ray that may prune it."""
