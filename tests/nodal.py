"""A plain nodal simulator, which owes nothing to tbatch but the library's table.

It builds a whole board from the words of each row's ladder, with pads, vias, traces and any devices between the rows,
and solves it at once.
"""

import re
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from tests.ladder_reference import library, library_impedance

GROUND = 0
PREFIXES = {"": 1, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
LINK_OHM = 1e-7


@dataclass
class Copper:
    via: float = 0.0
    pad: float = 0.0
    trace_mm: float = 0.0
    feeds_mm: tuple = (0.0, 0.0)
    er_eff: float = 3.0
    z_trace: float = 50.0
    db_per_mm: float = 0.0
    """At 1 GHz."""


@dataclass
class Netlist:
    freq: np.ndarray
    stamps: list = field(default_factory=list)
    nodes: count = field(default_factory=lambda: count(1))
    parts: list = field(default_factory=list)
    """Each fitted part's text, nodes and impedance, in the order written."""

    def node(self):
        return next(self.nodes)

    def multiport(self, nodes, y):
        self.stamps.append((nodes, np.broadcast_to(y, (len(self.freq), len(nodes), len(nodes)))))

    def admittance(self, one, other, y):
        self.multiport((one, other), np.multiply.outer(y * np.ones(len(self.freq)), [[1, -1], [-1, 1]]))

    def device(self, nodes, s):
        unit = np.eye(len(nodes))
        self.multiport(nodes, np.linalg.solve(unit + s, unit - s) / 50)

    def line(self, start, mm, copper, z_ohm=None):
        """Returns the node at the far end."""
        if not mm:
            return start
        end, angle = self.node(), 2j * np.pi * self.freq * mm / 1e3 * copper.er_eff**0.5 / 299_792_458
        angle = angle + copper.db_per_mm * mm * np.sqrt(self.freq / 1e9) * np.log(10) / 20
        own, across = 1 / np.tanh(angle), -1 / np.sinh(angle)
        self.multiport((start, end), np.moveaxis([[own, across], [across, own]], -1, 0) / (z_ohm or copper.z_trace))
        return end

    def pad(self, node, copper, pads):
        self.admittance(node, GROUND, 2j * np.pi * self.freq * copper.pad * pads)

    def part(self, term, one, other, impedance):
        z = impedance(term, self.freq)
        self.admittance(one, other, 1 / z)
        self.parts.append((term, one, other, z))

    def ladder(self, text, start, copper, impedance):
        """Adds a built ladder with its feeds, and returns the node at its load end."""
        node = self.line(start, copper.feeds_mm[0], copper)
        for at, word in enumerate([] if text == "through" else text.split()):
            node = self.line(node, copper.trace_mm if at else 0, copper)
            node = self.track(word, node, copper) if word[1] in "TOS" else self.arm(word, node, copper, impedance)
        return self.line(node, copper.feeds_mm[1], copper)

    def pair_ladder(self, text, balanced, copper, impedance):
        """Adds a ladder with a balanced end, and returns the nodes at its source end and those at its load end."""
        before, *rest = re.split(r"[\[|\]]", text)
        starts = [self.node() for _ in range(1 + (balanced != "load"))]
        nodes = self.words(before, [self.line(each, copper.feeds_mm[0], copper) for each in starts], copper, impedance)
        if rest:
            nodes = [self.line(each, copper.trace_mm if before.strip() else 0, copper) for each in nodes]
            nodes = self.legs(rest[:2], nodes, copper, impedance)
            nodes = [self.line(each, copper.trace_mm if rest[2].strip() else 0, copper) for each in nodes]
            nodes = self.words(rest[2], nodes, copper, impedance)
        return starts, [self.line(each, copper.feeds_mm[1], copper) for each in nodes]

    def words(self, text, nodes, copper, impedance):
        """Adds positions to one conductor or to both, and returns the nodes after them."""
        for at, word in enumerate(text.split()):
            nodes = [self.line(each, copper.trace_mm if at else 0, copper) for each in nodes]
            if word[0] == "x":
                terms = word[1:].strip("()").split("//")
                for each in nodes:
                    self.pad(each, copper, len(terms))
                for term in (term for term in terms if term[2:] != "0"):
                    self.part(term, *nodes, impedance)
            else:
                nodes = [self.ladder(word, each, replace(copper, feeds_mm=(0, 0)), impedance) for each in nodes]
        return nodes

    def legs(self, texts, nodes, copper, impedance):
        """Adds two legs after a pair's nodes or after a single one, and returns the nodes on their other side."""
        join, pins = self.node() if nodes[1:] else nodes[0], []
        for at, text in enumerate(texts):
            start = nodes[at] if nodes[1:] else self.node()
            (end,) = self.words(text, [start], copper, impedance)
            pins.append(end)
            if any(word[0] == "s" for word in text.split()):
                self.admittance(end if nodes[1:] else start, join, 1 / LINK_OHM)
        return [join] if nodes[1:] else pins

    def termination(self, nodes, z, z_common):
        """Adds an impedance from one node to ground, or between two, with their common mode."""
        if nodes[1:]:
            self.admittance(*nodes, 1 / z)
            self.multiport(nodes, np.multiply.outer(1 / (4 * z_common) * np.ones(len(self.freq)), np.ones((2, 2))))
        else:
            self.admittance(nodes[0], GROUND, 1 / z)

    def track(self, word, node, copper):
        """Adds a line or a stub, and returns the node at which the ladder goes on."""
        length, _, z_ohm = word[3:].partition("@")
        end = self.line(node, 0 if length == "0" else 1000 * in_si(length), copper, z_ohm and in_si(z_ohm))
        if word[1] == "S" and end != node:
            self.admittance(end, self.via(copper), 1 / LINK_OHM)
        return end if word[1] == "T" else node

    def arm(self, word, start, copper, impedance):
        """Adds one part, or groups of parts side by side that follow each other. Returns the same as ``track``."""
        groups = [each.split("//") for each in re.split(r"\+(?=[LCR]=)", word[2:-1] if word[1] == "(" else word[1:])]
        is_series, node = word[0] == "s", start
        for at, terms in enumerate(groups):
            node = self.line(node, copper.trace_mm if at else 0, copper)
            self.pad(node, copper, len(terms))
            if not is_series and all(term[2:] == "0" for each in groups for term in each):
                break
            fitted, is_grounded = [term for term in terms if term[2:] != "0"], not is_series and terms is groups[-1]
            before, node = node, self.node() if fitted else self.line(node, copper.trace_mm, copper)
            for term in fitted:
                self.part(term, before, node, impedance)
            if is_grounded:
                self.admittance(node, self.via(copper), 1 / LINK_OHM)
            else:
                self.pad(node, copper, len(terms))
        return node if is_series else start

    def via(self, copper):
        """Returns a node that is grounded through a via."""
        if not copper.via:
            return GROUND
        top = self.node()
        self.admittance(top, GROUND, 1 / (2j * np.pi * self.freq * copper.via))
        return top

    def volts(self, driven, amps=1.0):
        """Every node's voltage, nodes by frequencies, with these currents into one node or several."""
        size = self.node()
        matrix, current = np.zeros((len(self.freq), size, size), complex), np.zeros((len(self.freq), size), complex)
        for nodes, y in self.stamps:
            for row, column in np.ndindex(y.shape[1:]):
                matrix[:, nodes[row], nodes[column]] += y[:, row, column]
        matrix += 1e-15 * np.eye(size)
        current[:, driven] = amps
        return np.pad(np.linalg.solve(matrix[:, 1:, 1:], current[:, 1:, None])[..., 0].T, ((1, 0), (0, 0)))


def in_si(text):
    digits, prefix = re.fullmatch(r"([\d.e+-]+) ?([kmunp]?)(?:H|F|Ω|ohm|m)", text).groups()
    return float(digits) * PREFIXES[prefix]


def part_model(freq0=1.0, q_l=np.inf, q_c=np.inf):
    """The impedance of a term such as ``L=4.7nH``, or of one with a number of the library."""

    def impedance(term, freq):
        kind, text = term[0], term[2:].strip('"')
        if text in library():
            return library_impedance(text, freq)
        value, omega, omega0 = in_si(text), 2 * np.pi * freq, 2 * np.pi * freq0
        if kind == "R":
            return value + 0 * omega
        if kind == "L":
            return omega0 * value / q_l + 1j * omega * value
        return 1 / (omega0 * value * q_c) + 1 / (1j * omega * value)

    return impedance


def return_loss_db(volts, z_source):
    """From the voltage across a source that is driven by one ampere beside it."""
    z_in = 1 / (1 / volts - 1 / z_source)
    return -20 * np.log10(np.abs((z_in - np.conj(z_source)) / (z_in + z_source)))
