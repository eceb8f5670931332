"""One port's way through the method, with its numbers."""

import math
from collections.abc import Iterator
from difflib import get_close_matches

import numpy as np

from tbatch.bom.lines import describe
from tbatch.circuit.batch import Batch
from tbatch.circuit.figures import assess, yield_pct
from tbatch.model.arrays import Entry
from tbatch.model.ladder import (
    AT_LOAD,
    AT_SOURCE,
    BALUN_ENDS,
    CHUNG_LADDERS,
    CONNECTIONS,
    EITHER_OF,
    HIGH_PI,
    HIGH_T,
    IN_SERIES,
    PI,
    TOPOLOGIES,
    T,
    ladder_text,
)
from tbatch.model.part import NO_ITEM, widened
from tbatch.model.port import ENDS
from tbatch.model.problems import TbatchError
from tbatch.model.requirements import HARMONIC_LOADS, rejections_asked_by
from tbatch.model.termination import Measured, Optimum
from tbatch.model.units import UNIT, listed, ohms, quantity
from tbatch.rounds.design import Design
from tbatch.solver import chung
from tbatch.solver.ideal import Q0_SLACK, as_t, as_values, ideal_designs, rounded, three_parts
from tbatch.solver.solve import runners_up
from tbatch.validator.spec.columns import Q0_MEANING
from tbatch.verdict.outcome import MISS, OK, STATUSES, BuiltChain, Outcome, empty_texts, part_name, values_text
from tbatch.verdict.rejections import floor_setter
from tbatch.verdict.shortfalls import joined, shortfalls
from tbatch.verdict.yields import yield_text
from tbatch.writer.figures import (
    amplifier_lines,
    asked_text,
    board_text,
    common_mode_text,
    dc_text,
    spec_figures,
)
from tbatch.writer.summary import aligned

_RUNNERS_UP = 4


def find_port(names: list[str], wanted: str) -> int:
    if wanted in names:
        return names.index(wanted)
    if len(alike := [at for at, name in enumerate(names) if name.casefold() == wanted.strip().casefold()]) == 1:
        return alike[0]
    close = get_close_matches(wanted, names, n=3)
    hint = f"Did you mean {listed(close)}?" if close else f"The ports are {listed(names)}."
    raise TbatchError(f"No port is named '{wanted}'. {hint}")


def explanation(design: Design, index: int) -> Iterator[str]:
    outcome = design.outcome
    status = outcome.status[index]
    yield f"{outcome.spec.names[index]} (row {outcome.spec.table.row_numbers[index]} of the spec): {STATUSES[status]}"
    steps = _steps(design, index) if outcome.spec.solvable[index] else iter(())
    number = 0
    for number, (title, lines) in enumerate(steps, 1):
        yield from ("", f"{number}. {title}", *(f"   {line}" for line in lines))
    if status not in (OK, MISS):
        yield from ("", "The method stops here." if number else "The method cannot start: the row is unreadable.")
    for problem in design.faults_by_row.get(index, []):
        yield from ("", f"{problem.severity} ({problem.reason}): {problem.message}")


def _steps(design: Design, index: int) -> Iterator[tuple[str, list[str]]]:
    outcome = design.outcome
    amplifier = next((each for each in outcome.amplifiers if index in each.figures.chain.rows), None)
    if amplifier or outcome.batch.pair_ends[index] in BALUN_ENDS:  # Chung's equations say nothing of these
        yield "Terminations", list(_terminations(outcome, index))
    else:
        yield from _chung_steps(outcome, index)
    if outcome.status[index] in (OK, MISS):
        yield "Parts", list(_parts(outcome, index))
        yield "As built" if outcome.status[index] == OK else "The near set", list(_built(design, index))
    if amplifier:
        yield "The amplifier", list(_amplifier(outcome, amplifier))
    lost = yield_text(outcome, index)
    if lost and not any(lost in problem.message for problem in design.faults_by_row.get(index, [])):
        yield "Yield", [f"{outcome.yield_pct[index]:g} % of builds meet every spec.", lost]


def _amplifier(outcome: Outcome, built: BuiltChain) -> Iterator[str]:
    yield f"Source to load, its rows are {listed([outcome.spec.names[row] for row in built.figures.chain.named_rows])}."
    yield from aligned(amplifier_lines(built))
    at = quantity(built.figures.mu_freq_hz, "Hz", 4)
    yield f"Each figure is the worst in the band, but μ is the least anywhere in the files. That is at {at}."


def _chung_steps(outcome: Outcome, index: int) -> Iterator[tuple[str, list[str]]]:
    batch, ideal, is_own = outcome.batch.row(index), outcome.ideal[index], outcome.batch.has_ideal[index]
    if not is_own:  # any other ladder starts from Chung's T, as a reference
        batch = batch.changed(topology=T)
        ideal = ideal_designs(batch)[0]
    port, note = batch.ports[0], "" if is_own else ", for Chung's T as a reference"
    source, load = (end[0] for end in as_t(batch, batch.ends(batch.ports["freq_hz"])))
    yield "Terminations", [*_terminations(outcome, index), *_as_a_t(outcome, index, source, load)]
    yield f"The floor on Q0, the {Q0_MEANING}{note}", list(_floor(batch, ideal, source.real / load.real))
    if np.fmin(port["q0"], port["q0_max"]) >= ideal["q0_min"] - Q0_SLACK:
        yield f"Q0 for the rejection{note}", list(_q0(port, ideal))
    if ideal["feasible"]:
        yield f"The ideal network{note}", list(_ideal_network(batch, ideal, source, load))


def _terminations(outcome: Outcome, index: int) -> Iterator[str]:
    port = outcome.batch.ports[index]
    yield f"At {quantity(port['freq_hz'], 'Hz')}:"
    for end, bit in zip(ENDS, (AT_SOURCE, AT_LOAD), strict=True):
        z = port[f"z_{end}"]
        model = "" if not z.imag else f", its reactance a series {'inductor' if z.imag > 0 else 'capacitor'}"
        if outcome.spec.column_of(index, end).endswith("_opt"):
            model += f" (the conjugate of z_{end}_opt)"
        origin = model
        for termination, _ in outcome.batch.row(index).sharing(end):
            origin = ", from its Touchstone file" if isinstance(termination, Measured) else ", from its circuit"
            if isinstance(termination, Optimum):
                origin = f", the conjugate of the table in z_{end}_opt"
        if end == "source" and port["is_source_as_fitted"]:
            origin = ", the conjugate of what fitted_values presents to it"
        if end == "load" and index in outcome.spec.measured_through:
            origin += f", behind {ladder_text(outcome.spec.measured_through[index])}"
        yield f"{end:6} {ohms(z)}{' differential' if outcome.batch.pair_ends[index] & bit else ''}{origin}"
    if common := common_mode_text(outcome, index):
        yield common
    if board := board_text(outcome, index):
        yield f"The board: {board}."


def _as_a_t(outcome: Outcome, index: int, source: complex, load: complex) -> Iterator[str]:
    port = outcome.batch.ports[index]
    if outcome.spec.ports["topology"][index] in EITHER_OF:
        yield f"Both topologies were tried, and the {TOPOLOGIES[port['topology']]} is the better."
    if port["topology"] in (HIGH_T, HIGH_PI):
        yield "A high-pass network is the low-pass one with the sign of every reactance turned."
    if is_pi := port["topology"] in (PI, HIGH_PI):
        yield f"A Pi is the T's dual, so it works on admittances: {source * 1e3:.5g} mS and {load * 1e3:.5g} mS."
    yield f"k = {'G1/G2' if is_pi else 'R1/R2'} = {source.real / load.real:.5g}"


def _floor(batch: Batch, ideal: Entry, k: float) -> Iterator[str]:
    yield f"Eq. 9, from k alone: {chung.resistive_q0_floor(np.array(k)):.4g}"
    end = floor_setter(batch, 0)
    cause = f"absorbing the {end}'s reactance sets it" if end else "k sets it"
    yield f"q0_min = {ideal['q0_min']:.4g}: {cause}."


def _q0(port: Entry, ideal: Entry) -> Iterator[str]:
    asked = [(each.order, port[each.column]) for each in rejections_asked_by(port)]
    for order, asked_db in asked:
        yield f"{asked_db:g} dB at {order}f: Eq. 17 estimates Q0 {chung.estimated_q0(order, asked_db):.4g}"
    if not asked:
        yield "No rejection is asked, so the floor will do."
    elif math.isfinite(ideal["q0_needed"]):
        yield f"The exact circuit needs Q0 {ideal['q0_needed']:.4g}. q0_max is {port['q0_max']:g}."
    else:
        yield "No Q0 gives that on the exact circuit."
    if not math.isnan(port["q0"]):
        yield f"The row fixes q0 at {port['q0']:g}."


def _ideal_network(batch: Batch, ideal: Entry, source: complex, load: complex) -> Iterator[str]:
    q0, shape = np.maximum(ideal["q0"], ideal["q0_min"]), CHUNG_LADDERS[batch.ports["topology"][0]]
    q1, q2 = chung.section_qs(np.array(source.real / load.real), q0)
    yield f"Q0 = {q0:.4g}, Q1 = {abs(q1):.4g}, Q2 = {abs(q2):.4g} (Eq. 10)"
    before = as_values(batch, np.array(chung.elements(np.array([source.real]), np.array([load.real]), q0)))[0]
    rows = [["", *(f"{CONNECTIONS[each.connection]} {each.letter}" for each in shape)]]
    for title, values in (("before absorption (Eq. 11)", before), ("after absorption", ideal["values"])):
        rows.append([title, *(quantity(v, UNIT[each.usual_kind], 4) for v, each in zip(values, shape, strict=True))])
    if batch.pair_ends[0]:
        yield "On a pair, each leg takes half of a series reactance, and the shunt part lies across the two."
        rows.append(["", *("each leg" if each.connection == IN_SERIES else "across" for each in shape)])
    yield from aligned(rows)


def _parts(outcome: Outcome, index: int) -> Iterator[str]:
    yield f"The ladder is {ladder_text(outcome.shapes[index])}."
    if len(shared := outcome.network_rows(index)) > 1:
        yield f"Its parts also serve {listed([outcome.spec.names[row] for row in shared if row != index])}."
    if outcome.in_amplifier[index]:  # a set that is better for this row alone may be worse for the whole
        yield "Its parts were chosen together with those of the amplifier's other networks."
    else:
        yield from _best_sets(outcome, index)
    if outcome.gave_up[index]:
        yield "The search was not complete, so a better set may exist."


def _best_sets(outcome: Outcome, index: int) -> Iterator[str]:
    batch, chosen, shared = (
        outcome.batch.row(index),
        outcome.networks[[index]],
        outcome.network_rows(index),
    )
    is_ok = outcome.status[index] == OK
    others = chosen[:0]
    if is_ok and chosen["value"].any():
        others = runners_up(outcome.batch.take(shared), outcome.networks[shared], _RUNNERS_UP)
        others = batch.take(np.zeros(len(others), int)).refitted(others)
    plain = chosen[:0]
    if outcome.ideal["feasible"][index] and len(outcome.shapes[index]) == 3:
        plain = widened(rounded(batch, three_parts(batch, outcome.ideal["values"][[index]])), batch.width)
    networks = np.concatenate([plain, chosen, others])
    trials = batch.take(np.zeros(len(networks), int))
    figures, yields = assess(trials, networks), yield_pct(trials, networks)
    titles = ["plain rounding"] * len(plain) + ["chosen" if is_ok else "near set"] + ["next"] * len(others)
    shape, refs = outcome.shapes[index], outcome.refs[index]
    names = ", ".join(part_name(shape, at, refs) for at in range(len(shape)))
    rows = [["", names, "margin", "corner margin", "corner loss", "yield"]]
    for title, parts, each, pct in zip(titles, batch.stock.identify(networks), figures, yields, strict=True):
        levels = (f"{each[name]:.2f} dB" for name in ("margin_db", "corner_margin_db", "corner_loss_db"))
        rows.append([title, values_text(parts), *levels, f"{pct:.1f} %"])
    yield from aligned(rows)
    if len(plain) and (short := shortfalls(batch, 0, networks[0], figures[0], refs)):
        yield f"Plain rounding fails: it gives {joined(short)}."
    penalty = f", with {each_db:g} dB added for each part" if (each_db := batch.ports["part_penalty_db"][0]) else ""
    if math.isnan(least_pct := np.fmax.reduce(outcome.batch.ports["yield_min_pct"][shared])):
        yield f"The rule: meet the spec; then the best corner margin, up to 0 dB; then the least corner loss{penalty}."
    else:
        yield f"The rule: meet the spec with a yield of {least_pct:g} %; then the fewest parts; then the least loss."


def _built(design: Design, index: int) -> Iterator[str]:
    outcome = design.outcome
    port, figures, stock = outcome.batch.ports[index], outcome.figures[index], outcome.batch.stock
    shape, parts, refs = outcome.shapes[index], outcome.parts[index], outcome.refs[index]
    yield from aligned(
        [
            part_name(shape, at, refs) + (" (each leg)" if shape[at].copies > 1 else ""),
            describe(part) if part else empty,
            stock.entry(part.item).mpn if part and part.item != NO_ITEM else "",
        ]
        for at, (part, empty) in enumerate(zip(parts, empty_texts(shape, parts, refs), strict=True))
    )
    rows = [
        [name[0].lower() + name[1:], f"{built:.2f} dB", asked_text(asked)]
        for name, asked, built, _ in spec_figures(outcome, index)
    ]
    yield from aligned([*rows, ["Q0" if port["holds_q0"] else "Q", f"{figures['q0']:.4g}", ""]])
    at_dc = dc_text(outcome.networks[index], outcome.batch.pair_ends[index], refs)
    yield f"The source sees {ohms(figures['z_in'])}. {at_dc}"
    for harmonic, z in zip(HARMONIC_LOADS, figures["z_in_harmonics"], strict=True):
        if harmonic.applies(port) and not np.isnan(z):
            yield f"At {harmonic.order}f it sees {ohms(z)}, where {harmonic.column} is {harmonic.cell(port)}."
    if not math.isnan(fitted_db := outcome.fitted_margin_db[index]):
        yield f"The fitted values have a margin of {fitted_db:.2f} dB."
