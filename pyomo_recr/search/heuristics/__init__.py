"""Primal heuristics, one to a file. `search/plugins.py` lists them. Only their points count."""
