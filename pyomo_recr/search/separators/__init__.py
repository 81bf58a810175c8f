"""Plug-ins that tighten the relaxation, one to a file. `search/plugins.py` lists them."""
