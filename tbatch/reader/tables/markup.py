"""What a sheet holds besides its cells' values."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

Place = tuple[int, int]
"""Row and column index."""


class Style(NamedTuple):
    is_struck: bool = False
    colours: tuple[str, ...] = ()
    """Of the fill and the ink, as RRGGBB; any other text for a theme's colour."""
    number_format: str = ""


class Validation(NamedTuple):
    cells: str
    formulas: tuple[str, ...]
    """A list of choices is ``"a,b,c"``."""
    settings: dict[str, str]
    is_extension: bool = False
    """As Excel stores one that looks at another sheet."""


@dataclass
class Markup:
    comments: dict[Place, str] = field(default_factory=dict)
    formulas: dict[Place, str] = field(default_factory=dict)
    links: dict[Place, str] = field(default_factory=dict)
    styles: dict[Place, Style] = field(default_factory=dict)
    validations: list[Validation] = field(default_factory=list)
    features: set[str] = field(default_factory=set)
    """Of the names below."""
    chart_ranges: list[str] = field(default_factory=list)
    tables: list[str] = field(default_factory=list)
    """The names of Excel's tables."""

    def style(self, place: Place) -> Style:
        return self.styles.get(place, Style())

    @cached_property
    def notes(self) -> dict[Place, str]:
        """All that a comment can keep of a cell."""
        notes = dict(self.comments)
        for opening, texts in (("Formula", self.formulas), ("Link", self.links)):
            for place, text in texts.items():
                if f"{opening}: {text}" not in notes.get(place, ""):
                    notes[place] = f"{notes.get(place, '')}\n{opening}: {text}".strip()
        return notes


CHARTS, PICTURES, SHAPES = "charts", "pictures", "shapes or text boxes"
COLOUR_RULES, NEW_COLOUR_RULES, SPARKLINES = "conditional formats", "newer conditional formats", "sparklines"
