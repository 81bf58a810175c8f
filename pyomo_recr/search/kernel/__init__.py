"""The engine's fast path: a compiled loop that works through a subtree on a dense tableau, if its nodes are small LPs.

`bridge.py` and `transfer.py` connect it to the engine, and `compiler.py` and `machine_code.py` to Numba. The other
files are the kernel itself, from the loop in `subtree.py` down: functions on arrays that Python has allocated.
"""
