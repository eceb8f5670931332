"""A built network as a SPICE subcircuit, with an ngspice bench that prints the reported figures.

The subcircuit is plain R, L, C and lines with their values at ``freq``, so any simulator takes it. The
bench sets whatever varies with frequency again before each carrier and harmonic.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.blocks import Block, Branch, Line, Part, PartsInParallel, PartsInSeries, Series, Shunt, chain_matrix
from tbatch.circuit.board import feed
from tbatch.circuit.pairs import Across, Pair
from tbatch.circuit.scan import judged_points
from tbatch.model.arms import Arm, C, L, Par, R, Ser, Y, in_series, j_omega_of
from tbatch.model.arrays import Complexes, Floats
from tbatch.model.ladder import AT_LOAD, AT_SOURCE, BALUN_ENDS, joined_legs, positions_of, sections_of
from tbatch.model.part import NO_ITEM, is_line
from tbatch.model.port import ENDS, TYPED
from tbatch.model.requirements import HARMONIC_LOADS, LOAD_RETURN_LOSS, asked_by, highest_harmonic, shown_for
from tbatch.parts.model import equivalent_circuit
from tbatch.rounds.design import Design
from tbatch.verdict.outcome import Outcome, empty_texts, part_name
from tbatch.writer.exports.touchstone import heading
from tbatch.writer.figures import common_mode_text
from tbatch.writer.summary import one_line

_NEGLIGIBLE_OHM = 1e-6
_GROUND = "ref"
Nodes = tuple[str, ...]
"""One conductor's node, or P's and N's."""


class Card(NamedTuple):
    name: str
    nodes: str
    values: Floats
    """At each frequency that the bench tries. The first is freq."""

    def line(self) -> str:
        return f"{self.name} {self.nodes} {self.values[0]:.12g}"


class _Deck:
    """Turns blocks and arms into cards, at the frequencies of the bench."""

    def __init__(self, freq_hz: Floats, circuits: Sequence[Arm | None] = ()) -> None:
        """``circuits`` has the equivalent circuit of each slot's part; None where the slot is left out."""
        self.freq_hz, self.circuits = freq_hz, circuits
        self.lines: list[str | Card] = []
        self.name = ""
        """What the next cards are named after."""
        self._counts = Counter[str]()
        self._return = _GROUND
        """What a cascade's shunts and lines refer to. In an arm across a pair, that is the other conductor."""

    def section(self, blocks: Sequence[Block], start: Nodes) -> Nodes:
        """Add a cascade on one conductor or on a pair, and return the nodes where it ends."""
        if len(start) == 1:
            return (self.blocks(blocks, start[0]),)
        name, (plus, minus) = self.name, start
        for block in blocks:
            if isinstance(block, Pair):
                self.name = f"{name}_p"
                plus = self.blocks(block.blocks, plus)
                self.name = f"{name}_n"
                minus = self.blocks(block.blocks, minus)
                self.name = name
            else:
                assert isinstance(block, Across)
                if not self._is_left_out(block.arm, in_shunt=False):
                    self.arm(block.arm, plus, minus)
        return plus, minus

    def node(self) -> str:
        return self._unique("n")

    def blocks(self, blocks: Sequence[Block], start: str) -> str:
        """Add a cascade that begins at this node, and return the node where it ends."""
        for block in blocks:
            if isinstance(block, Shunt):
                if not self._is_left_out(block.arm, in_shunt=True):
                    self.arm(block.arm, start, self._return)
            elif isinstance(block, Series):
                if not self._is_left_out(block.arm, in_shunt=False):
                    end = self._unique("n")
                    self.arm(block.arm, start, end)
                    start = end
            elif isinstance(block, Line):
                start = self._line(block, start) if block.delay_s.item() > 0 else start
            else:
                start = self.blocks(_t_equivalent(block, j_omega_of(self.freq_hz)), start)
        return start

    def _line(self, line: Line, start: str) -> str:
        """Add a line, and return the node where it ends. Its loss is a matched attenuator after it, which is exact."""
        end, name = self._unique("n"), self._unique(f"T_{line.name}")
        nodes = f"{start} {self._return} {end} {self._return}"
        self.lines.append(f"{name} {nodes} Z0={line.z_ohm.item():.12g} TD={line.delay_s.item():.12g}")
        if line.loss_np is None:
            return end
        nepers = line.nepers(j_omega_of(self.freq_hz))
        across, along = Shunt(R(line.z_ohm / np.tanh(nepers / 2))), Series(R(line.z_ohm * np.sinh(nepers)))
        return self.blocks([across, along, across], end)

    def arm(self, arm: Arm, start: str, end: str) -> None:
        """Add a two-terminal circuit between these nodes."""
        match arm:
            case Part():
                self.arm(self.circuits[arm.slot] or R(np.array(_NEGLIGIBLE_OHM)), start, end)
            case Branch():
                outer, self._return = self._return, end
                far, self._return = self.blocks(arm.blocks, start), outer
                if arm.is_grounded:
                    self.lines.append(f"{self._unique('V_ground')} {far} {end} 0")
            case Ser():
                members = [each for each in arm.arms if not self._is_left_out(each, in_shunt=False)]
                nodes = [start, *(self._unique("n") for _ in members[1:]), end]
                for member, (one, other) in zip(members, pairwise(nodes), strict=True):
                    self.arm(member, one, other)
            case Par():
                for member in (each for each in arm.arms if not self._is_left_out(each, in_shunt=False)):
                    self.arm(member, start, end)
            case R():
                self._card("R", self.name, start, end, arm.ohm)
            case L():
                self._card("L", arm.name or self.name, start, end, arm.henry)
            case C():
                self._card("C", arm.name or self.name, start, end, arm.farad)
            case Y() if not arm.siemens.any():
                pass
            case _:
                self.arm(_series_equivalent(arm.z(j_omega_of(self.freq_hz)), self.freq_hz), start, end)

    def _is_left_out(self, arm: Arm, *, in_shunt: bool) -> bool:
        """Say whether an arm has slots and none is fitted. A via or a trace goes with the parts beside it."""
        if isinstance(arm, Part | Branch):
            return not arm.is_fitted.any()
        if isinstance(arm, PartsInSeries | PartsInParallel):
            return all(self._is_left_out(each, in_shunt=False) for each in arm.arms if not isinstance(each, L))
        return in_shunt and isinstance(arm, Ser) and self._is_left_out(arm.arms[0], in_shunt=False)

    def _card(self, letter: str, name: str, start: str, end: str, values: Floats) -> None:
        self.lines.append(
            Card(self._unique(f"{letter}_{name}"), f"{start} {end}", np.broadcast_to(values, self.freq_hz.shape))
        )

    def _unique(self, stem: str) -> str:
        self._counts[stem.lower()] += 1  # SPICE knows no case
        count = self._counts[stem.lower()]
        return stem if count == 1 and len(stem) > 1 else f"{stem}_{count}"


def _t_equivalent(block: Block, j_omega: Complexes) -> list[Block]:
    """Return a T of three arms that is equal to any block, at each frequency."""
    # An ideal transformer has no such T, so a shunt conductance is put ahead of the block and taken off again.
    ahead = np.full(j_omega.shape, 0.02 + 0j)
    a, _, c, d = np.broadcast_arrays(*chain_matrix([Shunt(Y(ahead)), block], j_omega))
    return [
        Shunt(Y(-ahead)),
        Series(Y(c / (a - 1 + _NEGLIGIBLE_OHM))),
        Shunt(Y(c)),
        Series(Y(c / (d - 1 + _NEGLIGIBLE_OHM))),
    ]


def _series_equivalent(z: Complexes, freq_hz: Floats) -> Arm:
    """Return R, L and C in series that have this impedance at each frequency."""
    omega = 2 * math.pi * freq_hz
    arms: list[Arm] = [R(np.where(np.abs(z.real) > _NEGLIGIBLE_OHM, z.real, _NEGLIGIBLE_OHM))]
    has_both = ((z.imag > 0).any() and (z.imag <= 0).any()) or ((z.imag < 0).any() and (z.imag >= 0).any())
    spare_ohm = 1.0 if has_both else 0.0  # neither element can vanish, so the two cancel by this much
    if has_both or (z.imag > 0).all():
        arms.append(L((np.maximum(z.imag, 0) + spare_ohm) / omega))
    if has_both or (z.imag < 0).all():
        arms.append(C(1 / (omega * (np.maximum(-z.imag, 0) + spare_ohm))))
    return in_series(*arms)


def _pins(batch: Batch) -> tuple[Nodes, Nodes]:
    """Return the subcircuit's nodes at the source, and at the load."""
    source, load = (
        (f"{name}_p", f"{name}_n") if batch.pair_ends[0] & end else (name,)
        for name, end in (("in", AT_SOURCE), ("out", AT_LOAD))
    )
    return source, load


def _network(outcome: Outcome, index: int, freq_hz: Floats) -> list[str | Card]:
    batch, network, refs = outcome.batch.row(index), outcome.networks[index], outcome.refs[index]
    circuit, stock = batch.circuit(network[None]), batch.stock
    parts = [network[at, ...] for at in range(len(circuit.ladder))]
    deck = _Deck(
        freq_hz,
        [
            equivalent_circuit(part, freq_hz, stock.curves) if part["value"] and not is_line(part) else None
            for part in parts
        ],
    )
    positions, blocks = positions_of(circuit.ladder), circuit.positions(freq_hz)
    names = [part_name(circuit.ladder, at, refs) for at in range(len(parts))]
    empty = empty_texts(circuit.ladder, outcome.parts[index], refs)

    def walk(section: range, nodes: Nodes) -> Nodes:
        for number in section:
            for at in positions[number].slots:
                mpn = one_line(stock.entry(int(parts[at]["item"])).mpn) if parts[at]["item"] != NO_ITEM else ""
                deck.lines.append(f"* {one_line(names[at])} {mpn or empty[at].replace('Ω', 'ohm')}".rstrip())
            deck.name = "_".join(re.sub("[^A-Za-z0-9]", "", names[at]) for at in positions[number].slots)
            nodes = deck.section(blocks[number], nodes)
        return nodes

    (source, load), sections = _pins(batch), sections_of(positions)
    nodes = walk(sections.before, deck.section(feed(circuit.board, "source"), source))
    if sections.has_legs:
        join, ends = deck.node() if len(nodes) == 2 else nodes[0], list[str]()
        for at, (leg, is_joined) in enumerate(zip(sections.legs, joined_legs(positions), strict=True)):
            deck.lines.append(f"* The leg of {'PN'[at]}" + ("" if is_joined else ", which stays on its pin"))
            ends += walk(leg, (nodes[at] if len(nodes) == 2 else join if is_joined else deck.node(),))
            if len(nodes) == 2 and is_joined:
                deck.lines.append(f"V_join_{'pn'[at]} {ends[-1]} {join} 0")
        nodes = walk(sections.after, (join,) if len(nodes) == 2 else tuple(ends))
    nodes = deck.section(feed(circuit.board, "load"), nodes)
    if any(isinstance(each, Card) and np.ptp(each.values) for each in deck.lines):
        deck.lines.insert(0, "* Skin effect and measured data are given as they are at freq. The bench alters them")
    return [*deck.lines, *(f"V_{pin} {node} {pin} 0" for node, pin in zip(nodes, load, strict=True))]


def _complex(number: Complexes) -> str:
    """Write one complex number as ngspice's formulas take it."""
    z = complex(np.asarray(number).item())
    return f"(({z.real:.12g}), ({z.imag:.12g}))"


class _Bench:
    """The terminations, and the analyses that give the figures.

    A pair has half of its impedance on each pin. Their middle goes to ground through what the common mode has more::

        P o--[Z/2]--(+)--+--[Zc - Z/4]--(common)--ground
        N o--[Z/2]--(-)--+
    """

    def __init__(self, batch: Batch, freq_hz: Floats) -> None:
        self.batch, self.freq_hz, self.pair_ends = batch, freq_hz, int(batch.pair_ends[0])
        # No line is shorter than none, so a negative feed is taken off its termination.
        board = batch.ports["board"]
        shortened = batch.changed(**{name: np.minimum(board[name], 0) for name in ("feed_source_s", "feed_load_s")})
        self.source, self.load = (z[:, 0] for z in shortened.ends(freq_hz[:, None]))
        self.common = batch.common_mode().at(freq_hz, board) if self.pair_ends in BALUN_ENDS else None
        self._taken_off = feed(shortened.ports["board"], "source")
        self._runs = 0

    def terminations(self) -> list[str | Card]:
        deck, ports = _Deck(self.freq_hz), self.batch.ports
        ends = zip(ENDS, (self.source, self.load), _pins(self.batch), ("drive", "sense"), strict=True)
        for end, z, pins, meter in ends:
            if ports[f"termination_{end}"][0] != TYPED or ports["board"][f"feed_{end}_s"][0] < 0:
                deck.lines.append(
                    f"* The {end} is given as its series equivalent, which is right at one frequency only"
                )
            volts = f"dc 0 ac {(end == 'source') / len(pins):g}"
            for pin in pins:
                suffix = pin[-2:] if len(pins) == 2 else ""
                deck.name = end + suffix
                deck.arm(_series_equivalent(z / len(pins), self.freq_hz), meter + suffix, pin)
            if len(pins) == 1:
                deck.lines.append(f"V{meter} {meter} 0 {volts}")
                continue
            deck.lines += [
                f"V{meter}_p {meter}_p {end}_middle {volts}",
                f"V{meter}_n {end}_middle {meter}_n {volts}",
                f"Vcommon_{end} {end}_tail 0 dc 0 ac 0",
            ]
            deck.name, more = f"{end}_common", (z / 4 if self.common is None else self.common) - z / 4
            deck.arm(_series_equivalent(np.round(more, 9), self.freq_hz), f"{end}_middle", f"{end}_tail")
        return deck.lines

    def _amps(self, meter: str, end: int) -> str:
        return f"(i(v{meter}_p) + i(v{meter}_n)) / 2" if self.pair_ends & end else f"i(v{meter})"

    def _sources(self, meter: str, end: int) -> list[str]:
        return [f"v{meter}_p", f"v{meter}_n"] if self.pair_ends & end else [f"v{meter}"]

    def _run(self, at: int, drivers: Sequence[str] = ()) -> Iterator[str]:
        """Yield an analysis at one frequency. Any ``drivers`` share one volt, in the source's place."""
        usual = self._sources("drive", AT_SOURCE) if drivers else []
        sizes = {name: (0.0, 1 / len(usual)) for name in usual} | {name: (1 / len(drivers), 0.0) for name in drivers}
        yield from (f"alter @{name}[acmag] = {during:g}" for name, (during, _) in sizes.items())
        yield f"ac lin 1 {self.freq_hz[at].item()!r} {self.freq_hz[at].item()!r}"
        yield from (f"alter @{name}[acmag] = {after:g}" for name, (_, after) in sizes.items())
        self._runs += 1

    def _gain(self, at: int, source: Complexes) -> str:
        return f"4 * {source[at].real:.12g} * {self.load[at].real:.12g} * mag({self._amps('sense', AT_LOAD)})^2"

    def _return_loss(self, z: complex, meter: str, end: int) -> str:
        """Return the formula for the end that is driven, whose own impedance is ``z``."""
        return f"-20 * log10(max(mag(1 + 2 * {z.real:.12g} * {self._amps(meter, end)}), 1e-5))"

    def _seen_from_source(self, at: int, order: int) -> Iterator[str]:
        """Yield the commands that print the impedance which the source sees in the last analysis."""
        yield f"let z = -1 / ({self._amps('drive', AT_SOURCE)}) - {_complex(self.source[at])}"
        if self._taken_off:
            a, b, c, d = map(_complex, chain_matrix(self._taken_off, j_omega_of(self.freq_hz[[at]])))
            yield f"let z = ({a} * z + {b}) / ({c} * z + {d})"
        for name, part in ((f"r_in_h{order}", "real"), (f"x_in_h{order}", "imag")):
            yield from (f"let {name} = {part}(z)", f"print {name}")

    def analysis(self, cards: dict[str, Card], orders: int) -> Iterator[str]:
        """Yield the commands for each carrier and then its harmonics.

        A figure is carried on as the worst so far, and printed at the last carrier.
        """
        kept_in: dict[str, int] = {}
        asked = asked_by(self.batch.ports)
        terminated = [each.order for each in HARMONIC_LOADS if each in asked]

        def keep(name: str, figure: str, worst: str) -> Iterator[str]:
            yield f"let {name} = " + (f"{worst}(ac{kept_in[name]}.{name}, {figure})" if name in kept_in else figure)
            kept_in[name] = self._runs
            if at >= len(self.freq_hz) - orders:
                yield f"print {name}"

        for at in range(len(self.freq_hz)):
            for name, card in cards.items():
                if at and not math.isclose(card.values[at], card.values[at - 1], rel_tol=1e-10):
                    yield f"alter {name.lower()} = {card.values[at]:.12g}"
            yield from self._run(at)
            yield f"let gain = {self._gain(at, self.source)}"
            if not at:
                yield f"let return_loss_db = {self._return_loss(self.source[0], 'drive', AT_SOURCE)}"
                yield "print return_loss_db"
            if at + 1 in terminated:
                yield from self._seen_from_source(at, at + 1)
            if (order := at % orders + 1) == 1:
                carrier = self._runs
                yield from keep("insertion_loss_db", "-10 * log10(gain)", "max")
                from_load = self._sources("sense", AT_LOAD)
                if self.pair_ends == AT_SOURCE:
                    yield from self._run(at, from_load)
                if self.pair_ends in BALUN_ENDS:
                    plus, minus = (f"v({pin})" for pin in max(_pins(self.batch), key=len))
                    skew = f"mag({plus} + {minus}) / mag({plus} - {minus})"
                    yield from keep("balance_db", f"-20 * log10(max({skew}, 1e-5))", "min")
                if LOAD_RETURN_LOSS in asked:
                    yield from self._run(at, from_load)
                    yield from keep(LOAD_RETURN_LOSS.column, self._return_loss(self.load[at], "sense", AT_LOAD), "min")
                continue
            if self.pair_ends == AT_SOURCE and self.common is not None and order % 2 == 0:
                yield from self._run(at, ["vcommon_source"])
                yield f"let gain = max(ac{self._runs - 1}.gain, {self._gain(at, self.common)})"
            yield from keep(f"h{order}_db", f"10 * log10(ac{carrier}.gain / gain)", "min")


def netlist(design: Design, index: int) -> str:
    outcome = design.outcome
    batch = outcome.batch.row(index)
    orders = highest_harmonic(batch.ports[0])
    carriers_hz = judged_points(batch, outcome.networks[[index]], shown_for(batch.ports)).carriers_hz[:, 0]
    freq_hz = np.outer(list(dict.fromkeys(carriers_hz.tolist())), np.arange(1, orders + 1)).ravel()
    bench, pins = _Bench(batch, freq_hz), " ".join(pin for end in _pins(batch) for pin in end)
    network, ends = _network(outcome, index, freq_hz), bench.terminations()
    cards = {f"{each.name[0]}.xmatch.{each.name}": each for each in network if isinstance(each, Card)}
    cards |= {each.name: each for each in ends if isinstance(each, Card)}
    lines = [
        *(f"* {line}" for line in (*heading(outcome, index), common_mode_text(outcome, index)) if line),
        "* Run it with: ngspice -b FILE",
        "",
        f".subckt match {pins} ref",
        *network,
        ".ends match",
        "",
        *ends,
        f"Xmatch {pins} 0 match",
        "* The circuit is linear, and may have no path for direct current",
        ".option noopac",
        "",
        ".control",
        *bench.analysis(cards, orders),
        "quit",
        ".endc",
        ".end",
    ]
    return "".join(f"{line if isinstance(line, str) else line.line()}\n" for line in lines)
