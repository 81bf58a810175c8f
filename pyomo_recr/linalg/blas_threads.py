"""The number of BLAS threads during a solve. Most libraries have one setting for the whole process."""

import threading
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_lock = threading.Lock()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def with_blas_threads(count: int, function: Callable[..., T], *arguments: Any) -> T:
    """Of several calls at once, the first sets the number and puts it back: only its thread is allowed to."""
    if not _lock.acquire(blocking=False):
        return function(*arguments)
    try:
        with _blas().limit(limits=count):
            return function(*arguments)
    finally:
        _lock.release()
