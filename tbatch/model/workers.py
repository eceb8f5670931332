"""Runs independent jobs on several cores.

NumPy's small steps leave threads waiting for each other, so heavy jobs go to forked processes, which start in
milliseconds and need nothing sent to them. Forking is safe only on Linux, and in a process that has one thread.
Anywhere else the jobs run on threads. The results are the same either way.
"""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from tbatch.model.progress import result_of, watched_by

T = TypeVar("T")
Runner = Callable[[Sequence[Callable[[], T]]], Iterator[T]]
"""Runs some jobs, and yields their results in the jobs' order."""
_MOST_THREADS, _MOST_PROCESSES = 4, 8
_inherited_jobs: list[Callable[[], Any]] = []
"""In a forked process, the jobs that it may be asked to run."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_turn(jobs: Sequence[Callable[[], T]]) -> Iterator[T]:
    """Yield each job's result. This is for light jobs, where threads would only wait for each other."""
    return (job() for job in jobs)


def on_threads(jobs: Sequence[Callable[[], T]]) -> Iterator[T]:
    """Do the same on several threads. Even one job has a thread of its own, so that Ctrl-C need not wait for it."""
    if _inherited_jobs:
        yield from in_turn(jobs)
        return
    pool = ThreadPoolExecutor(min(cores(), _MOST_THREADS))
    try:
        answers = [pool.submit(job) for job in jobs][::-1]
        while answers:
            yield result_of(answers.pop())
        pool.shutdown()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def in_processes(jobs: Sequence[Callable[[], T]], otherwise: Runner[T] = on_threads) -> Iterator[T]:
    """Do the same for heavy jobs, which must change nothing but files, and whose results can be pickled."""
    done = 0
    if len(jobs) > 1 and _can_fork():
        for result in _forked(jobs):
            yield result
            done += 1
    yield from otherwise(jobs[done:]) if done < len(jobs) else ()


def _forked(jobs: Sequence[Callable[[], T]]) -> Iterator[T]:
    """Yield the results. It ends early if the system has no processes to spare, or kills one."""
    import multiprocessing
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    context, others = multiprocessing.get_context("fork"), set(multiprocessing.active_children())
    try:
        try:
            pool = ProcessPoolExecutor(min(cores(), len(jobs), _MOST_PROCESSES), context, _start, (jobs,))
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of BLAS's idle threads
                answers = [pool.submit(_run, number) for number in range(len(jobs))][::-1]
        except (OSError, NotImplementedError):
            return
        while answers:
            yield result_of(answers.pop())
        pool.shutdown()
    except BrokenProcessPool:
        return
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
            worker.join()


def _can_fork() -> bool:
    is_daemon = "multiprocessing" in sys.modules and sys.modules["multiprocessing"].current_process().daemon
    return (
        sys.platform == "linux" and cores() > 1 and threading.active_count() == 1 and not (_inherited_jobs or is_daemon)
    )


def _start(jobs: Sequence[Callable[[], Any]]) -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""
    import multiprocessing

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=end_with_parent, daemon=True).start()
    _inherited_jobs.extend(jobs)


def _run(number: int) -> Any:
    with watched_by(lambda *_: None):
        return _inherited_jobs[number]()
