"""What ``design`` and ``update`` return."""

from collections.abc import Iterable
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from tbatch.model.settings import DEFAULT_FORMATS, parse_formats
from tbatch.rounds.design import Design
from tbatch.verdict.outcome import STATUSES
from tbatch.writer.outputs import write_outputs
from tbatch.writer.tables.amplifiers import amplifiers_table
from tbatch.writer.tables.lists import bom_table, changes_table, problems_table
from tbatch.writer.tables.networks import networks_table
from tbatch.writer.tables.ports import ports_table

if TYPE_CHECKING:
    import pandas as pd


class Result:
    """A finished design. The DataFrames are views of it: editing one does not change what is written."""

    def __init__(self, design: Design) -> None:
        self._design = design

    @cached_property
    def ports(self) -> "pd.DataFrame":
        """One row for every row of the spec, in its order."""
        return ports_table(self._design).frame()

    @cached_property
    def bom(self) -> "pd.DataFrame":
        """One line for each distinct part of the ok ports."""
        return bom_table(self._design).frame()

    @cached_property
    def networks(self) -> "pd.DataFrame":
        """One line for each position of each ok network."""
        return networks_table(self._design).frame()

    @cached_property
    def amplifiers(self) -> "pd.DataFrame":
        """One line for each amplifier. It is empty if the spec has none."""
        return amplifiers_table(self._design).frame()

    @cached_property
    def problems(self) -> "pd.DataFrame":
        """One line for each error and warning."""
        return problems_table(self._design).frame()

    @cached_property
    def changes(self) -> "pd.DataFrame":
        """One line for each port or BOM line that ``update`` changed. It is empty after ``design``."""
        return changes_table(self._design).frame()

    def write(
        self, directory: str | PathLike[str], formats: str | Iterable[str] = DEFAULT_FORMATS, *, force: bool = False
    ) -> list[Path]:
        """Write all the files or none, and return their paths.

        Raises TbatchError rather than replace a file that someone has edited, unless ``force`` is given.
        """
        return write_outputs(self._design, Path(directory), parse_formats(formats), force=force)

    def __repr__(self) -> str:
        counts = (f"{len(self._design.outcome.rows(code))} {status}" for code, status in enumerate(STATUSES))
        return f"<tbatch.Result: {', '.join(counts)}; {len(self._design.bom.active)} BOM lines>"
