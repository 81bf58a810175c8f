"""Leyffer's MacMPEC. Those with linear conditions are to be solved to a global optimum."""

from benchmarks.cases import problems
from benchmarks.problems import ProblemSet

LINEAR = ProblemSet("MacMPEC, linear", lambda at: problems(at, "macmpec"), ("SCIP", "HiGHS big-M"))
NONLINEAR = ProblemSet(
    "MacMPEC, nonlinear", lambda at: problems(at, "mpcc", source="MacMPEC"), ("Ipopt",), is_local=True
)
