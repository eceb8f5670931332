"""Writing to a terminal or a pipe."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from tbatch.model import progress

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]+")
_IN_ASCII = str.maketrans({"Ω": "ohm", "…": "...", "×": "x", "∠": "@", "°": " deg", "−": "-", "±": "+/-"})


def say(text: str = "", colour: str | None = None, *, err: bool = False) -> None:
    """One line. A cell's control characters must not reach the terminal."""
    text, encoding = _CONTROL.sub(" ", text), (sys.stderr if err else sys.stdout).encoding or "utf-8"
    if not encoding.lower().startswith("utf"):
        text = text.translate(_IN_ASCII)
    typer.secho(text.encode(encoding, "replace").decode(encoding), fg=colour, err=err)


def complain(text: str) -> None:
    say(f"tbatch: {text}", "red", err=True)


@contextmanager
def showing_progress() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=None)

        def show(stage: str, done: int, total: int) -> None:
            # Rich stops the clock of a task that is complete, and this one goes on to the next stage.
            bar.update(task, description=stage, completed=done, total=total + 1e-6)

        with progress.watched_by(show):
            yield
