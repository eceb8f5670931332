"""Gives each placed part a designator. One that has been issued never moves and is never reused.

A slot has a list of designators, and is bought once for each: two on a pair, and as many again for each further
*channel*, which is one more copy of the network on the board.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, islice

from tbatch.model.ladder import (
    N_LEG,
    P_LEG,
    SINGLE,
    Ladder,
    Slot,
    bought_slots,
    footprints,
    letters_fit,
    link_slots,
    named_ladder,
)
from tbatch.model.problems import Problem
from tbatch.model.units import LETTER, listed
from tbatch.validator.spec.checked import Spec
from tbatch.verdict.outcome import MISS, OK, Outcome, Refs

_NUMBER = re.compile(r"(\d{1,18})")

RowFaults = list[tuple[int, Problem]]
"""Problems, each with the index of its row in the spec."""


@dataclass(frozen=True)
class Designators:
    issued: dict[str, list[str]] = field(default_factory=dict)
    """By ``footprint_key``, the designators of every channel that ever had parts, in ``part_slots`` order."""
    last_number: dict[str, int] = field(default_factory=dict)
    """The highest number that tbatch has given out, by letter."""

    def of_channel(self, shape: Ladder, name: str) -> Refs:
        return _by_slot(shape, self.issued.get(footprint_key(shape, name)) or [""] * len(part_slots(shape)))

    def renamed(self, new_names: dict[str, str]) -> "Designators":
        """With the designators of these channels, given by their old names, under their new ones."""
        staying, moving = {}, {}
        for key, refs in self.issued.items():
            connections, _, name = key.partition(":")
            if name in new_names:
                moving[f"{connections}:{new_names[name]}"] = refs
            else:
                staying[key] = refs
        # A channel that had the name long ago gives way, but its designators stay issued.
        staying = {f"{key} (earlier)" if key in moving else key: refs for key, refs in staying.items()}
        return Designators(staying | moving, self.last_number)

    def clashes(self, spec: Spec) -> RowFaults:
        """An error for each typed designator that another port has from an earlier round, and still needs."""
        typed_by_channel, owners = dict(zip(spec.channel_names, spec.refs, strict=True)), dict[str, str]()
        for key, held in self.issued.items():
            if (name := key.partition(":")[2]) in typed_by_channel:
                owners |= dict.fromkeys(_still_needed(held, typed_by_channel[name]), name)
        faults = []
        for index, refs in enumerate(spec.refs):
            for ref in refs:
                if (owner := owners.get(ref.upper())) not in (None, spec.channel_names[index]):
                    message = f"{spec.table.subject(index, 'refs')} repeats {ref} of port {owner}. Rename it."
                    faults.append((index, spec.problem(index, "refs", "duplicate_ref", message)))
        return faults

    def assign(self, outcome: Outcome) -> tuple["Designators", list[Refs], RowFaults]:
        """Give each part of the ok networks a designator: the typed one, the earlier one, or the next free one.

        Returns all that are now issued, each row's own, and warnings about typed ones that hold no part.
        """
        spec, issued, last_number = outcome.spec, dict(self.issued), dict(self.last_number)
        taken = {ref.upper() for refs in (*spec.refs, *issued.values()) for ref in refs}
        # A row that is not ok takes no designator from another port.
        typed = {ref.upper() for index in outcome.rows(OK).tolist() for ref in spec.refs[index]}
        is_on_chip, leads = outcome.batch.is_on_chip.tolist(), spec.channel_leads
        is_t_or_pi, is_laid_out = outcome.batch.has_ideal.tolist(), (outcome.batch.ports["fitted"] > 0).tolist()

        def next_free(letter: str) -> str:
            number = last_number.get(letter, 0) + 1
            while f"{letter}{number}" in taken:
                number += 1
            last_number[letter] = number
            return f"{letter}{number}"

        assigned: list[Refs] = [()] * len(spec)
        for index in outcome.rows(MISS).tolist():
            assigned[index] = tuple(("",) * slot.copies for slot in outcome.shapes[index])
        faults: RowFaults = []
        for index in outcome.rows(OK).tolist():
            if leads[index] != index:
                assigned[index] = assigned[leads[index]]
                continue
            shape, parts = outcome.shapes[index], outcome.parts[index]
            slots = part_slots(shape)
            key, own = footprint_key(shape, spec.channel_names[index]), [""] * len(slots)
            held = issued[key] = list(issued.get(key, own))
            if spec.refs[index]:
                own, spare = _typed_by_part(outcome, index, held)
                faults += _typed_warnings(outcome, index, _by_slot(shape, own), spare)
            # A board with fitted_values has its footprints, so one that is emptied may need a link.
            links = link_slots(shape, [bool(part) for part in parts]) if is_laid_out[index] else [False] * len(shape)
            for place, at in enumerate(slots):
                if shape[at].is_line:
                    continue
                if own[place] or held[place].upper() in typed:
                    held[place] = own[place]
                # A footprint keeps its designator whatever it holds, but a T that turns high-pass is drawn anew.
                elif is_t_or_pi[index] and held[place] and not _letter_fits(held[place], shape[at]):
                    held[place] = ""
                if (parts[at] or links[at]) and not held[place] and not is_on_chip[index]:
                    held[place] = next_free(LETTER[shape[at].usual_kind])
            assigned[index] = _by_slot(shape, held)
        return Designators(issued, last_number), assigned, faults


@lru_cache(maxsize=4096)
def part_slots(shape: Ladder) -> tuple[int, ...]:
    """Return the slot of each part or line of one channel, in the order written. On a pair P's comes first."""
    return tuple(at for at, slot in enumerate(shape) for _ in range(slot.copies))


def legs_of(slot: Slot) -> tuple[str, ...]:
    """Name the leg that each of a slot's parts is on. One that is single-ended or across the pair has empty text."""
    return ("P", "N") if slot.copies > 1 else ({P_LEG: "P", N_LEG: "N"}.get(slot.side, ""),)


def _by_slot(shape: Ladder, by_part: Sequence[str]) -> Refs:
    if len(by_part) == len(shape):
        return tuple(zip(by_part))
    rest = iter(by_part)
    return tuple(tuple(islice(rest, slot.copies)) for slot in shape)


def refs_text(refs: Iterable[str]) -> str:
    return ", ".join(filter(None, refs))


def footprint_key(shape: Ladder, channel_name: str) -> str:
    """The key under which a channel's designators are kept: ``sps:WLAN``. Other footprints get other designators."""
    return f"{footprints(shape)}:{channel_name}"


def _letter_fits(ref: str, slot: Slot) -> bool:
    return ref[0] == slot.letter or letters_fit([ref], (slot._replace(side=SINGLE),))


def _still_needed(held: list[str], typed: Sequence[str]) -> list[str]:
    """Those of a channel's designators, in upper case, that the ones it now types are too few to replace."""
    own = [ref.upper() for ref in held if ref]
    if not typed:
        return own
    if len(typed) >= len(own):
        return []
    letters = [ref[0].upper() for ref in typed]
    return [ref for ref in own if letters.count(ref[0]) < sum(other[0] == ref[0] for other in own)]


def _typed_by_part(outcome: Outcome, index: int, held: list[str]) -> tuple[list[str], list[str]]:
    """Put a row's typed designators on its parts, in the order of ``part_slots``. Also return those that are spare.

    If there is one for every footprint they go in order. Otherwise each goes to the next part of its letter.
    """
    typed, parts, shape = outcome.spec.refs[index], outcome.parts[index], outcome.shapes[index]
    slots, batch = part_slots(shape), outcome.batch
    stated = next(iter(batch.stated_ladders(index).values()), shape)
    named, own = range(len(shape)), [""] * len(slots)
    if batch.has_ideal[index]:
        # The designators may name a T or a Pi itself, without the DC block beside it.
        itself = named_ladder(int(batch.ports["topology"][index]), 0, is_pair=bool(batch.pair_ends[index]))
        if len(typed) == len(bought_slots(itself)):
            named = named[:3] if stated[:3] == itself else named[1:4]
    bought = [place for place, at in enumerate(slots) if not shape[at].is_line]
    places = [place for place in bought if slots[place] in named]
    if len(typed) == len(places) and letters_fit(typed, tuple(stated[at] for at in named)):
        by_place = dict(zip(places, typed, strict=True))
        return [by_place.get(place, "") for place in range(len(slots))], []
    if not batch.has_ideal[index] and {*typed} <= {*held}:
        # The board has these footprints, though a redesign may have put the other kind on one.
        return [ref if ref in typed else "" for ref in held], []
    letters, spare = {place: shape[slots[place]].letter for place in bought if parts[slots[place]]}, []
    for ref in typed:
        if free := [place for place, letter in letters.items() if letter == ref[0].upper() and not own[place]]:
            own[free[0]] = ref
        else:
            spare.append(ref)
    return own, spare


def _typed_warnings(outcome: Outcome, index: int, own: Refs, spare: list[str]) -> RowFaults:
    """Warn of each typed designator that holds no part, and of a list that may have taken a pair for one part."""
    parts, shape = outcome.parts[index], outcome.shapes[index]
    unused = [f"{ref} is not used: the network has no further part of that kind." for ref in spare]
    links = link_slots(shape, [bool(part) for part in parts])
    for refs, part, is_link in zip(own, parts, links, strict=True):
        fitting = "It takes a 0 Ω link" if is_link else "Do not fit it"
        unused += [f"{ref} is not needed. {fitting}." for ref in refs if ref and not part]
    warnings = [outcome.warning(index, "refs", "unused_ref", message) for message in unused]
    fitted = [at for at, part in enumerate(parts) if part and not shape[at].is_line]
    pairs = [own[at] for at in fitted if shape[at].copies > 1]
    if not all(chain.from_iterable(pairs)):
        letters = listed([shape[at].letter for at in part_slots(shape) if at in fitted], 24)
        message = (
            f"{outcome.spec.table.subject(index, 'refs')} leaves parts on the pair unnamed. Each position there is two "
            f"parts, P's first, so the network is {letters}."
        )
        warnings.append(outcome.warning(index, "refs", "assumed_meaning", message))
    return warnings


def natural_order(ref: str) -> tuple[str, int, str]:
    """A sort key that puts C2 before C10."""
    if (digits := ref[1:]).isdecimal() and ref[0].isalpha() and len(digits) <= 18:  # as tbatch numbers them
        return ref[0].upper(), int(digits), "-0"
    prefix, number, rest = _NUMBER.split(f"{ref}-0", maxsplit=1)
    return prefix.upper(), int(number), rest
