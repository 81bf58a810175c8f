"""Optimal control of nonsmooth systems, by Nurkanovic, Pozharskiy and Diehl. Any point counts where none is known."""

from benchmarks.cases import problems
from benchmarks.problems import ProblemSet

NOSBENCH = ProblemSet("NOSBENCH", lambda at: problems(at, "mpcc", source="NOSBENCH"), ("Ipopt",), 20, is_local=True)
