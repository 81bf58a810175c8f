"""What a set of problems is. A problem only says how to build its model, so that another process can do so."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

OURS = "recr"


@dataclass(frozen=True)
class Problem:
    """`best` is the best value known. Peers get the `expert`'s model, if there is one.

    `excess` measures, on a model with a point, a violation that its components do not state.
    """

    name: str
    build: Callable[[], Any]
    best: float | None = None
    is_feasible: bool = True
    expert: Callable[[], Any] | None = None
    excess: Callable[[Any], float] | None = None


@dataclass(frozen=True)
class ProblemSet:
    """Its `problems` come from the reference folder. If it `is_local`, reaching the best known value is enough."""

    title: str
    problems: Callable[[Path], list[Problem]]
    peers: tuple[str, ...]
    seconds: float = 10.0
    is_local: bool = False
    ours: str = OURS
