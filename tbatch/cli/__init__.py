"""The process of the command line: its exit status, its signals, and one line in place of a traceback."""

import _thread
import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from tbatch.cli.commands import app
from tbatch.cli.terminal import complain, forgive_broken_streams
from tbatch.model.problems import TbatchError

COULD_NOT_RUN, INTERRUPTED = 2, 130
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def tune_interpreter() -> None:
    """Set up threads, garbage collection and the allocator for one large batch. Call it before NumPy is imported."""
    # The search has threads of its own and no large matrices, so a BLAS pool only costs time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # looking for them reads every installed package
    gc.set_threshold(1_000_000)  # a batch makes millions of cells, and hardly a cycle
    sys.setswitchinterval(2e-4)  # a thread that is back from NumPy should not wait 5 ms for its next step
    # Once it has freed a block this large, glibc keeps the search's scratch arrays instead of paging them in anew.
    bytes(30_000_000)


def main() -> NoReturn:
    tune_interpreter()
    forgive_broken_streams()
    try:
        with _ending_on_interrupt():
            app(prog_name="tbatch")
    except SystemExit:
        gc.freeze()  # spares the interpreter a last walk over every cell
        raise
    except TbatchError as error:
        complain(str(error))
    except MemoryError:
        complain("There is not enough memory for this run. Split the spec.")
    except Exception as error:  # a traceback exits with 1, which would say that the run had finished
        complain(f"Internal error, please report it: {error!r}. tbatch.design() in Python shows where.")
    sys.exit(COULD_NOT_RUN)


@contextmanager
def _ending_on_interrupt() -> Iterator[None]:
    """On Ctrl-C or SIGTERM, unwind so that unfinished files are removed, then exit without waiting for any thread."""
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
