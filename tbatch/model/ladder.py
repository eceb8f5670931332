"""A network's shape: a list of positions from source to load, each in series or in shunt."""

import re
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

from tbatch.model.units import KINDS, LETTER, UNIT, Kind, quantity

ABSENT, IN_SERIES, IN_SHUNT = range(3)
"""A position's connection. ABSENT fills an array's row after a ladder that is shorter than its neighbours."""
CONNECTIONS = ("", "series", "shunt")
MOST_POSITIONS, MOST_FREE = 9, 5
MOST_SEARCHED_COMPLETELY = 3
"""Free positions. Beyond this the search is a heuristic."""


class Position(NamedTuple):
    connection: int
    kind: Kind | None
    """None for a footprint that takes either. A built network's positions all have a kind."""
    fixed: float | str | None = None
    """A value (0 is left out) or a part number. None is free."""

    @property
    def word(self) -> str:
        return " sp"[self.connection] + (LETTER[self.kind] if self.kind else "?") + _fixed_text(self.kind, self.fixed)

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return (self.kind,) if self.kind else KINDS

    @property
    def usual_kind(self) -> Kind:
        """What an empty footprint is called: low-pass, unless its kind is stated."""
        return self.kind or KINDS[self.connection == IN_SHUNT]


def _fixed_text(kind: Kind | None, fixed: float | str | None) -> str:
    if isinstance(fixed, str):
        return f"={fixed}" if re.fullmatch(r"[A-Za-z][\w.+#/-]*|\d{4}[\w.+#/-]{4,}", fixed) else f'="{fixed}"'
    if fixed is None:
        return ""
    return f"={quantity(fixed, UNIT[kind]).replace(' ', '')}" if kind and fixed else "=0"


Ladder = tuple[Position, ...]

_BY_WORD = {
    position.word: position
    for position in (Position(connection, kind) for connection in (IN_SERIES, IN_SHUNT) for kind in KINDS)
}


@cache
def shape_from_text(text: str) -> Ladder:
    return tuple(_BY_WORD[word] for word in text.split())


@lru_cache(maxsize=4096)
def shape_text(ladder: Ladder) -> str:
    """``sL pC sL``."""
    return " ".join(position.word for position in ladder)


@cache
def position_names(ladder: Ladder) -> tuple[str, ...]:
    """Each kind is counted from the source: l1, c1, l2."""
    letters = [LETTER[position.usual_kind].lower() for position in ladder]
    return tuple(f"{letter}{letters[: at + 1].count(letter)}" for at, letter in enumerate(letters))


TOPOLOGIES = ("T", "Pi", "auto", "highpass-T", "highpass-Pi", "highpass", "L", "any")
"""Arrays hold a row's ``topology`` as its index here. Typed ladders are numbered on from the last."""
T, PI, AUTO, HIGH_T, HIGH_PI, HIGH_AUTO, TWO_PARTS, ANY = range(len(TOPOLOGIES))
CHUNG_LADDERS = {
    T: shape_from_text("sL pC sL"),
    PI: shape_from_text("pC sL pC"),
    HIGH_T: shape_from_text("sC pL sC"),
    HIGH_PI: shape_from_text("pL sC pL"),
}
EITHER_OF = {AUTO: (T, PI), HIGH_AUTO: (HIGH_T, HIGH_PI)}
THROUGH = "through"
"""The ladder with no positions."""
DC_BLOCK = Position(IN_SERIES, "capacitor")


def named_ladder(topology: int, *, dc_block: bool) -> Ladder:
    ladder = CHUNG_LADDERS[topology]
    return (DC_BLOCK, *ladder) if dc_block and ladder[0] != DC_BLOCK else ladder


def can_block_dc(ladder: Ladder) -> bool:
    for position in ladder:
        if position.fixed != 0 and position.connection == IN_SERIES and position.kind != "inductor":
            return True
        if position.fixed and position.connection == IN_SHUNT and position.kind == "inductor":
            return False
    return False


def ladder_text(ladder: Ladder) -> str:
    """As ``topology`` takes it."""
    return shape_text(ladder) or THROUGH


def free_count(ladder: Ladder) -> int:
    return sum(position.fixed is None for position in ladder)


def letters_fit(refs: Sequence[str], ladder: Ladder) -> bool:
    """Whether no position's designator names the other kind of part."""
    return all({ref[:1].upper(), position.word[1]} != {"L", "C"} for ref, position in zip(refs, ladder, strict=True))
