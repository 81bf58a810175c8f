"""Hands a whole solve to an executor."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

from pyomo_recr.options import Options
from pyomo_recr.result import Outcome
from pyomo_recr.subsolvers.choose import portable


def submitted(solve: Callable[[Options], Outcome], options: Options, executor: Any) -> Callable[[], Outcome]:
    """What waits for the outcome. With no executor, that does the solve."""
    if executor is None:
        return partial(solve, options)
    return cast(Callable[[], Outcome], executor.submit(solve, portable(options)).result)
