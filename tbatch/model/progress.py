"""Keeps a long run responsive: a front end can watch its progress, and Ctrl-C can end any wait."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Watcher = Callable[[str, int, int], None]
"""Called with a stage's name, the work done and the work in all; 0 of 0 as the stage starts."""

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_last: ContextVar[tuple[str, int, int]] = ContextVar("last", default=("", 0, 0))


def report(stage: str, done: int = 0, total: int = 0) -> None:
    if watcher := _watcher.get():
        _last.set((stage, done, total))
        watcher(stage, done, total)


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


T = TypeVar("T")


def result_of(future: Future[T]) -> T:
    while not wait([future], timeout=0.2).done:  # on Windows, a wait without an end ignores Ctrl-C
        report(*_last.get())  # so that a watcher can show the time go by
    return future.result()


def interruptibly(call: Callable[[], T]) -> T:
    """For one long call into compiled code: Python sees a signal only between calls, on the main thread."""
    pool = ThreadPoolExecutor(1)
    try:
        return result_of(pool.submit(call))
    finally:
        pool.shutdown(wait=False)
