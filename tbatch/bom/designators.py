"""Gives each placed part a designator. One that has been issued never moves and is never reused."""

import re
from dataclasses import dataclass, field

from tbatch.model.ladder import IN_SERIES, position_names, shape_text
from tbatch.model.units import LETTER
from tbatch.parts.stock import MMIC
from tbatch.validator.spec.validation import Spec
from tbatch.verdict.outcome import OK, Outcome

_NUMBER = re.compile(r"(\d{1,18})")

Refs = tuple[str, ...]
"""Source to load; empty text where there is no part."""


@dataclass
class Designators:
    issued: dict[str, list[str]] = field(default_factory=dict)
    """By the positions' connections and the port's name (``sps:WLAN``), for every port that ever had parts."""
    last_number: dict[str, int] = field(default_factory=dict)
    """By letter."""

    def check_typed(self, spec: Spec) -> None:
        """Reject rows that type a designator which tbatch gave to another port in an earlier round."""
        numbered = {name for name, refs in zip(spec.names, spec.refs, strict=True) if len(refs) < 3}
        owners = {ref.upper(): key.partition(":")[2] for key, refs in self.issued.items() for ref in refs}
        for index, refs in enumerate(spec.refs):
            for ref in refs:
                owner = owners.get(ref.upper())
                if owner in numbered and owner != spec.names[index]:
                    message = f"{spec.table.subject(index, 'refs')} repeats {ref} of port {owner}. Rename it."
                    spec.faults.append((index, spec.problem(index, "refs", "duplicate_ref", message)))

    def assign(self, outcome: Outcome) -> list[Refs]:
        spec = outcome.spec
        taken = {ref.upper() for refs in (*spec.refs, *self.issued.values()) for ref in refs}
        # A row that is turned down takes nothing from another port.
        typed = {ref.upper() for index in outcome.rows(OK).tolist() for ref in spec.refs[index]}
        sources = outcome.batch.source_of_parts.tolist()
        assigned: list[Refs] = [("",) * len(shape) for shape in outcome.shapes]
        for index in outcome.rows(OK).tolist():
            shape, parts = outcome.shapes[index], outcome.parts[index]
            held = self.issued.setdefault(f"{shape_text(shape)[::3]}:{spec.names[index]}", [""] * len(shape))
            own = _typed_by_position(outcome, index) if spec.refs[index] else [""] * len(shape)
            for at, part in enumerate(parts):
                if own[at] or held[at].upper() in typed:
                    held[at] = own[at]
                if part and not held[at] and sources[index] != MMIC:
                    held[at] = self._next(LETTER[part.kind], taken)
            assigned[index] = tuple(ref if part else "" for ref, part in zip(held, parts, strict=True))
        return assigned

    def _next(self, letter: str, taken: set[str]) -> str:
        number = self.last_number.get(letter, 0) + 1
        while f"{letter}{number}" in taken:
            number += 1
        self.last_number[letter] = number
        return f"{letter}{number}"


def _typed_by_position(outcome: Outcome, index: int) -> list[str]:
    """One designator for each position goes by position. Any others go by their letters."""
    typed, parts, shape = list(outcome.spec.refs[index]), outcome.parts[index], outcome.shapes[index]
    letters, own = [LETTER[position.kind] for position in shape], [""] * len(shape)
    if len(typed) == len(shape) and all(
        {ref[0].upper(), letter} != {"L", "C"} for ref, letter in zip(typed, letters, strict=True)
    ):
        own, typed = typed, []
    for ref in typed:
        if free := [at for at, part in enumerate(parts) if letters[at] == ref[0].upper() and part and not own[at]]:
            own[free[0]] = ref
        else:
            message = f"{ref} is not used: the {outcome.topologies[index]} has no further part of that kind."
            outcome.add(index, "refs", "unused_ref", message, "warning")
    for ref, part, name, position in zip(own, parts, position_names(shape), shape, strict=True):
        if ref and not part:
            is_series = position.connection == IN_SERIES
            fitting = "Fit a 0 Ω link, which is not on the BOM" if is_series else "Leave it unfitted"
            outcome.add(index, "refs", "unused_ref", f"{ref} ({name}) is left out. {fitting}.", "warning")
    return own


def natural_order(ref: str) -> tuple[str, int, str]:
    prefix, number, rest = _NUMBER.split(f"{ref}-0", maxsplit=1)
    return prefix.upper(), int(number), rest
