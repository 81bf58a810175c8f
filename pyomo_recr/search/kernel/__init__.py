"""The engine's fast path: a compiled loop that works through a subtree, by the dual simplex method.

`bridge.py` says when. `runner.py` takes a relaxation there, through `lifting.py`, `presolve.py` and `transfer.py`, and
`compiler.py`, `machine_code.py` and `references.py` connect it to Numba. The other files are the kernel itself, from
the loop in `subtree.py` down: functions on arrays that Python has allocated.

The basis only suggests multipliers. `checks.py` recomputes each bound and contradiction from the matrix. If one fails,
the factors are made anew; if it fails again, the node goes back to the sub-solvers, as do rays and contradictions
within the tolerance. Only the incumbent's check lowers the cutoff. For a proof it keeps the user's rows and does not
propagate, so that every node has a leaf. Strong branching costs as much here as it saves, so there is none.
"""
