"""Builds, explains and verifies proofs of infeasibility."""
