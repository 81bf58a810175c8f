"""The LPCCs and inverse QPs of Yu, Mitchell and Pang."""

from benchmarks.cases import problems
from benchmarks.problems import ProblemSet

LPCC = ProblemSet("LPCC", lambda at: problems(at, "lpcc"), ("SCIP", "HiGHS big-M"))
