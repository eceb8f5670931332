"""Opens a file that a cell names as a termination."""

from pathlib import Path

from tbatch.reader.sweeps.touchstone import Touchstone, read_touchstone

SWEEP_SUFFIX = r"\.(?:[syzgh]\d+p|ts)"
"""A pattern for the ends of such files' names, in lower case."""


def read_sweeps(path: Path) -> Touchstone:
    return read_touchstone(path)
