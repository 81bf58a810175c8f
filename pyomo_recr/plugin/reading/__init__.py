"""Makes a problem of a Pyomo model.

Expressions have three readers, as each gives something that the others would be far too slow at. `linear_terms.py`
takes nearly every row, and makes no object for a term. `expression_graph.py` never multiplies out, so that a shared
term stays shared. `translating/expansion.py` must multiply out, to see a pair or a kink in any spelling, and gets only
what the first leaves.
"""
