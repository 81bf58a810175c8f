"""The engine's fast path: a compiled loop that works through a subtree, by the dual simplex method.

`bridge.py` says when. `runner.py` takes a relaxation there, through `lifting.py`, `presolve.py` and `transfer.py`, and
`compiler.py`, `machine_code.py` and `references.py` connect it to Numba. The other files are the kernel itself, from
the loop in `subtree.py` down: functions on arrays that Python has allocated.
"""
