"""A built network as a SPICE subcircuit, with an ngspice bench that prints the reported figures.

The subcircuit is plain R, L, C and lines with their values at ``freq``, so any simulator takes it. The
bench sets whatever varies with frequency again before each carrier and harmonic.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tbatch.circuit.batch import Batch
from tbatch.circuit.blocks import Block, Branch, Line, Part, PartsInParallel, PartsInSeries, Series, Shunt, chain_matrix
from tbatch.circuit.board import feed
from tbatch.circuit.scan import judged_points
from tbatch.model.arms import Arm, C, L, Par, R, Ser, Y, in_series, j_omega_of
from tbatch.model.arrays import Complexes, Floats
from tbatch.model.ladder import positions_of, slot_names
from tbatch.model.part import NO_ITEM, Networks, is_line
from tbatch.model.port import ENDS, TYPED
from tbatch.model.requirements import highest_harmonic, shown_for
from tbatch.parts.model import equivalent_circuit
from tbatch.verdict.outcome import Outcome
from tbatch.writer.exports.touchstone import heading
from tbatch.writer.summary import one_line

_NEGLIGIBLE_OHM = 1e-6
_GROUND = "ref"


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

    def blocks(self, blocks: Sequence[Block], start: str) -> str:
        """Add a cascade that begins at this node, and return the node where it ends."""
        for block in blocks:
            if isinstance(block, Shunt):
                if not self._is_left_out(block.arm, in_shunt=True):
                    self.arm(block.arm, start, _GROUND)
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
        self.lines.append(
            f"{name} {start} {_GROUND} {end} {_GROUND} Z0={line.z_ohm.item():.12g} TD={line.delay_s.item():.12g}"
        )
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
                far = self.blocks(arm.blocks, start)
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
        """Say whether an arm has slots and none is fitted. In shunt, a via goes with the parts above it."""
        if isinstance(arm, Part | Branch):
            return not arm.is_fitted.any()
        if isinstance(arm, PartsInSeries | PartsInParallel):
            return all(self._is_left_out(each, in_shunt=False) for each in arm.arms)
        return in_shunt and isinstance(arm, Ser) and self._is_left_out(arm.arms[0], in_shunt=False)

    def _card(self, letter: str, name: str, start: str, end: str, values: Floats) -> None:
        self.lines.append(
            Card(self._unique(f"{letter}_{name}"), f"{start} {end}", np.broadcast_to(values, self.freq_hz.shape))
        )

    def _unique(self, stem: str) -> str:
        self._counts[stem] += 1
        return stem if self._counts[stem] == 1 and len(stem) > 1 else f"{stem}_{self._counts[stem]}"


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


def _network(batch: Batch, network: Networks, refs: tuple[str, ...], freq_hz: Floats) -> list[str | Card]:
    circuit, stock = batch.circuit(network[None]), batch.stock
    parts = [network[at, ...] for at in range(len(circuit.ladder))]
    deck = _Deck(
        freq_hz,
        [
            equivalent_circuit(part, freq_hz, stock.curves) if part["value"] and not is_line(part) else None
            for part in parts
        ],
    )
    node, names = deck.blocks(feed(circuit.board, "source"), "in"), slot_names(circuit.ladder)
    for position, blocks in zip(positions_of(circuit.ladder), circuit.positions(freq_hz), strict=True):
        for at in position.slots:
            mpn = one_line(stock.entry(int(parts[at]["item"])).mpn) if parts[at]["item"] != NO_ITEM else ""
            deck.lines.append(
                " ".join(filter(None, ("*", names[at], refs[at], mpn, "" if parts[at]["value"] else "is left out")))
            )
        deck.name = "_".join(names[at] for at in position.slots)
        node = deck.blocks(blocks, node)
    node = deck.blocks(feed(circuit.board, "load"), node)
    if any(isinstance(each, Card) and np.ptp(each.values) for each in deck.lines):
        deck.lines.insert(0, "* Skin effect and measured data are given as they are at freq. The bench alters them")
    return [*deck.lines, f"V_out {node} out 0"]


def _ends(batch: Batch, freq_hz: Floats) -> list[str | Card]:
    # No line is shorter than none, so a negative feed is taken off its termination.
    board, deck = batch.ports["board"], _Deck(freq_hz)
    shortened = batch.changed(**{name: np.minimum(board[name], 0) for name in ("feed_source_s", "feed_load_s")})
    for end, z, nodes in zip(ENDS, shortened.ends(freq_hz[:, None]), (("drive", "in"), ("out", "sense")), strict=True):
        if batch.ports[f"termination_{end}"][0] != TYPED or board[f"feed_{end}_s"][0] < 0:
            deck.lines.append(f"* The {end} is given as its series equivalent, which is right at one frequency only")
        deck.name = end
        deck.arm(_series_equivalent(z[:, 0], freq_hz), *nodes)
    return deck.lines


def _analysis(cards: dict[str, Card], freq_hz: Floats, orders: int) -> Iterator[str]:
    """Yield the bench's commands for each carrier and then its harmonics.

    A figure is carried on as the worst so far, and printed at the last carrier.
    """
    r_source, r_load = cards["R_source"].values, cards["R_load"].values
    for at, hz in enumerate(freq_hz.tolist()):
        for name, card in cards.items():
            if at and not math.isclose(card.values[at], card.values[at - 1], rel_tol=1e-10):
                yield f"alter {name.lower()} = {card.values[at]:.12g}"
        yield f"ac lin 1 {hz!r} {hz!r}"
        yield f"let gain = 4 * {r_source[at]:.12g} * {r_load[at]:.12g} * mag(i(vsense))^2"
        if not at:
            yield f"let return_loss_db = -20 * log10(max(mag(1 + 2 * {r_source[0]:.12g} * i(vdrive)), 1e-5))"
            yield "print return_loss_db"
        name, figure, worst = "insertion_loss_db", "-10 * log10(gain)", "max"
        if above := at % orders:
            name, figure, worst = f"h{above + 1}_db", f"10 * log10(ac{at - above + 1}.gain / gain)", "min"
        yield f"let {name} = " + (f"{worst}(ac{at - orders + 1}.{name}, {figure})" if at >= orders else figure)
        if at >= len(freq_hz) - orders:
            yield f"print {name}"


def netlist(outcome: Outcome, refs: tuple[str, ...], index: int) -> str:
    batch = outcome.batch.row(index)
    orders = highest_harmonic(batch.ports[0])
    freq_hz = np.outer(
        list(
            dict.fromkeys(
                judged_points(batch, outcome.networks[[index]], shown_for(batch.ports)).carriers_hz[:, 0].tolist()
            )
        ),
        np.arange(1, orders + 1),
    ).ravel()
    network, ends = _network(batch, outcome.networks[index], refs, freq_hz), _ends(batch, freq_hz)
    cards = {f"{each.name[0]}.xmatch.{each.name}": each for each in network if isinstance(each, Card)}
    cards |= {each.name: each for each in ends if isinstance(each, Card)}
    lines = [
        *(f"* {line}" for line in heading(outcome, index)),
        "* Run it with: ngspice -b FILE",
        "",
        ".subckt match in out ref",
        *network,
        ".ends match",
        "",
        "Vdrive drive 0 dc 0 ac 1",
        *ends,
        "Xmatch in out 0 match",
        "Vsense sense 0 0",
        "* The circuit is linear, and may have no path for direct current",
        ".option noopac",
        "",
        ".control",
        *_analysis(cards, freq_hz, orders),
        "quit",
        ".endc",
        ".end",
    ]
    return "".join(f"{line if isinstance(line, str) else line.line()}\n" for line in lines)
