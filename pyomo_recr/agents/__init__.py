"""Agents: who optimises what. Their problems become conditions for the one pipeline, and judge its answer."""
