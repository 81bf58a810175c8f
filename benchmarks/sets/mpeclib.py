"""The MPECs of GAMS World."""

from benchmarks.cases import problems
from benchmarks.problems import ProblemSet

MPECLIB = ProblemSet("MPECLib", lambda at: problems(at, "mpeclib", "mpcc", source="MPECLib"), ("Ipopt",), is_local=True)
