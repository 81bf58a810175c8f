"""Branch-and-cut: the one loop in `engine.py`, and what plugs into it. Its table is in `plugins.py`.

Without an objective, a node takes a few rectification steps, and dives restart from the shallowest open node with new
weights. With one, nodes go by best bound with short dives, and an unbounded relaxation is branched on along its ray. A
node that is infeasible by less than the tolerance is put aside; if nothing else has a solution, it is solved with wider
bounds, for a point or a proof. An answer that is too rough gets more work in `lp/solver.py`; failing that, the node
keeps its parent's bound. Threads and executors are one scheme, in `parallel.py`.

Cuts are separated at the root, and the search starts again with them if `separators/root_gain.py` says so. A
contradiction that needs a cut, or the kernel's presolve, is no leaf of a proof: if no point is found, the problem is
decided again without its objective. RINS found no better points than the neighbourhoods do, so it is not here.
"""
