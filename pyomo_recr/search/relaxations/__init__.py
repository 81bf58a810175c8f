"""The node solvers, behind `protocol.py`, and the McCormick envelopes and cuts that they add to a node's LP."""
