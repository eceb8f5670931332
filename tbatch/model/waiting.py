"""Waiting for work in a way that Ctrl-C can end."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

T = TypeVar("T")


def result_of(future: Future[T]) -> T:
    while not wait([future], timeout=0.2).done:  # on Windows, a wait without an end ignores Ctrl-C
        pass
    return future.result()


def interruptibly(call: Callable[[], T]) -> T:
    """For one long call into compiled code: Python sees a signal only between calls, on the main thread."""
    pool = ThreadPoolExecutor(1)
    try:
        return result_of(pool.submit(call))
    finally:
        pool.shutdown(wait=False)
