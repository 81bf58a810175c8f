"""Runs the benchmark, and prints it as Markdown: each set's runs, and then the summary."""

import argparse
import os
import platform
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path

from benchmarks.problems import OURS, ProblemSet
from benchmarks.report import Contest, draw_profiles, print_runs, print_summary
from benchmarks.runner import run
from benchmarks.sets import SETS
from benchmarks.solvers import SOLVERS

QUICK_SECONDS, QUICK_STEP = 2.0, 12


def main() -> int:
    """Exits with 1 if one of our answers is wrong."""
    arguments, contests = _arguments(), {}
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pyomo", "highspy", "piqp", "numba"))
    print(f"{platform.machine()}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}.\n")
    for name in arguments.sets:
        contests[name] = _contest(SETS[name], arguments)
        print_runs(contests[name])
    public = [contest for name, contest in contests.items() if name != "paper"]
    print_summary(public)
    if arguments.profile and public:
        draw_profiles(public, arguments.profile)
    return int(any(contest.count(OURS, "wrong") for contest in contests.values()))


def _contest(source: ProblemSet, arguments: argparse.Namespace) -> Contest:
    problems, limit = source.problems(arguments.reference), source.seconds
    if arguments.quick:
        problems, limit = problems[::QUICK_STEP], QUICK_SECONDS
    peers = {name: name for name in source.peers if SOLVERS[name].is_installed and not arguments.no_peers}
    with ThreadPoolExecutor(arguments.jobs) as pool:
        solvers = {OURS: source.ours, **peers}.items()
        begun = {name: [pool.submit(run, solver, problem, limit) for problem in problems] for name, solver in solvers}
    return Contest(source, problems, limit, {name: [each.result() for each in own] for name, own in begun.items()})


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("sets", nargs="*", metavar="set", help=f"any of {', '.join(SETS)}; by default, all")
    parser.add_argument("--reference", type=Path, metavar="DIR", help="the folder of other people's problems")
    parser.add_argument("--quick", action="store_true", help="every twelfth problem, for two seconds")
    parser.add_argument("--no-peers", action="store_true", help="run no other solver")
    parser.add_argument("--jobs", type=int, default=2, help="solves at a time")
    parser.add_argument("--profile", type=Path, metavar="PNG", help="draw the performance profiles here")
    arguments = parser.parse_args()
    if arguments.reference and not (arguments.reference / "siconos").is_dir():
        parser.error(f"{arguments.reference} does not hold the reference problems")
    possible = list(SETS) if arguments.reference else ["paper"]
    arguments.sets = arguments.sets or possible
    for name in set(arguments.sets) - set(possible):
        parser.error(f"the set {name!r} needs --reference" if name in SETS else f"there is no set {name!r}")
    return arguments


if __name__ == "__main__":
    sys.exit(main())
