"""Builds, explains and verifies proofs: that there is no solution, or that a point is the optimum.

There are three exact eliminations. `cancel.py` takes dense equations for each leaf, with FLINT, as fractions would take
hours. `eliminate.py` takes many thousand sparse ones, whose weights must stay positive. `squares.py` is a symmetric
LDL' of a singular block, and solves nothing.
"""
