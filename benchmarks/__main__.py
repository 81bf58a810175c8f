"""Runs the benchmark, and prints it as Markdown."""

import argparse
import os
import platform
import sys
from importlib.metadata import version
from pathlib import Path
from time import perf_counter

from benchmarks import peers
from benchmarks.bench import Bench, table
from benchmarks.contest import OURS, load_kernel
from benchmarks.runner import Failed, isolated
from benchmarks.sections import SECTIONS
from benchmarks.summary import draw_profile, tally


def main() -> int:
    """Exits with 1 if a section fails or one of our answers is wrong. A missed target is only reported."""
    arguments = _arguments()
    bench = Bench(arguments.quick, [] if arguments.no_peers else peers.available(), arguments.reference)
    _introduce(bench)
    isolated(load_kernel)  # so that no run has to compile it
    failed = False
    for name in arguments.sections or SECTIONS:
        print(f"## {name}\n\n{SECTIONS[name].__doc__}\n", flush=True)
        began = perf_counter()
        try:
            SECTIONS[name](bench)
        except Failed as error:
            failed = True
            bench.target(name, "runs to its end", str(error), False)
        print(f"<!-- {name} took {perf_counter() - began:.0f} s -->\n", flush=True)
    if bench.contests:
        print("## Solvers\n\nEvery run above at default settings. The peers were given only some of the problems.\n")
        tally(bench)
    print("## Targets\n")
    table(["Work", "Target", "Measured", "Met"], bench.targets)
    if arguments.profile:
        draw_profile(bench, arguments.profile)
    return int(failed or any(runs[OURS].verdict == "wrong" for runs in bench.contests.values() if OURS in runs))


def _arguments() -> argparse.Namespace:
    listing = "sections:\n" + "\n".join(f"  {name:<11} {section.__doc__}" for name, section in SECTIONS.items())
    parser = argparse.ArgumentParser(
        "python -m benchmarks", description=__doc__, epilog=listing, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("sections", nargs="*", metavar="section", help="the sections to run; by default, all")
    parser.add_argument("--quick", action="store_true", help="small sizes and one seed")
    parser.add_argument("--no-peers", action="store_true", help="run no other solver")
    parser.add_argument("--reference", type=Path, metavar="DIR", help="the folder of reference problems")
    parser.add_argument("--profile", type=Path, metavar="PNG", help="draw the performance profile here")
    arguments = parser.parse_args()
    for name in set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {name!r}; the sections are {', '.join(SECTIONS)}")
    if arguments.reference and not (arguments.reference / "siconos").is_dir():
        parser.error(f"{arguments.reference} does not hold the reference problems")
    return arguments


def _introduce(bench: Bench) -> None:
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pyomo", "highspy", "piqp", "numba"))
    print(
        f"# Benchmark\n\n{platform.machine()}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}."
    )
    if missing := [name for name in peers.PEERS if name not in bench.peers]:
        print(f"Not measured: {', '.join(missing)}.")
    if bench.quick:
        print("A quick run: the targets are stated for larger sizes, so none is marked as met or missed.")
    print()


if __name__ == "__main__":
    sys.exit(main())
