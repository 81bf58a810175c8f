"""Imported once, by the process that all measurements are forked from: what a process loads only once is not timed."""

from importlib import import_module
from importlib.util import find_spec

import numpy as np

from benchmarks import runner, sets  # noqa: F401
from pyomo_recr.search.kernel.compiler import COMPILER

COMPILER.compile()
if find_spec("quantecon"):
    import_module("quantecon.optimize").lcp_lemke(np.eye(2), -np.ones(2))
