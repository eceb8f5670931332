"""A network's shape: positions from source to load, each an arm in series or in shunt, and each arm a tree of slots.

A *slot* is the place of one part: it is what is searched, toleranced, numbered and bought. A ladder is held as its
slots in the order written, and each says how it joins the one before. ``positions_of`` gives the same ladder as trees::

    sL  p(L+C)        slots      Slot(series, L)   Slot(shunt, L)   Slot(shunt, C, joint=PLUS)
                      positions  Position(series, 0)                Position(shunt, Joined(series, (1, 2)))

So the structure lies in the trees, and the parts in flat arrays with one entry for each slot.
"""

import re
from collections.abc import Sequence
from functools import cache, lru_cache, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from tbatch.model.units import KINDS, LC_KINDS, LETTER, LINE_KINDS, UNIT, Kind, quantity

ABSENT, IN_SERIES, IN_SHUNT, AS_FEED = range(4)
"""A slot's connection. ABSENT fills an array's row after a ladder that is shorter than its neighbours.

A feed brings in bias: it is in shunt at RF, and no path to ground at DC.
"""
CONNECTIONS = ("", "series", "shunt", "feed")
PREFIXES = " spf"
FIRST, PLUS, PARALLEL, BRACKETED_PLUS = range(4)
"""A slot's joint to the one before, from the loosest to the tightest. FIRST starts a new position."""
MOST_SLOTS, MOST_FREE, MOST_IN_AN_ARM = 24, 7, 3
USUAL_MOST_PARTS = 5
"""The default of ``max_parts``."""
TRAPS, LINES = 1, 2
"""The bits of a row's ``allow``."""
AT_SOURCE, AT_LOAD = 1, 2
"""The bits of a row's ``dc_block``."""
MOST_SEARCHED_COMPLETELY = 3
"""Free slots. Beyond this the search is a heuristic."""


class Slot(NamedTuple):
    connection: int
    """That of its position."""
    kind: Kind | None
    """None for a footprint that takes either. A built network's slots all have a kind."""
    fixed: float | str | None = None
    """A value (0 is left out) or a part number. None is free."""
    joint: int = FIRST
    z_ohm: float = 0.0
    """A line's impedance; 0 is the row's ``z_trace``."""
    is_kept: bool = False
    """Whether a free slot is marked never to be left out."""

    @property
    def is_line(self) -> bool:
        return self.kind in LINE_KINDS

    @property
    def may_be_left_out(self) -> bool:
        return not self.is_kept and self.connection != AS_FEED

    @property
    def letter(self) -> str:
        return LETTER[self.kind] if self.kind else "?"

    @property
    def term(self) -> str:
        """The slot as it is written within a word: ``L``, ``C=47pF``, ``T=4mm@70Ω``."""
        impedance = f"@{self.z_ohm:.9g}Ω" if self.z_ohm else ""
        return self.letter + _fixed_text(self.kind, self.fixed) + impedance + ("!" if self.is_kept else "")

    @property
    def word(self) -> str:
        """The slot as it is written if it is alone in its position: ``sL``, ``pC=47pF``."""
        return PREFIXES[self.connection] + self.term

    @property
    def kinds(self) -> tuple[Kind, ...]:
        return (self.kind,) if self.kind else LC_KINDS

    @property
    def usual_kind(self) -> Kind:
        """What an empty footprint is called: low-pass, unless its kind is stated."""
        return self.kind or ("inductor" if self.connection == IN_SERIES else "capacitor")


def _fixed_text(kind: Kind | None, fixed: float | str | None) -> str:
    if isinstance(fixed, str):
        is_joined = re.search(r"\+$|(\+|//)[LCR](\+|//|$)", fixed)  # in an arm, it would read as two parts
        return (
            f"={fixed}"
            if re.fullmatch(r"[A-Za-z][\w.+#/-]*|\d{4}[\w.+#/-]{4,}", fixed) and not is_joined
            else f'="{fixed}"'
        )
    if fixed is None:
        return ""
    if kind == "resistor" and fixed:
        return f"={fixed:.9g}Ω"
    return f"={quantity(fixed, UNIT[kind]).replace(' ', '')}" if kind and fixed else "=0"


Ladder = tuple[Slot, ...]
"""A ladder whose slots are all free is called a *shape*."""


class Joined(NamedTuple):
    """Slots in series or in parallel with one another."""

    in_parallel: bool
    members: tuple["SlotTree", ...]


SlotTree = int | Joined
"""An arm. A number stands for that slot of the ladder."""


class Position(NamedTuple):
    connection: int
    arm: SlotTree
    slots: range


@lru_cache(maxsize=4096)
def positions_of(ladder: Ladder) -> tuple[Position, ...]:
    """Return a ladder's positions, source to load, each with its arm as a tree."""
    return tuple(
        Position(ladder[slots[0]].connection, _tree(ladder, slots), slots)
        for slots in _split(ladder, range(len(ladder)), FIRST)
    )


def _split(ladder: Ladder, slots: range, joint: int) -> list[range]:
    starts = [at for at in slots if at == slots[0] or ladder[at].joint == joint]
    return [range(start, stop) for start, stop in pairwise([*starts, slots.stop])]


def _tree(ladder: Ladder, slots: range) -> SlotTree:
    if len(slots) == 1:
        return slots[0]
    loosest = min(ladder[at].joint for at in slots[1:])
    return Joined(loosest == PARALLEL, tuple(_tree(ladder, each) for each in _split(ladder, slots, loosest)))


def slots_in(arm: SlotTree) -> list[int]:
    """Return the numbers of an arm's slots, in the order written."""
    return [arm] if isinstance(arm, int) else [at for member in arm.members for at in slots_in(member)]


@lru_cache(maxsize=4096)
def word_pattern(ladder: Ladder) -> str:
    """Return a ladder's words with ``{}`` in place of each slot, such as ``s{} p({}+{})``."""

    def arm_text(arm: SlotTree, *, is_bracketed: bool) -> str:
        if isinstance(arm, int):
            return "{}"
        members = (arm_text(member, is_bracketed=arm.in_parallel) for member in arm.members)
        text = ("//" if arm.in_parallel else "+").join(members)
        return f"({text})" if is_bracketed else text

    return " ".join(PREFIXES[each.connection] + arm_text(each.arm, is_bracketed=True) for each in positions_of(ladder))


def joints_of(arm_text: str) -> list[int]:
    """Return each slot's joint in an arm that is written with ``x`` for its slots, such as ``(x+x)//x``."""
    joints, depth = [FIRST], 0
    for mark in re.findall(r"[()+]|//", arm_text):
        depth += {"(": 1, ")": -1}.get(mark, 0)
        if mark == "//":
            joints.append(PARALLEL)
        elif mark == "+":
            joints.append(BRACKETED_PLUS if depth and "//" in arm_text else PLUS)
    return joints


@cache
def shape_from_text(text: str) -> Ladder:
    """Read a shape as ``shape_text`` writes it."""
    kinds, term = {LETTER[kind]: kind for kind in KINDS}, r"([LCRTOS])(?:@([\d.e+]+)Ω)?"
    slots = []
    for word in text.split():
        joints = joints_of(re.sub(term, "x", word[1:])[1:-1])
        for (letter, ohm), joint in zip(re.findall(term, word), joints, strict=True):
            slots.append(Slot(PREFIXES.index(word[0]), kinds[letter], None, joint, float(ohm or 0)))
    return tuple(slots)


@lru_cache(maxsize=4096)
def shape_text(ladder: Ladder) -> str:
    """Write a ladder in words, such as ``sL pC sL``."""
    return word_pattern(ladder).format(*(slot.term for slot in ladder))


@cache
def slot_names(ladder: Ladder) -> tuple[str, ...]:
    """Name each slot by counting its kind from the source: l1, c1, l2."""
    letters = [LETTER[slot.usual_kind].lower() for slot in ladder]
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
DC_BLOCK = Slot(IN_SERIES, "capacitor")


@cache
def named_ladder(topology: int, dc_block: int) -> Ladder:
    """Return a T or a Pi, with a series capacitor at each end that must block DC and does not do so already."""
    ladder = CHUNG_LADDERS[topology]
    if dc_block & AT_SOURCE and ladder[0] != DC_BLOCK:
        ladder = (DC_BLOCK, *ladder)
    if dc_block & AT_LOAD and (topology == HIGH_PI or DC_BLOCK not in ladder):
        ladder = (*ladder, DC_BLOCK)
    return ladder


def conducts(arm: SlotTree, is_fitted: Sequence[Any], is_capacitor: Sequence[Any]) -> tuple[Any, Any]:
    """Return whether an arm has a fitted part, and whether DC passes through it, if it has one.

    Each of the two lists has a boolean or an array of booleans for every slot of the ladder. An open stub counts as a
    capacitor.
    """
    if isinstance(arm, int):
        return is_fitted[arm], np.logical_not(is_capacitor[arm])
    members = [conducts(member, is_fitted, is_capacitor) for member in arm.members]
    has_part = reduce(np.logical_or, (has for has, _ in members))
    if arm.in_parallel:
        return has_part, reduce(np.logical_or, (has & passes for has, passes in members))
    return has_part, reduce(np.logical_and, (np.logical_not(has) | passes for has, passes in members))


def dc_path(
    positions: Sequence[Position], connection: Sequence[Any], is_fitted: Sequence[Any], is_capacitor: Sequence[Any]
) -> tuple[Any, Any]:
    """Follow DC into the first of these positions. Return whether it reaches ground, and whether it passes the last.

    The three lists are as for ``conducts``.
    """
    is_grounded, goes_on = np.False_, np.True_
    for position in positions:
        has_part, passes = conducts(position.arm, is_fitted, is_capacitor)
        own = connection[position.slots[0]]
        is_grounded = is_grounded | (goes_on & (own == IN_SHUNT) & has_part & passes)
        goes_on = goes_on & ((own != IN_SERIES) | np.logical_not(has_part) | passes)
    return is_grounded, goes_on


def can_block_dc(ladder: Ladder, end: int) -> bool:
    """Say whether some choice of parts leaves one end, AT_SOURCE or AT_LOAD, with no DC path."""
    # The best case: each free slot that can be a capacitor is one, and any other that would conduct is left out.
    is_capacitor = [slot.kind in (None, "capacitor", "open stub") for slot in ladder]
    is_fitted = [
        slot.fixed != 0 and (blocks or slot.fixed is not None or not slot.may_be_left_out)
        for slot, blocks in zip(ladder, is_capacitor, strict=True)
    ]
    positions = positions_of(ladder)[:: 1 if end == AT_SOURCE else -1]
    return not any(dc_path(positions, [slot.connection for slot in ladder], is_fitted, is_capacitor))


def link_slots(ladder: Ladder, is_fitted: Sequence[Any]) -> list[Any]:
    """Return whether each slot needs a link: it is left out, and the current must still pass there.

    ``is_fitted`` has a boolean or an array of booleans for every slot.
    """
    is_link: list[Any] = [np.False_] * len(ladder)

    def has_part(arm: SlotTree) -> Any:
        return reduce(np.logical_or, (is_fitted[at] for at in slots_in(arm)), np.False_)

    def visit(arm: SlotTree, must_conduct: Any) -> None:
        if isinstance(arm, int):
            is_link[arm] = must_conduct & ~has_part(arm) & (not ladder[arm].is_line)
        elif arm.in_parallel:  # one link serves a whole tank
            for number, member in enumerate(arm.members):
                visit(member, must_conduct & ~has_part(arm) & (number == 0))
        else:
            for member in arm.members:
                visit(member, must_conduct | has_part(arm))

    for position in positions_of(ladder):
        visit(position.arm, np.bool_(position.connection == IN_SERIES))
    return is_link


def bought_slots(ladder: Ladder) -> list[int]:
    """Return the numbers of the slots that take designators: all but the lines."""
    return [at for at, slot in enumerate(ladder) if not slot.is_line]


def ladder_text(ladder: Ladder) -> str:
    """Write a ladder as ``topology`` takes it."""
    return shape_text(ladder) or THROUGH


def free_count(ladder: Ladder) -> int:
    return sum(slot.fixed is None for slot in ladder)


def freed(ladder: Ladder) -> Ladder:
    """Return the same ladder with no value fixed."""
    return tuple(slot._replace(fixed=None) for slot in ladder)


def letters_fit(refs: Sequence[str], ladder: Ladder) -> bool:
    """Say whether no designator names an inductor for a capacitor, or the reverse.

    There is one for each bought slot.
    """
    slots = (ladder[at] for at in bought_slots(ladder))
    pairs = zip(map(str.upper, refs), slots, strict=True)
    # A sheet may put a prefix of its own before the letter, as in LC13.
    return all({ref[:1], slot.letter} != {"L", "C"} or ref[1:2] == slot.letter for ref, slot in pairs)


def can_have_notches(ladder: Ladder) -> bool:
    """Say whether a ladder has an arm of several parts or a line, whose response may turn sharply with a
    small change.
    """
    return any(slot.joint != FIRST or slot.is_line for slot in ladder)


def tunable(fitted: Ladder) -> Ladder:
    """Return a fitted ladder with its inductors and capacitors free, up to the limit.

    Feeds, resistors and lines stay.
    """
    matching = [at for at, slot in enumerate(fitted) if slot.kind in (None, *LC_KINDS) and slot.connection != AS_FEED]
    # A series capacitor may be there to block DC, so it is never left out. In a tank it blocks nothing.
    joints = [*(slot.joint for slot in fitted), FIRST]
    may_block = [
        slot[:2] == DC_BLOCK[:2] and slot.fixed != 0 and PARALLEL not in joints[at : at + 2]
        for at, slot in enumerate(fitted)
    ]
    return tuple(
        slot._replace(fixed=None, is_kept=may_block[at]) if at in matching[:MOST_FREE] else slot
        for at, slot in enumerate(fitted)
    )


def same_positions(one: Ladder, other: Ladder) -> bool:
    """Say whether two ladders have the same footprints and the same sorts of line, whatever parts they hold."""
    return footprints(one) == footprints(other)


@lru_cache(maxsize=4096)
def footprints(ladder: Ladder) -> str:
    """Write what a ladder asks of the board, whatever its parts: ``sps`` for a T, ``s(//)p`` with a tank, ``sT`` for a
    line.
    """
    return word_pattern(ladder).format(*(slot.letter if slot.is_line else "" for slot in ladder)).replace(" ", "")
