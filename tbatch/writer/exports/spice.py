"""A built network as a SPICE subcircuit, with an ngspice bench that prints the reported figures.

The subcircuit is plain R, L and C with their values at ``freq``, so any simulator takes it. The bench
sets whatever varies with frequency again before each harmonic.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.ladder import IN_SERIES, position_names
from tbatch.model.part import shapes_of
from tbatch.model.port import TYPED, highest_harmonic
from tbatch.model.units import Kind
from tbatch.parts.model import immittance
from tbatch.solver.batch import Batch
from tbatch.verdict.outcome import Outcome
from tbatch.writer.exports.touchstone import heading

_NEGLIGIBLE_OHM = 1e-6


class Element(NamedTuple):
    name: str
    nodes: str
    values: Array
    """At freq, then at each harmonic."""

    def line(self) -> str:
        return f"{self.name} {self.nodes} {self.values[0]:.12g}"


def _in_series(name: str, start: str, end: str, values: dict[str, Array]) -> list[Element]:
    used = {letter: each for letter, each in values.items() if each.any()}
    nodes = [start, *(f"{name}_{step}" for step in range(1, len(used))), end]
    return [
        Element(f"{letter}{name}", f"{nodes[at]} {nodes[at + 1]}", each)
        for at, (letter, each) in enumerate(used.items())
    ]


def _equivalent(z: Array, freq_hz: Array) -> dict[str, Array]:
    """Series R, L and C that have this impedance at each frequency."""
    omega = 2 * math.pi * freq_hz
    values = {"R": np.maximum(z.real, _NEGLIGIBLE_OHM)}
    has_both = ((z.imag > 0).any() and (z.imag <= 0).any()) or ((z.imag < 0).any() and (z.imag >= 0).any())
    spare_ohm = 1.0 if has_both else 0.0  # neither element can vanish, so the two cancel by this much
    if has_both or (z.imag > 0).all():
        values["L"] = (np.maximum(z.imag, 0) + spare_ohm) / omega
    if has_both or (z.imag < 0).all():
        values["C"] = 1 / (omega * (np.maximum(-z.imag, 0) + spare_ohm))
    return values


def _part(slot: str, kind: Kind, part: Array, nodes: tuple[str, str], freq_hz: Array) -> list[Element]:
    same = np.ones(len(freq_hz))
    if kind == "capacitor":
        values = {"C": part["value"] * same, "R": part["esr_ohm"] * same, "L": part["parasitic"] * same}
        return _in_series(f"_{slot}", *nodes, values)
    r_ohm = part["series_ohm"] + part["skin_ohm"] * np.sqrt(freq_hz / 1e9)
    across = [Element(f"C_{slot}", " ".join(nodes), part["parasitic"] * same)] if part["parasitic"] else []
    return _in_series(f"_{slot}", *nodes, {"L": part["value"] * same, "R": r_ohm}) + across


def _network(batch: Batch, network: Array, refs: tuple[str, ...], freq_hz: Array) -> Iterator[str | Element]:
    shape = shapes_of(network[None])[0]
    last_series = max(at for at, position in enumerate(shape) if position.connection == IN_SERIES)
    node = "in"
    for at, ((connection, kind), slot, ref) in enumerate(zip(shape, position_names(shape), refs, strict=True)):
        part, onward = network[at], "out" if at == last_series else f"n{at + 1}"
        nodes, node = ((node, onward), onward) if connection == IN_SERIES else ((node, "ref"), node)
        w = immittance(part, freq_hz, 0.0, batch.stock.curves)
        if not part["value"]:
            yield f"* {slot} is left out"
            if connection == IN_SERIES:
                yield f"V_{slot} {' '.join(nodes)} 0"
        elif part["item"] in batch.stock.curves:
            yield f"* {slot} {ref}: the series equivalent of its S-parameters, right at one frequency only"
            yield from _in_series(f"_{slot}", *nodes, _equivalent(w if kind == "inductor" else 1 / w, freq_hz))
        else:
            varies = ": its resistance is that at freq, and grows as the root of frequency" if part["skin_ohm"] else ""
            yield f"* {slot} {ref}".strip() + varies
            yield from _part(slot, kind, part, nodes, freq_hz)


def _ends(batch: Batch, freq_hz: Array) -> Iterator[str | Element]:
    for end, nodes in (("source", ("drive", "in")), ("load", ("out", "sense"))):
        if batch.ports[f"termination_{end}"][0] != TYPED:
            yield f"* The {end} is measured: this is its series equivalent, right at one frequency only"
        yield from _in_series(end, *nodes, _equivalent(batch.impedance(end, freq_hz[:, None])[:, 0], freq_hz))


def _analysis(elements: dict[str, Element], freq_hz: Array) -> Iterator[str]:
    r_source, r_load = elements["Rsource"].values, elements["Rload"].values
    for at, hz in enumerate(freq_hz.tolist()):
        for name, element in elements.items():
            if at and not math.isclose(element.values[at], element.values[at - 1], rel_tol=1e-10):
                yield f"alter {name.lower()} = {element.values[at]:.12g}"
        yield f"ac lin 1 {hz!r} {hz!r}"
        yield f"let gain = 4 * {r_source[at]:.12g} * {r_load[at]:.12g} * mag(i(vsense))^2"
        if at:
            yield from (f"let h{at + 1}_db = 10 * log10(ac1.gain / gain)", f"print h{at + 1}_db")
        else:
            yield f"let return_loss_db = -20 * log10(max(mag(1 + 2 * {r_source[0]:.12g} * i(vdrive)), 1e-5))"
            yield from ("let insertion_loss_db = -10 * log10(gain)", "print return_loss_db", "print insertion_loss_db")


def netlist(outcome: Outcome, refs: tuple[str, ...], index: int) -> str:
    batch = outcome.batch.take(np.array([index]))
    freq_hz = np.arange(1, highest_harmonic(batch.ports[0]) + 1) * batch.ports["freq_hz"][0]
    network, ends = list(_network(batch, outcome.networks[index], refs, freq_hz)), list(_ends(batch, freq_hz))
    elements = {f"{each.name[0]}.xmatch.{each.name}": each for each in network if isinstance(each, Element)}
    elements |= {each.name: each for each in ends if isinstance(each, Element)}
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
        *_analysis(elements, freq_hz),
        "quit",
        ".endc",
        ".end",
    ]
    return "".join(f"{line if isinstance(line, str) else line.line()}\n" for line in lines)
