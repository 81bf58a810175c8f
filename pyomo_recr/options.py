"""The options of a solve: declared once, checked when made, and never changed."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

from pyomo_recr.errors import OptionError

METHODS = ("auto", "h-recr", "p-recr", "pd-recr", "reqr")
FOLLOWERS = ("optimistic", "pessimistic")


@dataclass(frozen=True)
class Options:
    """docs/options.md says what each one does."""

    method: str = "auto"
    tolerance: float = 1e-6
    time_limit: float | None = None
    node_limit: int | None = None
    rel_gap: float = 1e-6
    abs_gap: float = 1e-9
    threads: int = 1
    seed: int = 0
    executor: Any = None
    lo_solver: Any = "auto"
    qo_solver: Any = "piqp"
    epsilon: float = 1e-6
    theta: float = 0.1
    tau: float = 10.0
    max_iterations: int = 101
    switch_threshold: float = 0.01
    prove_optimum: bool = False
    followers: str = "optimistic"

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> "Options":
        """Check the user's options. Numbers may come as text, as they do from a command line."""
        known = [option.name for option in fields(cls)]
        for name in given:
            if name not in known:
                raise OptionError(f"Unknown option {name!r}. {suggest(name, known)}")
        numbers: dict[str, Any] = {name: _number(name, value) for name, value in given.items() if name in _RANGES}
        flags: dict[str, Any] = {name: _flag(name, value) for name, value in given.items() if name == "prove_optimum"}
        options = cls(**{**given, **numbers, **flags})
        if options.method not in METHODS:
            raise OptionError(f"Unknown method {options.method!r}. {suggest(options.method, list(METHODS))}")
        if options.followers not in FOLLOWERS:
            raise OptionError(f"Unknown followers {options.followers!r}. {suggest(options.followers, list(FOLLOWERS))}")
        if options.executor is not None and not hasattr(options.executor, "submit"):
            raise OptionError("Option 'executor' must be a concurrent.futures.Executor or a Dask Client.")
        return options

    def less(self, seconds: float) -> "Options":
        """With what is left of the time limit after so long."""
        return self if self.time_limit is None else replace(self, time_limit=max(0.0, self.time_limit - seconds))


def suggest(wrong: object, known: list[str]) -> str:
    nearest = difflib.get_close_matches(str(wrong).lower(), known, n=1, cutoff=0.5)
    return (f"Did you mean {nearest[0]!r}? " if nearest else "") + f"The choices are: {', '.join(known)}."


_POSITIVE = (float, lambda value: 0 < value < math.inf, "a positive number")
_NONNEGATIVE = (float, lambda value: 0 <= value < math.inf, "a number, 0 or more")
_COUNT = (int, lambda value: value >= 0 and value.is_integer(), "a whole number, 0 or more")
_RANGES = {
    "tolerance": _POSITIVE,
    "time_limit": (float, lambda value: value >= 0, "a number of seconds, 0 or more"),
    "threads": (int, lambda value: value >= 1 and value.is_integer(), "a whole number, 1 or more"),
    "theta": (float, lambda value: 0 < value <= 1, "above 0 and at most 1"),
    **dict.fromkeys(["node_limit", "seed", "max_iterations"], _COUNT),
    **dict.fromkeys(["rel_gap", "abs_gap", "epsilon", "tau", "switch_threshold"], _NONNEGATIVE),
}


def _flag(name: str, value: Any) -> bool:
    if (text := str(value).lower()) not in ("true", "false", "1", "0"):
        raise OptionError(f"Option {name!r} must be True or False, not {value!r}.")
    return text in ("true", "1")


def _number(name: str, value: Any) -> float | None:
    kind, allowed, wanted = _RANGES[name]
    if value is None and name.endswith("_limit"):
        return None
    try:
        if isinstance(value, Real | str) and not isinstance(value, bool) and allowed(float(value)):
            return kind(float(value))
    except ValueError:
        pass
    raise OptionError(f"Option {name!r} must be {wanted}, not {value!r}.")
