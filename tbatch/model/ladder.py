"""A network's shape: a list of positions from source to load, each in series or in shunt."""

from functools import cache
from typing import NamedTuple

from tbatch.model.units import LETTER, Kind

ABSENT, IN_SERIES, IN_SHUNT = range(3)
"""A position's connection. ABSENT fills an array's row after a ladder that is shorter than its neighbours."""
CONNECTIONS = ("", "series", "shunt")


class Position(NamedTuple):
    connection: int
    kind: Kind

    @property
    def word(self) -> str:
        return " sp"[self.connection] + LETTER[self.kind]


Ladder = tuple[Position, ...]

_BY_WORD = {
    position.word: position
    for position in (Position(connection, kind) for connection in (IN_SERIES, IN_SHUNT) for kind in LETTER)
}


@cache
def shape_from_text(text: str) -> Ladder:
    return tuple(_BY_WORD[word] for word in text.split())


@cache
def shape_text(ladder: Ladder) -> str:
    """``sL pC sL``."""
    return " ".join(position.word for position in ladder)


@cache
def position_names(ladder: Ladder) -> tuple[str, ...]:
    """Each kind is counted from the source: l1, c1, l2."""
    letters = [LETTER[position.kind].lower() for position in ladder]
    return tuple(f"{letter}{letters[: at + 1].count(letter)}" for at, letter in enumerate(letters))


TOPOLOGIES = ("T", "Pi", "auto")
"""Arrays hold a row's ``topology`` as its index here."""
T, PI, AUTO = range(3)
CHUNG_LADDERS = {T: shape_from_text("sL pC sL"), PI: shape_from_text("pC sL pC")}
