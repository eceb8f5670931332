"""The ``! Port Impedance`` comments in which a field solver gives each frequency's own reference."""

import re
from array import array
from dataclasses import dataclass, field

import numpy as np

from tbatch.model.arrays import Array
from tbatch.reader.sweeps.lines import FormatError

_OPENING = re.compile(r"[\s!]*port[ \t]*impedances?+[\s:=]*+(?!(?!nan|inf)[a-z]{2})(.*)", re.IGNORECASE)
_NUMBERS = re.compile(r"(?:\s*+[-+]?(?:[\d.,][-+\d.,e]*+(?:#\w+)?|nan(?:\(\w*\))?|inf))++\s*", re.IGNORECASE)


def words_of(line: str) -> list[str]:
    """A comma between digits is a decimal mark, unless the line has decimal points."""
    return line.replace(",", " " if "." in line else ".").split()


@dataclass
class PortImpedances:
    """Collects the blocks as the file is read."""

    _numbers: "array[float]" = field(default_factory=lambda: array("d"))
    _starts: "array[int]" = field(default_factory=lambda: array("q"))
    _places: "array[int]" = field(default_factory=lambda: array("q"))
    """How many numbers of network data came before each block."""
    _next_line: int = -1

    def take(self, comment: str, line_number: int, place: int) -> None:
        if opening := _OPENING.match(comment):
            comment = opening[1]
            self._starts.append(len(self._numbers))
            self._places.append(place)
        elif line_number != self._next_line or place != self._places[-1] or not _NUMBERS.fullmatch(comment):
            return
        self._next_line = line_number + 1
        for word in words_of(comment):
            try:
                self._numbers.append(float(word))
            except ValueError:  # 1.#QNAN, -nan(ind)
                self._numbers.append(np.nan)

    def references(self, stated: Array, frequencies: int, record_size: int, *, is_explicit: bool) -> Array | None:
        """Frequencies by ports, with NaN where a block is missing or unreadable. None if the file has none."""
        blocks, is_whole = self._blocks(len(stated))
        owners = (np.array(self._places, int) - 1) // record_size
        is_block = is_whole | (owners >= 0)  # above the data, the rest is prose
        blocks, owners = blocks[is_block], owners[is_block]
        if (owners < 0).all() and len(blocks) != frequencies:
            if (blocks != stated).any():
                raise FormatError(
                    "the '! Port Impedance' above its data differs from the reference in its option line. Make "
                    "them agree, or export it renormalised"
                )
            return None
        if len(blocks) == frequencies and (owners == owners[0]).all():
            return np.asarray(blocks)
        if owners[0] < 0 and owners[-1] < frequencies - 1:  # each block stands above its frequency
            owners = owners + 1
        is_inside = (owners >= 0) & (owners < frequencies)
        blocks, owners = blocks[is_inside], owners[is_inside]
        # A missing block is no loss where the option line and all the other blocks say the same.
        is_plain = is_explicit and len(blocks) and (blocks == stated).all()
        z0 = np.full((frequencies, len(stated)), stated if is_plain else np.nan, complex)
        z0[owners] = blocks
        z0[owners[(z0[owners] != blocks).any(axis=1) & (np.bincount(owners)[owners] > 1)]] = np.nan
        return z0

    def _blocks(self, ports: int) -> tuple[Array, Array]:
        """Each port's impedance, which may be on a matrix's diagonal, and which blocks have either size."""
        numbers, starts = np.frombuffer(self._numbers), np.array(self._starts, int)
        sizes = np.diff(starts, append=len(numbers))
        blocks = np.full((len(starts), ports), np.nan, complex)
        for size, stride in ((2 * ports, 2), (2 * ports**2, 2 * ports + 2)):
            at = starts[sizes == size, None] + stride * np.arange(ports)
            blocks[sizes == size] = numbers[at] + 1j * numbers[at + 1]
        return blocks, np.isin(sizes, (2 * ports, 2 * ports**2))
