"""Gives each placed part a designator. One that has been issued never moves and is never reused."""

import re
from dataclasses import dataclass, field

from tbatch.model.ladder import (
    CHUNG_LADDERS,
    Ladder,
    bought_slots,
    footprints,
    letters_fit,
    link_slots,
    slot_names,
)
from tbatch.model.problems import Problem
from tbatch.model.units import LETTER
from tbatch.validator.spec.checked import Spec
from tbatch.verdict.outcome import OK, Outcome

_NUMBER = re.compile(r"(\d{1,18})")

Refs = tuple[str, ...]
"""A network's designators, source to load. A position with no footprint has empty text; a left-out one may have one."""
RowFaults = list[tuple[int, Problem]]
"""Problems, each with the index of its row in the spec."""


@dataclass(frozen=True)
class Designators:
    issued: dict[str, list[str]] = field(default_factory=dict)
    """The designators of every network that ever had parts, by its ``footprint_key``."""
    last_number: dict[str, int] = field(default_factory=dict)
    """The highest number that tbatch has given out, by letter."""

    def of_network(self, shape: Ladder, name: str) -> Refs:
        return tuple(self.issued.get(footprint_key(shape, name), [""] * len(shape)))

    def renamed(self, new_names: dict[str, str]) -> "Designators":
        """With the designators of these networks, given by their old names, under their new ones."""
        staying, moving = {}, {}
        for key, refs in self.issued.items():
            connections, _, name = key.partition(":")
            if name in new_names:
                moving[f"{connections}:{new_names[name]}"] = refs
            else:
                staying[key] = refs
        # A network that had the name long ago gives way, but its designators stay issued.
        staying = {f"{key} (earlier)" if key in moving else key: refs for key, refs in staying.items()}
        return Designators(staying | moving, self.last_number)

    def clashes(self, spec: Spec) -> RowFaults:
        """An error for each typed designator that another port has from an earlier round, and still needs."""
        typed_by_network, owners = dict(zip(spec.network_names, spec.refs, strict=True)), dict[str, str]()
        for key, held in self.issued.items():
            if (name := key.partition(":")[2]) in typed_by_network:
                owners |= dict.fromkeys(_still_needed(held, typed_by_network[name]), name)
        faults = []
        for index, refs in enumerate(spec.refs):
            for ref in refs:
                if (owner := owners.get(ref.upper())) not in (None, spec.network_names[index]):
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
        is_on_chip, leads = outcome.batch.is_on_chip.tolist(), outcome.first_rows.tolist()
        is_t_or_pi, is_laid_out = outcome.batch.has_ideal.tolist(), (outcome.batch.ports["fitted"] > 0).tolist()

        def next_free(letter: str) -> str:
            number = last_number.get(letter, 0) + 1
            while f"{letter}{number}" in taken:
                number += 1
            last_number[letter] = number
            return f"{letter}{number}"

        assigned: list[Refs] = [("",) * len(shape) for shape in outcome.shapes]
        faults: RowFaults = []
        for index in outcome.rows(OK).tolist():
            if leads[index] != index:
                assigned[index] = assigned[leads[index]]
                continue
            shape, parts = outcome.shapes[index], outcome.parts[index]
            key, own = footprint_key(shape, spec.network_names[index]), [""] * len(shape)
            held = issued[key] = list(issued.get(key, own))
            if spec.refs[index]:
                own, warnings = _typed_by_position(outcome, index, held)
                faults += [(index, spec.problem(index, "refs", "unused_ref", each, "warning")) for each in warnings]
            # A board with fitted_values has its footprints, so one that is emptied may need a link.
            links = link_slots(shape, [bool(part) for part in parts]) if is_laid_out[index] else [False] * len(shape)
            for at, part in enumerate(parts):
                if shape[at].is_line:
                    continue
                if own[at] or held[at].upper() in typed:
                    held[at] = own[at]
                # A footprint keeps its designator whatever it holds, but a T that turns high-pass is drawn anew.
                elif is_t_or_pi[index] and held[at] and not letters_fit(held[at : at + 1], shape[at : at + 1]):
                    held[at] = ""
                if (part or links[at]) and not held[at] and not is_on_chip[index]:
                    held[at] = next_free(LETTER[shape[at].usual_kind])
            assigned[index] = tuple(held)
        return Designators(issued, last_number), assigned, faults


def footprint_key(shape: Ladder, network_name: str) -> str:
    """The key under which a network's designators are kept: ``sps:WLAN``. Other footprints get other designators."""
    return f"{footprints(shape)}:{network_name}"


def _still_needed(held: list[str], typed: Refs) -> list[str]:
    """Those of a network's designators, in upper case, that the ones it now types are too few to replace."""
    own = [ref.upper() for ref in held if ref]
    if not typed:
        return own
    if len(typed) >= len(own):
        return []
    letters = [ref[0].upper() for ref in typed]
    return [ref for ref in own if letters.count(ref[0]) < sum(other[0] == ref[0] for other in own)]


def _typed_by_position(outcome: Outcome, index: int, held: list[str]) -> tuple[list[str], list[str]]:
    """Put a row's typed designators on its positions, and word a warning for each that holds no part.

    If there is one for every position they go in order. Otherwise each goes to the next part of its letter.
    """
    typed, parts, shape = list(outcome.spec.refs[index]), outcome.parts[index], outcome.shapes[index]
    letters, own = [LETTER[position.usual_kind] for position in shape], [""] * len(shape)
    stated = next(iter(outcome.batch.stated_ladders(index).values()), shape)
    named = bought_slots(shape)
    if outcome.batch.has_ideal[index] and len(typed) == 3 < len(shape):
        # Three designators name a T or a Pi itself, without the DC block beside it.
        first = 0 if stated[:3] == CHUNG_LADDERS[outcome.batch.ports["topology"][index]] else 1
        named = named[first : first + 3]
    if len(typed) == len(named) and letters_fit(typed, tuple(stated[at] for at in named)):
        for at in named:
            own[at] = typed.pop(0)
    elif not outcome.batch.has_ideal[index] and {*typed} <= {*held}:
        # The board has these footprints, though a redesign may have put the other kind on one.
        own, typed = [ref if ref in typed else "" for ref in held], []
    warnings = []
    for ref in typed:
        if free := [
            at
            for at, part in enumerate(parts)
            if letters[at] == ref[0].upper() and part and not own[at] and at in bought_slots(shape)
        ]:
            own[free[0]] = ref
        else:
            warnings.append(f"{ref} is not used: the network has no further part of that kind.")
    links = link_slots(shape, [bool(part) for part in parts])
    for ref, part, name, is_link in zip(own, parts, slot_names(shape), links, strict=True):
        if ref and not part:
            fitting = "It takes a 0 Ω link" if is_link else "Do not fit it"
            warnings.append(f"{ref} ({name}) is left out. {fitting}.")
    return own, warnings


def natural_order(ref: str) -> tuple[str, int, str]:
    """A sort key that puts C2 before C10."""
    if (digits := ref[1:]).isdecimal() and ref[0].isalpha() and len(digits) <= 18:  # as tbatch numbers them
        return ref[0].upper(), int(digits), "-0"
    prefix, number, rest = _NUMBER.split(f"{ref}-0", maxsplit=1)
    return prefix.upper(), int(number), rest
