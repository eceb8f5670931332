"""Ctrl-C and SIGTERM: unwind, so that unfinished files are removed, then leave without waiting for any thread."""

import _thread
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from tbatch.cli.screen import complain

INTERRUPTED = 130
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def ending_on_interrupt() -> Iterator[None]:
    is_interrupted = False

    def unwind(*_: object) -> NoReturn:
        nonlocal is_interrupted
        is_interrupted = True
        sys.exit(INTERRUPTED)

    def try_again(lost: "sys.UnraisableHookArgs") -> None:
        # A signal that arrives during a finalizer cannot unwind from there.
        if is_interrupted and lost.exc_type is SystemExit:
            threading.Timer(0.05, _thread.interrupt_main).start()
        else:
            sys.__unraisablehook__(lost)

    sys.unraisablehook = try_again
    for number in _SIGNALS:
        signal.signal(number, unwind)
    try:
        yield
    finally:
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        if is_interrupted:  # whatever error a library has made of it
            complain("Interrupted. No output is left half-written.")
            os._exit(INTERRUPTED)
