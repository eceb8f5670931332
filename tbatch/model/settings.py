"""The options of a run. A workbook keeps them for its later rounds."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from tbatch.model.limits import MOST_BOARDS
from tbatch.model.problems import TbatchError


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
    spares: float | None = None
    """The share to order beyond what the boards take."""
    has_old_sweeps: bool = False
    """The saved Touchstone data was read by a tbatch that wrote format 1, and misread some files."""
    has_old_fitted_parts: bool = False
    """The design dates from when a fitted value stood for the tightest part, so it still does."""

    def __post_init__(self) -> None:
        if not (1 <= self.boards <= MOST_BOARDS and self.boards == int(self.boards)):
            raise TbatchError(f"--boards must be a whole number from 1 to {MOST_BOARDS:,}, not {self.boards}.")

    def to_order(self, per_board: int) -> int:
        return math.ceil(round(per_board * self.boards * (1 + (self.spares or 0)), 6))


def spares_share(typed: str | float | None) -> float | None:
    """``10%``, or 0.1. A bare 10 could be parts or percent."""
    if typed is None:
        return None
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(%?)", str(typed).strip())
    if not found or (float(found[1]) > 1000 if found[2] else float(found[1]) >= 1):
        raise TbatchError(f"--spares must be a share from 0% to 1000%, such as 10%, not '{typed}'.")
    return float(found[1]) / (100 if found[2] else 1)


SUPPLIERS = ("jlcpcb", "pcbway", "digikey", "mouser")
FORMATS = ("xlsx", "csv", "html", "spice", "touchstone", *SUPPLIERS)
DEFAULT_FORMATS = "xlsx,csv,html"


def parse_formats(formats: str | Iterable[str]) -> list[str]:
    typed = formats if isinstance(formats, str) else ",".join(formats)
    names = [name.strip().lower() for name in typed.split(",") if name.strip()]
    for name in names or [""]:
        if name not in FORMATS:
            raise TbatchError(f"--format: '{name}' is not a format. Choose from {', '.join(FORMATS)}.")
    return [name for name in FORMATS if name in names]
