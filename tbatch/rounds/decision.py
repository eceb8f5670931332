"""Decides what becomes of each port in the next round: it keeps its parts, takes a substitute, or is designed anew."""

from dataclasses import dataclass, field

import numpy as np

from tbatch.bom.lines import describe
from tbatch.model.arrays import Array, Entry
from tbatch.model.ladder import Ladder
from tbatch.model.part import PartId, Parts
from tbatch.model.port import ENDS
from tbatch.model.units import LETTER, UNIT, listed, quantity
from tbatch.parts.packages import PACKAGE_NAMES
from tbatch.parts.stock import MMIC
from tbatch.reader.tables.grid import as_text
from tbatch.rounds.edits.reading import Edits
from tbatch.rounds.edits.requests import Requests, Swap
from tbatch.solver.assess import assess
from tbatch.solver.batch import Batch
from tbatch.validator.spec.validation import Spec
from tbatch.verdict.judge import sound_rows
from tbatch.verdict.misses import shortfalls
from tbatch.verdict.outcome import OK, Outcome, batch_of


def decide(edits: Edits) -> "Decision":
    decision = Decision(edits.before, edits.spec, edits.requests)
    decision.weigh()
    return decision


def _fingerprints(spec: Spec) -> list[tuple[object, ...]]:
    """Equal for rows that ask for the same thing."""
    ports, terminations = spec.ports.copy(), [*spec.terminations, None]  # TYPED picks the last
    ends = [[terminations[index] for index in ports[f"termination_{end}"].tolist()] for end in ENDS]
    for end in ENDS:
        ports[f"termination_{end}"] = 0
        ports[f"z_{end}"] += 0  # gives -0 and 0 the same bytes
    return list(zip((port.tobytes() for port in ports), *ends, strict=True))


@dataclass
class Decision:
    before: Outcome
    spec: Spec
    requests: Requests
    kept: dict[int, Parts] = field(default_factory=dict)
    """The rows that need no search, with their parts."""
    displaced: list[int] = field(default_factory=list)
    """The rows that were ok, and have lost a part."""
    why: dict[int, tuple[str, str]] = field(default_factory=dict)
    """For each row that was touched: what happened, and its cause."""
    accepted: set[PartId] = field(default_factory=set)
    """Originals whose substitute some port took."""

    def __post_init__(self) -> None:
        rows: dict[str, list[int]] = {}  # a rejected row may repeat a name
        for index, name in reversed(list(enumerate(self.before.spec.names))):
            rows.setdefault(name, []).append(index)
        self.earlier_row = [rows[name].pop() if rows.get(name) else None for name in self.spec.names]
        self.removed_rows = sorted(index for left in rows.values() for index in left)
        ruled_out = {part for part, swap in self.requests.swaps.items() if swap.rules_out_original}
        self.bans = self.requests.unavailable | ruled_out
        self.asked = batch_of(self.spec)

    def weigh(self) -> None:
        swaps = self.requests.swaps
        kept = self.kept = {row: self._sent_parts(row) for row in self._unchanged_rows()}
        blocked = [row for row, parts in kept.items() if self._is_blocked(row, parts)]
        is_bought = self.asked.source_of_parts != MMIC
        trials = [row for row in kept if row not in self.why and is_bought[row] and swaps.keys() & kept[row]]
        for row in trials:
            kept[row] = tuple(swaps[part].part if part and part in swaps else part for part in kept[row])
        self._report_untried(set(trials))
        self.displaced = sorted(blocked + self._try_substitutes(trials))
        for row in self.displaced:
            del kept[row]

    def as_sent(self, rows: list[int]) -> Batch:
        """These rows, in the topology that they were sent out with."""
        topology = self.before.batch.ports["topology"][np.array([self.earlier_row[row] for row in rows], int)]
        return self.asked.take(np.array(rows, int)).changed(topology=topology)

    def sent_shape(self, row: int) -> Ladder:
        earlier = self.earlier_row[row]
        return () if earlier is None else self.before.shapes[earlier]

    def networks(self, rows: list[int]) -> Array:
        """Of rows that are kept."""
        return self.as_sent(rows).fitted(list(map(self.sent_shape, rows)), [self.kept[row] for row in rows])

    def spec_change(self, row: int, earlier: int) -> str:
        """The cells of a row that differ from the last round's, in words; empty if none does."""
        then, now = self.before.spec.table, self.spec.table
        columns = dict.fromkeys(heading.column for heading in (*now.headings, *then.headings))
        pairs = ((name, as_text(then.cell(earlier, name)), as_text(now.cell(row, name))) for name in columns)
        edits = [
            f"{name} from {old or 'blank'} to {new or 'blank'}"
            for name, old, new in pairs
            if name != "port" and old.lstrip("0").split() != new.lstrip("0").split()
        ]
        return f"Its spec changed: {listed(edits, 4)}." if edits else ""

    def _report(self, swap: Swap, row: int, reason: str, words: str) -> None:
        sheet, name = self.requests.sheet, self.spec.names[row]
        index = sheet.rows[swap.line.line_id]
        message = f"{sheet.subject(index, swap.column)} {words}"
        sheet.problems.append(sheet.table.problem(index, swap.column, reason, message, "warning", name))

    def _report_untried(self, tried: set[int]) -> None:
        was_bought = set(self.before.bought.tolist())
        for row in sorted(self.why.keys() - tried):
            if self.earlier_row[row] in was_bought:
                for swap in self._offers(row).values():
                    words = f"is not used, because the port is designed anew. {self.why[row][1]}"
                    self._report(swap, row, "substitute_not_used", words)

    def _sent_parts(self, row: int) -> Parts:
        earlier = self.earlier_row[row]
        return () if earlier is None else self.before.parts[earlier]

    def _offers(self, row: int) -> dict[PartId, Swap]:
        """The substitutes for a row's parts, by original."""
        swaps = self.requests.swaps
        return {part: swaps[part] for part in self._sent_parts(row) if part and part in swaps}

    def _unchanged_rows(self) -> list[int]:
        """Rows that were ok and ask for the same as before."""
        then, now, sound = _fingerprints(self.before.spec), _fingerprints(self.spec), sound_rows(self.spec)
        kept = []
        for row, earlier in enumerate(self.earlier_row):
            if earlier is None:
                self.why[row] = "added", "It is new in the spec."
            elif then[earlier] != now[row]:
                self.why[row] = "redesigned", self.spec_change(row, earlier) or "Its units or measured data changed."
            elif self.before.status[earlier] == OK and sound[row]:
                kept.append(row)
        return kept

    def _is_blocked(self, row: int, parts: Parts) -> bool:
        if not self.bans or self.asked.source_of_parts[row] == MMIC:
            return False
        lacking = [
            part for part in dict.fromkeys(parts) if part and part in self.bans and part not in self.requests.swaps
        ]
        if lacking:
            self.why[row] = "redesigned", f"{' and '.join(map(describe, lacking))} is unavailable."
        return bool(lacking)

    def _try_substitutes(self, rows: list[int]) -> list[int]:
        """The rows that refuse theirs."""
        batch = self.as_sent(rows)
        networks = self.networks(rows)
        refused = []
        for row, port, network, figures in zip(rows, batch.ports, networks, assess(batch, networks), strict=True):
            offers = self._offers(row)
            swaps = list(offers.values())
            offer = " and ".join(f"{describe(swap.part)} for {swap.line.line_id}" for swap in swaps)
            faults = [fault for swap in swaps for fault in self._misfits(swap, port)]
            if not figures["meets"]:
                faults.append(f"it gives {' and '.join(each.text for each in shortfalls(port, network, figures))}")
            if not faults:
                self.why[row] = "substitute accepted", f"The spec holds with {offer}."
                self.accepted.update(offers)
                continue
            self.why[row] = "substitute refused", f"With {offer}, {'; '.join(faults)}."
            self.bans.update(offers)
            refused.append(row)
            for swap in swaps:
                words = f"is refused for {self.spec.names[row]}. {self.why[row][1]}"
                if len(swaps) > 1 and self._holds_alone(swap, row):
                    words += " This one would hold by itself."
                self._report(swap, row, "substitute_refused", words)
        return refused

    def _holds_alone(self, swap: Swap, row: int) -> bool:
        batch = self.as_sent([row])
        parts = tuple(swap.part if part == swap.line.part else part for part in self._sent_parts(row))
        return bool(assess(batch, batch.fitted([self.sent_shape(row)], [parts]))["meets"][0]) and not self._misfits(
            swap, batch.ports[0]
        )

    def _misfits(self, swap: Swap, port: Entry) -> list[str]:
        """The limits, other than electrical ones, that a substitute breaks."""
        part, part_spec = swap.part, port[swap.part.kind]
        letter, faults = LETTER[part.kind].lower(), []
        if part in self.bans:
            faults.append(f"{describe(part)} is itself unavailable, or has a substitute of its own")
        if part_spec["package"] and part.package != PACKAGE_NAMES[part_spec["package"]]:
            faults.append(f"the package is not {PACKAGE_NAMES[part_spec['package']]}")
        if part.value < part_spec["low"] * (1 - 1e-9):
            faults.append(f"the value is below {letter}_min, {quantity(part_spec['low'], UNIT[part.kind])}")
        if part.value > part_spec["high"] * (1 + 1e-9):
            faults.append(f"the value is above {letter}_max, {quantity(part_spec['high'], UNIT[part.kind])}")
        return faults
