"""Branch-and-cut: the one loop in `engine.py`, and what plugs into it. Its table is in `plugins.py`."""
