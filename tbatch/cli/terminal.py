"""Writes lines and a progress bar to a terminal or a pipe, whatever its encoding, and even if it has closed."""

import errno
import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import typer

from tbatch.model import progress

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]+")
_IN_ASCII = str.maketrans({"Ω": "ohm", "…": "...", "×": "x", "∠": "@", "°": " deg", "−": "-", "±": "+/-"})


class _Forgiving:
    """A stream that drops its text once it cannot be written, so that a closed pipe leaves the exit status alone."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._dropping():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._dropping():
            self._stream.flush()

    @contextmanager
    def _dropping(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            with Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            # A reader such as `head` closes its pipe on purpose. Windows calls that an invalid argument.
            if self._stream is sys.__stdout__ and error.errno not in (errno.EPIPE, errno.EINVAL):
                complain(f"Standard output cannot be written ({error.strerror}), so its text is cut short.")


def forgive_broken_streams() -> None:
    for name in ("stdout", "stderr"):
        # A stream that was closed before the start is None.
        setattr(sys, name, _Forgiving(getattr(sys, name) or Path(os.devnull).open("w")))  # noqa: SIM115


def say(text: str = "", colour: str | None = None, *, err: bool = False) -> None:
    """Print one line, without the control characters that a cell's text may hold."""
    stream = sys.stderr if err else sys.stdout
    text, encoding = _CONTROL.sub(" ", text), stream.encoding or "utf-8"
    if not encoding.lower().startswith("utf"):
        text = text.translate(_IN_ASCII)
    typer.secho(text.encode(encoding, "replace").decode(encoding), stream, fg=colour)


def complain(text: str) -> None:
    """Say on standard error why the command could not run."""
    say(f"tbatch: {text}", "red", err=True)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show a progress bar on standard error, if that is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    # A thread to refresh the bar would keep the search from forking.
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
        task = bar.add_task("Starting", total=None)
        shown_stage, shown_s = "", 0.0

        def show(stage: str, done: int, total: int) -> None:
            nonlocal shown_stage, shown_s
            # Rich stops the clock of a task that is complete, and this one goes on to the next stage.
            bar.update(task, description=stage, completed=done, total=total + 1e-6)
            if stage != shown_stage or time.monotonic() > shown_s + 0.1:
                shown_stage, shown_s = stage, time.monotonic()
                bar.refresh()

        with progress.watched_by(show):
            yield
