"""A network's shape: positions from source to load, each an arm in series or in shunt, and each arm a tree of slots.

A *slot* is the place of one part: it is what is searched, toleranced, numbered and bought. A ladder is held as its
slots in the order written, and each says how it joins the one before. ``positions_of`` gives the same ladder as trees::

    sL  p(L+C)        slots      Slot(series, L)   Slot(shunt, L)   Slot(shunt, C, joint=PLUS)
                      positions  Position(series, 0)                Position(shunt, Joined(series, (1, 2)))

So the structure lies in the trees, and the parts in flat arrays with one entry for each slot.

Each slot also has a *side*. In a balun, two legs join the pair's conductors to the single-ended line::

    sL xC [pC sL | pL sC] sL        P o--L--+--+--L--+
                                            C  C     +--L--o
    pair   P leg   N leg  single    N o--L--+--+--C--+
                                               L
"""

import re
from collections.abc import Sequence
from functools import cache, lru_cache, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from tbatch.model.units import KINDS, LC_KINDS, LETTER, LINE_KINDS, UNIT, Kind, quantity

ABSENT, IN_SERIES, IN_SHUNT, AS_FEED, ACROSS = range(5)
"""A slot's connection. ABSENT fills an array's row after a ladder that is shorter than its neighbours.

A feed brings in bias: it is in shunt at RF, and no path to ground at DC. ACROSS joins a pair's two conductors.
"""
CONNECTIONS = ("", "series", "shunt", "feed", "across")
PREFIXES = " spfx"
SINGLE, PAIR, P_LEG, N_LEG = range(4)
"""A slot's side. On the PAIR it stands for two equal parts, one on each conductor, unless it is ACROSS them."""
SIDE_AFTER = {"[": P_LEG, "|": N_LEG, "]": SINGLE}
"""The marks around a balun's legs."""
FIRST, PLUS, PARALLEL, BRACKETED_PLUS = range(4)
"""A slot's joint to the one before, from the loosest to the tightest. FIRST starts a new position."""
MOST_SLOTS, MOST_FREE, MOST_IN_AN_ARM = 24, 7, 3
USUAL_MOST_PARTS = 5
"""The default of ``max_parts``. A balun's is MOST_FREE."""
TRAPS, LINES = 1, 2
"""The bits of a row's ``allow``."""
AT_SOURCE, AT_LOAD, AT_BOTH = 1, 2, 3
"""The bits of a row's ``dc_block``, and of its *pair ends*: those that are ``balanced``."""
END_BITS = {"source": AT_SOURCE, "load": AT_LOAD}
BALUN_ENDS = {AT_SOURCE: "source", AT_LOAD: "load"}
"""The pair ends of a row that needs a balun, each with the name of the end that is balanced."""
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
    side: int = SINGLE

    @property
    def copies(self) -> int:
        """How many equal parts it stands for."""
        return 2 if self.side == PAIR and self.connection != ACROSS else 1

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
    side: int = SINGLE


@lru_cache(maxsize=4096)
def positions_of(ladder: Ladder) -> tuple[Position, ...]:
    """Return a ladder's positions, source to load, each with its arm as a tree."""
    return tuple(
        Position(ladder[slots[0]].connection, _tree(ladder, slots), slots, ladder[slots[0]].side)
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


class Sections(NamedTuple):
    """The numbers of a ladder's positions, in the order written. With no legs, they are all ``before``."""

    before: range
    p_leg: range
    n_leg: range
    after: range

    @property
    def legs(self) -> tuple[range, range]:
        return self.p_leg, self.n_leg

    @property
    def has_legs(self) -> bool:
        return any(self.legs)


def sections_of(positions: Sequence[Position]) -> Sections:
    sides = [position.side for position in positions]
    start = next((at for at, side in enumerate(sides) if side in (P_LEG, N_LEG)), len(sides))
    middle, stop = start + sides.count(P_LEG), start + sides.count(P_LEG) + sides.count(N_LEG)
    return Sections(range(start), range(start, middle), range(middle, stop), range(stop, len(sides)))


def has_legs(ladder: Ladder) -> bool:
    return any(slot.side in (P_LEG, N_LEG) for slot in ladder)


def joined_legs(positions: Sequence[Position]) -> tuple[bool, ...]:
    """Say which of the two legs reach the single-ended line. One with no series position stays on its own pin."""
    return tuple(any(positions[at].connection == IN_SERIES for at in leg) for leg in sections_of(positions).legs)


def on_pair(ladder: Ladder, pair_ends: int) -> Ladder:
    """Return a ladder as it was written, with each slot marked that lies between a balanced end and the legs."""
    legs = [at for at, slot in enumerate(ladder) if slot.side in (P_LEG, N_LEG)] or [0, len(ladder)]
    paired = {AT_SOURCE: range(legs[0]), AT_LOAD: range(legs[-1] + 1, len(ladder)), AT_BOTH: range(len(ladder))}
    is_paired = [at in paired.get(pair_ends, ()) and slot.side == SINGLE for at, slot in enumerate(ladder)]
    return tuple(slot._replace(side=PAIR) if is_paired[at] else slot for at, slot in enumerate(ladder))


def symmetric_form(ladder: Ladder) -> Ladder:
    """Return a single-ended ladder for a pair, with each shunt part across it. A stub stays on each conductor."""
    is_across = [slot.connection == IN_SHUNT and not slot.is_line for slot in ladder]
    return tuple(
        slot._replace(connection=ACROSS if is_across[at] else slot.connection, side=PAIR)
        for at, slot in enumerate(ladder)
    )


def mirror_order(ladder: Ladder) -> list[int]:
    """Return the slots in the order that they have with the source and the load exchanged.

    P's leg still comes first.
    """
    positions = positions_of(ladder)
    before, p_leg, n_leg, after = sections_of(positions)
    return [
        slot for section in (after, p_leg, n_leg, before) for at in reversed(section) for slot in positions[at].slots
    ]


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

    positions = positions_of(ladder)
    words = [PREFIXES[each.connection] + arm_text(each.arm, is_bracketed=True) for each in positions]
    sections = sections_of(positions)
    before, p_leg, n_leg, after = (" ".join(words[at] for at in section) for section in sections)
    return f"{before} [{p_leg} | {n_leg}] {after}".strip() if sections.has_legs else before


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
def shape_from_text(text: str, pair_ends: int = 0) -> Ladder:
    """Read a shape as ``shape_text`` writes it, for a row with these balanced ends."""
    kinds, term = {LETTER[kind]: kind for kind in KINDS}, r"([LCRTOS])(?:@([\d.e+]+)Ω)?"
    slots, side = [], SINGLE
    for word in re.findall(r"[\[|\]]|[^\s\[|\]]+", text):
        if word in SIDE_AFTER:
            side = SIDE_AFTER[word]
            continue
        joints = joints_of(re.sub(term, "x", word[1:])[1:-1])
        for (letter, ohm), joint in zip(re.findall(term, word), joints, strict=True):
            slots.append(Slot(PREFIXES.index(word[0]), kinds[letter], None, joint, float(ohm or 0), side=side))
    return on_pair(tuple(slots), pair_ends)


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
def named_ladder(topology: int, dc_block: int, *, is_pair: bool = False) -> Ladder:
    """Return a T or a Pi, with a series capacitor at each end that must block DC and does not do so already."""
    ladder = symmetric_form(CHUNG_LADDERS[topology]) if is_pair else CHUNG_LADDERS[topology]
    if dc_block & AT_SOURCE and not can_block_dc(_never_left_out(ladder), AT_SOURCE):
        ladder = (DC_BLOCK, *ladder)
    if dc_block & AT_LOAD and not can_block_dc(_never_left_out(ladder), AT_LOAD):
        ladder = (*ladder, DC_BLOCK)
    return on_pair(ladder, AT_BOTH) if is_pair else ladder


def _never_left_out(ladder: Ladder) -> Ladder:
    return tuple(slot._replace(is_kept=True) for slot in ladder)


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


class DcTraits(NamedTuple):
    """What decides where DC goes. Each list has a value or an array of values for every slot of the ladder."""

    connection: Sequence[Any]
    is_fitted: Sequence[Any]
    is_capacitor: Sequence[Any]


def _followed(positions: Sequence[Position], traits: DcTraits, sought: int) -> tuple[Any, Any]:
    """Follow DC along one conductor. Return whether it enters a ``sought`` connection, and whether it gets through."""
    enters, goes_on = np.False_, np.True_
    for position in positions:
        has_part, passes = conducts(position.arm, traits.is_fitted, traits.is_capacitor)
        own = traits.connection[position.slots[0]]
        enters = enters | (goes_on & (own == sought) & has_part & passes)
        goes_on = goes_on & ((own != IN_SERIES) | np.logical_not(has_part) | passes)
    return enters, goes_on


def dc_path(
    positions: Sequence[Position], traits: DcTraits, end: int, pair_ends: int = 0, sought: int = IN_SHUNT
) -> tuple[Any, Any]:
    """Follow DC from one end, AT_SOURCE or AT_LOAD, and from both its pins if it is balanced.

    Return whether it passes through a ``sought`` connection, which by default is to ground, and whether it reaches
    the other end.
    """
    step = 1 if end == AT_SOURCE else -1
    before, p_leg, n_leg, after = ([positions[at] for at in section][::step] for section in sections_of(positions))
    if not (p_leg or n_leg):
        return _followed(before, traits, sought)
    near, far = (before, after)[::step]
    from_pins = bool(end & pair_ends)
    enters, arrives = _followed(near, traits, sought)
    leaves = np.False_
    legs = list(zip((p_leg, n_leg), joined_legs(positions), strict=True))
    for leg, is_joined in legs:
        if from_pins or is_joined:
            own, passes = _followed(leg, traits, sought)
            enters, leaves = enters | (arrives & own), leaves | (arrives & passes & is_joined)
    # DC may come back into the other leg: through the join, or through a part across the pair.
    turns = leaves if from_pins else leaves & _followed(far, traits, ACROSS)[0]
    for leg, is_joined in legs:
        if is_joined or not from_pins:
            enters = enters | (turns & _followed(leg[::-1], traits, sought)[0])
    own, passes = _followed(far, traits, sought)
    return enters | (leaves & own), leaves & passes


def can_block_dc(ladder: Ladder, end: int, pair_ends: int = 0) -> bool:
    """Say whether some choice of parts leaves one end, AT_SOURCE or AT_LOAD, with no DC path."""
    # The best case: each free slot that can be a capacitor is one, and any other that would conduct is left out.
    is_capacitor = [slot.kind in (None, "capacitor", "open stub") for slot in ladder]
    is_fitted = [
        slot.fixed != 0 and (blocks or slot.fixed is not None or not slot.may_be_left_out)
        for slot, blocks in zip(ladder, is_capacitor, strict=True)
    ]
    traits = DcTraits([slot.connection for slot in ladder], is_fitted, is_capacitor)
    return not any(dc_path(positions_of(ladder), traits, end, pair_ends))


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
    """Return the slot of each part that takes a designator, in the order written.

    Lines take none. On a pair a slot stands twice, first for P.
    """
    return [at for at, slot in enumerate(ladder) if not slot.is_line for _ in range(slot.copies)]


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
    """Say whether a ladder has legs, a line or an arm of several parts, with which its response may turn sharply."""
    return has_legs(ladder) or any(slot.joint != FIRST or slot.is_line for slot in ladder)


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
    line, ``s2xs2`` for a T on a pair.
    """
    marks = ((slot.letter if slot.is_line else "") + ("2" if slot.copies > 1 else "") for slot in ladder)
    return word_pattern(ladder).format(*marks).replace(" ", "")
