"""Bilevel problems with a continuous follower, in KKT form: from BilevelLib, MibS, LPCCbnc, netpricing and BASBLib."""

from benchmarks.cases import problems
from benchmarks.problems import ProblemSet

BILEVEL = ProblemSet("BilevelLib and others, KKT", lambda at: problems(at, "bilevel"), ("SCIP", "HiGHS big-M"))
BASBLIB = ProblemSet("BASBLib", lambda at: problems(at, "basblib"), ("SCIP", "HiGHS big-M"))
