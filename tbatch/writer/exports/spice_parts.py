"""Each model of a part as SPICE cards."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.units import KINDS
from tbatch.parts.fits import RESONANCES, fits
from tbatch.parts.model import Curve, immittance, shunt_arms

_NEGLIGIBLE_OHM = 1e-6


class Card(NamedTuple):
    name: str
    nodes: str
    values: Array
    """At each frequency that the bench tries. The first is freq."""

    def line(self) -> str:
        return f"{self.name} {self.nodes} {self.values[0]:.12g}"


def in_series(name: str, start: str, end: str, values: dict[str, Array]) -> list[Card]:
    used = {letter: each for letter, each in values.items() if each.any()}
    nodes = [start, *(f"{name}_{step}" for step in range(1, len(used))), end]
    return [
        Card(f"{letter}{name}", f"{nodes[at]} {nodes[at + 1]}", each) for at, (letter, each) in enumerate(used.items())
    ]


def equivalent(z: Array, freq_hz: Array) -> dict[str, Array]:
    """Series R, L and C that have this impedance at each frequency."""
    omega = 2 * math.pi * freq_hz
    values = {"R": np.where(np.abs(z.real) > _NEGLIGIBLE_OHM, z.real, _NEGLIGIBLE_OHM)}
    has_both = ((z.imag > 0).any() and (z.imag <= 0).any()) or ((z.imag < 0).any() and (z.imag >= 0).any())
    spare_ohm = 1.0 if has_both else 0.0  # neither element can vanish, so the two cancel by this much
    if has_both or (z.imag > 0).all():
        values["L"] = (np.maximum(z.imag, 0) + spare_ohm) / omega
    if has_both or (z.imag < 0).all():
        values["C"] = 1 / (omega * (np.maximum(-z.imag, 0) + spare_ohm))
    return values


def part_cards(
    name: str, part: Array, nodes: tuple[str, str], freq_hz: Array, curves: Mapping[int, Curve]
) -> Iterator[str | Card]:
    is_capacitor, same = KINDS[part["kind"]] == "capacitor", np.ones(len(freq_hz))
    if part["item"] in curves:
        yield "* The equivalent of its S-parameters, which is right at one frequency only"
        w = immittance(part, freq_hz, 0.0, curves)
        yield from in_series(f"_{name}", *nodes, equivalent(1 / w if is_capacitor else w, freq_hz))
    elif part["fit"]:
        yield "* Its skin effect is that at freq, and grows as the root of frequency"
        fit = {coefficient: each[part["fit"]] * same for coefficient, each in fits().items()}
        yield from (_fitted_capacitor if is_capacitor else _fitted_inductor)(name, fit, nodes, freq_hz)
    elif is_capacitor:
        values = {"C": part["value"] * same, "R": part["esr_ohm"] * same, "L": part["parasitic"] * same}
        yield from in_series(f"_{name}", *nodes, values)
    else:
        if part["skin_ohm"]:
            yield "* Its resistance is that at freq, and grows as the root of frequency"
        r_ohm = part["series_ohm"] + part["skin_ohm"] * np.sqrt(freq_hz / 1e9)
        yield from in_series(f"_{name}", *nodes, {"L": part["value"] * same, "R": r_ohm})
        yield from in_series(f"_{name}", *nodes, {"C": part["parasitic"] * same})
    for end, (node, y) in enumerate(zip(nodes, shunt_arms(part, freq_hz, curves) or (), strict=False), 1):
        yield from in_series(f"_{name}_arm{end}", node, "ref", {"C": y.imag / (2 * np.pi * freq_hz)})
        if y.real.any():
            yield Card(f"R_{name}_arm{end}", f"{node} ref", 1 / np.where(y.real == 0, 1e-15, y.real))


def _fitted_inductor(name: str, fit: dict[str, Array], nodes: tuple[str, str], freq_hz: Array) -> Iterator[Card]:
    skin_ohm = fit["k_ohm"] * np.sqrt(freq_hz / 1e9)
    winding = {"L": fit["l_nh"] * 1e-9 + skin_ohm / (2 * np.pi * freq_hz), "R": fit["r0_ohm"] + skin_ohm}
    yield from in_series(f"_{name}", *nodes, winding)
    if fit["cp_pf"].any():
        yield from in_series(f"_{name}p", *nodes, {"C": fit["cp_pf"] * 1e-12, "R": fit["rc_ohm"]})
    if fit["gp_ms"].any():
        yield Card(f"R_{name}g", " ".join(nodes), 1000 / fit["gp_ms"])


def _fitted_capacitor(name: str, fit: dict[str, Array], nodes: tuple[str, str], freq_hz: Array) -> Iterator[Card]:
    node = nodes[0]
    for at in (at for at in RESONANCES if fit[f"r{at}_ohm"].any()):
        r_ohm, q, omega = fit[f"r{at}_ohm"], fit[f"q{at}"], 2e9 * np.pi * fit[f"f{at}_ghz"]
        for letter, values in {"R": r_ohm, "L": r_ohm / (q * omega), "C": q / (r_ohm * omega)}.items():
            yield Card(f"{letter}_{name}t{at}", f"{node} {name}t{at}", values)
        node = f"{name}t{at}"
    r_ohm = fit["r0_ohm"] + fit["k_ohm"] * np.sqrt(freq_hz / 1e9)
    yield from in_series(f"_{name}", node, nodes[1], {"C": fit["c_pf"] * 1e-12, "R": r_ohm, "L": fit["esl_nh"] * 1e-9})
