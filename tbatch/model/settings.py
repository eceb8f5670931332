"""The options of a run. A workbook keeps them for its later rounds."""

from dataclasses import dataclass, field

from tbatch.model.errors import TbatchError
from tbatch.model.limits import MOST_BOARDS


@dataclass(frozen=True)
class Settings:
    spec_name: str
    """The file's name, without its folder."""
    sheet: str | None = None
    defaults: dict[str, str] = field(default_factory=dict)
    """``--set``, as typed."""
    columns: dict[str, str] = field(default_factory=dict)
    """``--column``, as typed."""
    catalog_names: tuple[str, ...] = ()
    boards: int = 1
    consolidate: bool = False

    def __post_init__(self) -> None:
        if not (1 <= self.boards <= MOST_BOARDS and self.boards == int(self.boards)):
            raise TbatchError(f"--boards must be a whole number from 1 to {MOST_BOARDS:,}, not {self.boards}.")
