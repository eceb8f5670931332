"""Which of several ways to mend a built network changes it least.

In order: keep the ordered parts; add no footprint; keep the corner margin; empty no footprint; change the fewest
values; add the fewest BOM lines.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

from tbatch.model.arrays import Array
from tbatch.model.ladder import Ladder
from tbatch.model.part import PartId, Parts

DROP_IN, ONE_VALUE, TWO_VALUES, MANY_VALUES, ANEW = range(5)
"""The sizes of a change. Each lost part counts as the one value."""

_SAME_MARGIN_DB = 0.1
_MOST_FORGONE_DB = 1.0
_SAME_LOSS_DB = 0.1


class Candidate(NamedTuple):
    size: int
    shape: Ladder
    parts: Parts
    corner_db: float
    loss_db: float
    """At the worst corner, with what its parts cost in being hard to buy."""
    ladder: Ladder = ()
    """What the search was given, if there was one."""


@dataclass
class Repair:
    """One network that needs other parts."""

    rows: Array
    stated: Ladder
    """What the spec allows on the board's footprints."""
    shape: Ladder
    parts: Parts
    has_footprint: list[bool]
    lost: set[int]
    """The positions whose parts must go."""
    ordered: set[int]
    corner_db: float
    """The margin to keep."""
    is_displaced: bool
    """Otherwise it is the spec that changed, and only the ordered parts are worth keeping."""
    forgone_db: float = _MOST_FORGONE_DB
    """Of corner margin, to keep a change small."""
    candidates: list[Candidate] = field(default_factory=list)

    def harm(self, candidate: Candidate) -> tuple[int, int]:
        """The ordered parts that it drops, and the footprints that it adds. No margin is worth either."""
        dropped = sum(self.parts[at] not in candidate.parts for at in self.ordered)
        if [each.connection for each in candidate.shape] != [each.connection for each in self.shape]:
            return dropped, len(self.shape) + 1
        return dropped, sum(
            bool(part) and not has for part, has in zip(candidate.parts, self.has_footprint, strict=True)
        )

    def _upset(self, candidate: Candidate) -> tuple[bool, int]:
        return list(map(bool, candidate.parts)) != list(map(bool, self.parts)), candidate.size

    @property
    def _wanted_db(self) -> float:
        return 0.0 if self.corner_db >= 0 else self.corner_db - _SAME_MARGIN_DB

    def best(self, on_bom: Collection[PartId] = ()) -> Candidate | None:
        if not self.candidates:
            return None
        least_harm = min(map(self.harm, self.candidates))
        pool = [each for each in self.candidates if self.harm(each) == least_harm]
        reach_db = min(self._wanted_db, max(each.corner_db for each in pool))
        small = [each for each in pool if each.size <= TWO_VALUES]
        if any(each.corner_db >= reach_db - self.forgone_db for each in small):
            pool = small
        most_db = max(each.corner_db for each in pool)
        least_db = self._wanted_db if most_db >= self._wanted_db else most_db - _SAME_MARGIN_DB
        pool = [each for each in pool if each.corner_db >= least_db]
        least_upset = min(map(self._upset, pool))
        pool = [each for each in pool if self._upset(each) == least_upset]
        top = min(pool, key=lambda each: (-min(each.corner_db, 0), each.loss_db))
        pool = [each for each in pool if each.loss_db <= top.loss_db + _SAME_LOSS_DB]
        return min(pool, key=lambda each: (len({*each.parts} - {None, *on_bom}), -min(each.corner_db, 0), each.loss_db))

    def may_gain_from(self, size: int) -> bool:
        if (best := self.best()) is None or any(self.harm(best)):
            return True
        if size > TWO_VALUES:
            return best.corner_db < self._wanted_db - self.forgone_db
        return best.corner_db < self._wanted_db or self._upset(best)[0]

    def free_sets(self, size: int) -> list[set[int]]:
        """The sets of positions to search, for a change of this size."""
        movable = {at for at, position in enumerate(self.stated) if position.fixed is None} | self.lost
        if size <= TWO_VALUES:
            return [self.lost | {*more} for more in combinations(sorted(movable - self.lost), size - bool(self.lost))]
        on_board = {at for at in movable if self.has_footprint[at]}
        spared = [self.ordered, *(self.ordered - {at} for at in sorted(self.ordered))]
        return [*(each - kept for kept in spared for each in (on_board, movable)), on_board]
