"""The number of BLAS threads during a solve. It is one setting for the whole process, so solves share it."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_restore = ExitStack()
_solves: list[int] = []


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """The first of several solves at once sets the number, and the last puts back what was there."""
    with _lock:
        if not _solves:
            _restore.enter_context(_blas().limit(limits=count))
        _solves.append(count)
    try:
        yield
    finally:
        with _lock:
            _solves.pop()
            if not _solves:
                _restore.close()
