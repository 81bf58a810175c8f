"""Nonconvex QPs, as such and in KKT form, from BoxQP, quadprogIP and LCQPTest."""

from benchmarks.cases import problems
from benchmarks.problems import ProblemSet

QP = ProblemSet("BoxQP and others", lambda at: problems(at, "qp", without="own generator"), ("SCIP", "HiGHS big-M"))
