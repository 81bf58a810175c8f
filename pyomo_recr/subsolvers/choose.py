"""From the options `lo_solver` and `qo_solver` to factories of sub-solvers."""

from dataclasses import replace
from functools import cache
from typing import Any

from pyomo_recr.errors import OptionError
from pyomo_recr.options import Options, suggest
from pyomo_recr.subsolvers.highs import Highs
from pyomo_recr.subsolvers.piqp import Piqp
from pyomo_recr.subsolvers.protocol import Factory

NAMES = ["highspy", "piqp", "ipopt"]
EXAMPLES = ["highs", "scip_persistent", "gurobi_persistent", "xpress_persistent", "cplex_persistent"]


def lo_factory(choice: Any) -> Factory:
    """The default is HiGHS too, but lets the search's kernel take the nodes that suit it."""
    return _factory("lo_solver", "highspy" if choice == "auto" else choice, quadratic=False)


def qo_factory(choice: Any) -> Factory:
    return _factory("qo_solver", choice, quadratic=True)


def portable(options: Options) -> Options:
    """The options with a factory for each solver object: that is tried once, and can go to another process."""
    lo = options.lo_solver if isinstance(options.lo_solver, str) else lo_factory(options.lo_solver)
    qo = options.qo_solver if isinstance(options.qo_solver, str) else qo_factory(options.qo_solver)
    return replace(options, lo_solver=lo, qo_solver=qo)


def tried(options: Options) -> Options:
    """The portable options, once both sub-solvers are known to work here."""
    options = portable(options)
    lo_factory(options.lo_solver)
    qo_factory(options.qo_solver)
    return options


def _factory(option: str, choice: Any, quadratic: bool) -> Factory:
    if isinstance(choice, str) and choice in NAMES:
        return _ipopt(option) if choice == "ipopt" else Highs if choice == "highspy" else Piqp
    if callable(choice) and not hasattr(choice, "available"):
        return choice
    return (_named if isinstance(choice, str) else _pyomo)(option, choice, quadratic)


@cache
def _named(option: str, name: str, quadratic: bool) -> Factory:
    """Keeping the solver saves a trial at each solve, and lets a re-solve find its sub-solvers again."""
    return _pyomo(option, name, quadratic)


def _ipopt(option: str) -> Factory:
    try:
        from pyomo_recr.subsolvers.ipopt import Ipopt
    except ImportError as error:
        advice = "Install Ipopt, then pyomo-recr[ipopt]."
        raise OptionError(f"Option {option!r}: 'ipopt' needs cyipopt ({error}). {advice}") from error
    return Ipopt


def _pyomo(option: str, choice: Any, quadratic: bool) -> Factory:
    import pyomo.environ as pyo

    from pyomo_recr.subsolvers.persistent.interfaces import recipe_of
    from pyomo_recr.subsolvers.persistent.pyomo_model import PersistentFactory

    if isinstance(choice, str) and choice not in pyo.SolverFactory:
        advice = f"{suggest(choice, NAMES + EXAMPLES)} Any persistent Pyomo solver will do."
        raise OptionError(f"Option {option!r}: unknown solver {choice!r}. {advice}")
    solver = pyo.SolverFactory(choice) if isinstance(choice, str) else choice
    name = repr(choice) if isinstance(choice, str | type) else f"the {type(choice).__name__} object"
    if (recipe := recipe_of(solver)) is None:
        raise OptionError(
            f"Option {option!r}: {name} is not a persistent Pyomo solver. "
            f"Give one by name or as an instance, or choose from: {', '.join(NAMES + EXAMPLES)}."
        )

    try:
        return PersistentFactory(recipe, quadratic)
    except Exception as error:
        kind, default = ("quadratic", "piqp") if quadratic else ("linear", "auto")
        raise OptionError(
            f"Option {option!r}: {name} is not available, or cannot solve a {kind} problem "
            f"({type(error).__name__}: {error}). Check its installation and options, or use {default!r}."
        ) from error
