"""The search's kernel: it works through a subtree on a dense tableau, for a linear objective or none.

`turns.py`, `errand.py` and `root_tableau.py` connect it to the tree, and `compiler.py` and `machine_code.py` to Numba.
The other files are the kernel itself, from `subtree.py` down: plain functions on arrays that Python has allocated. They
run as they are in a short search, and compiled in a long one, with the same result to the last bit. So they use only
what Numba knows, and sum in one fixed order.
"""
