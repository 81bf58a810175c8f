"""The `recr` command: verifies and explains saved certificates, and compiles the kernel."""

import argparse
import os
import sys

from pyomo_recr.certificates.explain import explain
from pyomo_recr.certificates.verifier import EXIT_CODES, verify
from pyomo_recr.version import __version__

USAGE_ERROR = 2

EXIT_HELP = """exit codes:
  0  an exact proof: there is no solution, or none as good as the cutoff of an optimum
  1  a false proof
  2  a mistake in the command line
  3  a bounded proof: the same, up to the stated size
  4  an unreadable file"""

IMPORT_HINT = """recr is not an AMPL solver executable: it runs inside Python. Add

    import pyomo_recr

before SolverFactory("recr")."""


def main(arguments: list[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    # Without the import, Pyomo takes this command for an AMPL solver. It hides the answer to -v, and gives up
    # in silence unless that holds a version; but it shows the output of a solve that fails.
    if arguments == ["-v"]:
        print(f"recr {__version__}\n{IMPORT_HINT}")
        return 0
    if "-AMPL" in arguments:
        print(IMPORT_HINT, file=sys.stderr)
        return USAGE_ERROR

    options = _parser().parse_args(arguments)
    if options.command == "compile":
        return _compile()
    verdict, document = verify(options.file, limits=not options.no_limits)
    try:
        if verdict.status == "unreadable":
            print(verdict, file=sys.stderr)
        else:
            print(explain(document, verdict) if options.command == "explain" else verdict, flush=True)
    except BrokenPipeError:  # The exit code is the verdict, whether or not anyone reads the text.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return EXIT_CODES[verdict.status]


def _compile() -> int:
    from pyomo_recr.search.kernel.compiler import COMPILER

    if (folder := COMPILER.compile()) is None:
        print("No folder can hold the kernel's cache. Set NUMBA_CACHE_DIR to one that you can write.", file=sys.stderr)
        return 1
    print(f"The kernel is compiled, and cached in {folder}.")
    return 0


def _parser() -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    description = "Verify or explain a certificate of infeasibility or of an optimum, saved by pyomo_recr."
    parser = argparse.ArgumentParser("recr", description=description, epilog=EXIT_HELP, formatter_class=layout)
    parser.add_argument("--version", action="version", version=f"recr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    purposes = {"verify": "check the proof in exact arithmetic", "explain": "check the proof, and tell it in words"}
    for name, purpose in purposes.items():
        command = commands.add_parser(name, help=purpose, description=purpose, epilog=EXIT_HELP, formatter_class=layout)
        command.add_argument("file", help="a file written by certificate.save()")
        command.add_argument("--no-limits", action="store_true", help="lift the limits on size and work")
    commands.add_parser("compile", help="compile the search's kernel now, and cache it")
    return parser


if __name__ == "__main__":
    sys.exit(main())
