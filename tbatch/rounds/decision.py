"""Decides what becomes of each port in the next round: it keeps its parts, takes a substitute, or is designed anew."""

from dataclasses import dataclass, field

import numpy as np

from tbatch.bom.lines import describe
from tbatch.model.arrays import Array, Entry
from tbatch.model.ladder import CHUNG_LADDERS, EITHER_OF, TOPOLOGIES, Ladder
from tbatch.model.part import PartId, Parts, no_networks
from tbatch.model.port import ENDS
from tbatch.model.units import LETTER, UNIT, listed, quantity
from tbatch.parts.packages import packages_of
from tbatch.parts.sources import is_on_chip
from tbatch.reader.tables.grid import as_text
from tbatch.rounds.edits.reading import Edits
from tbatch.rounds.edits.requests import Requests, Swap
from tbatch.solver.assess import assess
from tbatch.solver.batch import Batch
from tbatch.validator.spec.validation import Spec
from tbatch.verdict.coupling import Coupling
from tbatch.verdict.outcome import OK, REJECTED, Outcome, batch_of
from tbatch.verdict.shortfalls import joined, shortfalls


def decide(edits: Edits) -> "Decision":
    decision = Decision(
        edits.sent, [port.status == OK for port in edits.returned.state.ports], edits.before, edits.spec, edits.requests
    )
    decision.weigh()
    return decision


def _fingerprints(spec: Spec) -> list[tuple[object, ...]]:
    """Equal for rows that ask for the same thing."""
    ports, numbering = spec.ports.copy(), spec.numbering
    # The last of each list stands for TYPED and for ALONE.
    named: dict[str, list[object]] = {f"termination_{end}": [*numbering.terminations, None] for end in ENDS}
    named |= {"topology": [*TOPOLOGIES, *numbering.ladders], "network": [*numbering.networks, None]}
    columns = [[meanings[number] for number in ports[name].tolist()] for name, meanings in named.items()]
    for name in named:
        ports[name] = 0
    for end in ENDS:
        ports[f"z_{end}"] += 0  # gives -0 and 0 the same bytes
    return list(zip((port.tobytes() for port in ports), *columns, strict=True))


@dataclass
class Decision:
    sent: Spec
    was_ok: list[bool]
    """What the sent rows were told. Today's model may know better."""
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
        blocked = self._false_oks()
        blocked += [row for row, parts in kept.items() if row not in self.why and self._is_blocked(row, parts)]
        is_bought = ~self.asked.is_on_chip
        trials = [row for row in kept if row not in self.why and is_bought[row] and swaps.keys() & kept[row]]
        for row in trials:
            kept[row] = tuple(swaps[part].part if part and part in swaps else part for part in kept[row])
        self._report_untried(set(trials))
        self.displaced = self._with_their_networks(blocked + self._try_substitutes(trials))
        for row in self.displaced:
            del kept[row]

    def _with_their_networks(self, rows: list[int]) -> list[int]:
        """Those that are kept so far, and that share their parts with one of these."""
        leads = self.asked.leads
        causes = {leads[row]: row for row in reversed(rows)}
        sharing = [row for row in self.kept if leads[row] in causes]
        for row in {*sharing} - {*rows}:
            self.why[row] = (
                "redesigned",
                f"It shares its parts with {self.spec.names[causes[leads[row]]]}, which changed.",
            )
        return sharing

    def _false_oks(self) -> list[int]:
        """Rows that were sent out as ok, and that fail when they are simulated as they really are."""
        rows, networks = list(self.kept), no_networks(len(self.spec), self.asked.width)
        networks[rows] = self.networks(rows)
        seen, active = Coupling(self.spec).view(networks)
        self.asked = batch_of(seen)
        batch, failing = self.as_sent(rows), []
        # Until its neighbours have their new parts, a coupled port cannot be judged.
        is_pending = np.isin(rows, coupled := Coupling(self.spec).rows) & (not {*coupled.tolist()} <= {*rows})
        for at, figures in enumerate(assess(batch, networks[rows])):
            if not is_pending[at] and (rows[at] in active or not figures["meets"]):
                short = joined(shortfalls(batch, at, networks[rows[at]], figures))
                cause = "may oscillate" if rows[at] in active else f"gives {short}"
                self.why[rows[at]] = "redesigned", f"It was sent out as ok, but simulated as it really is, it {cause}."
                failing.append(rows[at])
        return failing

    def as_sent(self, rows: list[int]) -> Batch:
        """These rows, in the topology that they were sent out with."""
        batch = self.asked.take(np.array(rows, int))
        settled = self.before.batch.ports["topology"][np.array([self.earlier_row[row] for row in rows], int)]
        is_open = np.isin(batch.ports["topology"], list(EITHER_OF)) & np.isin(settled, list(CHUNG_LADDERS))
        return batch.changed(topology=np.where(is_open, settled, batch.ports["topology"]))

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
        then, now, sound = _fingerprints(self.sent), _fingerprints(self.spec), self.spec.is_sound
        kept = []
        for row, earlier in enumerate(self.earlier_row):
            if earlier is None:
                self.why[row] = "added", "It is new in the spec."
            elif then[earlier] != now[row]:
                self.why[row] = (
                    "redesigned",
                    self.spec_change(row, earlier) or "Its headers, units or data are read anew.",
                )
            elif self.was_ok[earlier] and self.before.status[earlier] != REJECTED and sound[row]:
                kept.append(row)
        leads, is_kept = self.asked.leads, np.isin(np.arange(len(self.spec)), kept)
        is_whole = self.asked.whole_networks(is_kept)
        for row in (row for row in kept if not is_whole[row] and self.spec.solvable[row]):
            other = self.spec.names[np.flatnonzero((leads == leads[row]) & ~is_kept)[0]]
            self.why[row] = "redesigned", f"It shares its parts with {other}, which changed."
        return [row for row in kept if is_whole[row]]

    def _is_blocked(self, row: int, parts: Parts) -> bool:
        if not self.bans or is_on_chip(self.asked.source_of_parts[row]):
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
        for at, (row, port, figures) in enumerate(zip(rows, batch.ports, assess(batch, networks), strict=True)):
            offers = self._offers(row)
            swaps = list(offers.values())
            offer = " and ".join(f"{describe(swap.part)} for {swap.line.line_id}" for swap in swaps)
            faults = [fault for swap in swaps for fault in self._misfits(swap, port)]
            if not figures["meets"]:
                faults.append(f"it gives {joined(shortfalls(batch, at, networks[at], figures))}")
            if not faults:
                self.why[row] = "substitute accepted", f"The spec holds with {offer}."
                continue
            self.why[row] = "substitute refused", f"With {offer}, {'; '.join(faults)}."
            self.bans.update(offers)
            refused.append(row)
            for swap in swaps:
                words = f"is refused for {self.spec.names[row]}. {self.why[row][1]}"
                if len(swaps) > 1 and self._holds_alone(swap, row):
                    words += " This one would hold by itself."
                self._report(swap, row, "substitute_refused", words)
        # A substitute that one row of a network refuses is not taken by its others.
        lost = self._with_their_networks(refused)
        self.accepted = {part for row in rows if row not in lost for part in self._offers(row)}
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
        if part_spec["package"] and part.package not in packages_of(part_spec):
            faults.append(f"the package is not {' or '.join(packages_of(part_spec))}")
        if part.value < part_spec["low"] * (1 - 1e-9):
            faults.append(f"the value is below {letter}_min, {quantity(part_spec['low'], UNIT[part.kind])}")
        if part.value > part_spec["high"] * (1 + 1e-9):
            faults.append(f"the value is above {letter}_max, {quantity(part_spec['high'], UNIT[part.kind])}")
        return faults
