"""The LCPs of Siconos and DCA-BL."""

from benchmarks.cases import problems
from benchmarks.problems import ProblemSet

LCPS = ProblemSet("Siconos and DCA-BL", lambda at: problems(at, "siconos", "dcabl"), ("SCIP", "HiGHS big-M", "Lemke"))
