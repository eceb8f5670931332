"""The Networks table: one line for each part or line of each ok channel. It is the hand-off to a schematic."""

import re
from collections.abc import Sequence
from itertools import chain

import numpy as np

from tbatch.bom.designators import legs_of
from tbatch.bom.lines import bought_parts
from tbatch.circuit.figures import simulated
from tbatch.circuit.limits import STRESS, Stresses, stresses
from tbatch.model.arrays import Floats, Indices, Rows, distinct
from tbatch.model.board import LIGHT_M_PER_S, has_layout
from tbatch.model.ladder import (
    ABSENT,
    AS_FEED,
    CONNECTIONS,
    FIRST,
    IN_SERIES,
    IN_SHUNT,
    PARALLEL,
    SINGLE,
    Ladder,
    link_slots,
    positions_of,
    word_pattern,
)
from tbatch.model.part import NO_ITEM, PartRecords, copies, is_kind, is_line
from tbatch.model.units import KINDS, LINK
from tbatch.reader.tables.grid import Cell
from tbatch.rounds.design import Design
from tbatch.validator.spec.checked import Spec
from tbatch.verdict.outcome import DO_NOT_FIT, OK, Outcome, Refs, part_name, value_text
from tbatch.writer.tables.fields import Field, OutputTable

NETWORK_HELP = {
    "network": "The network's name, or the port's.",
    "channel": "Where a network is on the board several times: the first port of this copy.",
    "position": "1 is at the source. The parts of one arm have the same, and so have the two on a pair.",
    "leg": "P or N, for a part on one conductor of a pair or in a balun's leg.",
    "connection": "series, shunt, feed, or across a pair.",
    "kind": "inductor, capacitor, resistor, line, open stub or shorted stub. With no part: link or open.",
    "value": "The nominal value.",
    "value_si": "The same, in henries, farads, ohms or metres.",
    "arm": "Where a position has several parts: how they are joined, such as L2//C4.",
    "line_ohm": "A line's impedance.",
    "ref": "The designator.",
    "mpn": "The part number, or the cell's name.",
    "note": "do not fit, for an open. trace, for a link that has no footprint.",
    "trace_mm": "With a board: the line that leads to the part from the source's side. With no layout, draw it so.",
    "z_trace_ohm": "That line's impedance.",
    "via_nh": "With a board: a shunt part's way to the ground plane.",
    "current_a": "With power: the most rms current through the part.",
    "voltage_v": "The most peak voltage across it.",
    "loss_w": "The most power that it dissipates.",
}


def channel_leads(outcome: Outcome) -> Rows:
    """Return the first row of each channel of each ok network."""
    ok = outcome.rows(OK)
    return np.asarray(ok[np.array(outcome.spec.channel_leads, int)[ok] == ok])


def channel_cell(spec: Spec, lead: int) -> str:
    return "" if spec.channel_names[lead] == spec.network_names[lead] else spec.names[lead]


def networks_table(design: Design) -> OutputTable:
    outcome = design.outcome
    leads, stock, is_on_chip = channel_leads(outcome), outcome.batch.stock, outcome.batch.is_on_chip
    networks = outcome.networks[leads]
    network, at = np.nonzero(networks["connection"] != ABSENT)
    counts = copies(networks[network, at])
    network, at = np.repeat(network, counts), np.repeat(at, counts)
    placed = networks[network, at]
    is_empty, is_copper = placed["value"] == 0, is_line(placed)
    is_link = np.zeros(networks.shape, bool)
    by_network = [outcome.parts[row] for row in leads.tolist()]
    for gap in np.unique(network[is_empty]).tolist():
        row = leads[gap]
        is_link[gap, : len(by_network[gap])] = link_slots(outcome.shapes[row], [bool(part) for part in by_network[gap]])
        if not is_on_chip[row]:
            bought = bought_parts(outcome, design.refs[row], row)
            by_network[gap] = tuple(own or link for own, link in zip(by_network[gap], bought, strict=True))
    is_series = is_link[network, at] | (is_copper & (placed["connection"] == IN_SERIES))
    # Equal parts are mostly one object, which is much quicker to tell than their equality.
    flat = list(chain.from_iterable(by_network))
    first, codes = distinct(np.fromiter(map(id, flat), int, len(flat)))
    parts = [flat[each] for each in first.tolist()]
    numbers = {part: stock.entry(part.item).mpn for part in parts if part and part.item != NO_ITEM}
    numbers |= {line.part: line.orderable("mpn") for line in design.bom.active if line.part}
    codes = np.repeat(codes, counts)
    has_link = np.array([part is not None for part in parts], bool)[codes]

    def named(names: Sequence[str], codes: Indices) -> list[Cell]:
        return list(np.array(names, object)[codes].tolist())

    kinds = (*KINDS, "open", LINK)
    texts: dict[str, Sequence[Cell]] = {
        "network": named(outcome.spec.network_names, leads[network]),
        "connection": named(CONNECTIONS, placed["connection"]),
        "kind": named(
            kinds, np.select([~is_empty, is_series], [placed["kind"], kinds.index(LINK)], kinds.index("open"))
        ),
        "value": named([value_text(part) if part else "" for part in parts], codes),
        "ref": [ref for row in leads.tolist() for refs in design.refs[row] for ref in refs],
        "mpn": named([numbers.get(part, "") if part else "" for part in parts], codes),
        "note": named(("", DO_NOT_FIT, "trace"), np.select([has_link, is_series, is_copper], [0, 2, 0], 1)),
    }
    fields = [
        *(Field(name, cells, NETWORK_HELP[name], "@") for name, cells in texts.items()),
        Field("position", np.cumsum(networks["joint"] == FIRST, axis=1)[network, at], NETWORK_HELP["position"], "0"),
        Field("value_si", np.where(is_empty, np.nan, placed["value"]), NETWORK_HELP["value_si"], "0.00E+00", 9),
    ]
    if any(channels := [channel_cell(outcome.spec, row) for row in leads.tolist()]):
        fields.append(Field("channel", named(channels, network), NETWORK_HELP["channel"], "@"))
    if (placed["side"] != SINGLE).any():
        legs = [leg for row in leads.tolist() for slot in outcome.shapes[row] for leg in legs_of(slot)]
        fields.append(Field("leg", legs, NETWORK_HELP["leg"], "@"))
    if (placed["joint"] != FIRST).any():
        arms = [text for row in leads.tolist() for text in _arm_texts(outcome.shapes[row], design.refs[row])]
        fields.append(Field("arm", arms, NETWORK_HELP["arm"], "@"))
    if is_copper.any():
        z_ohm = np.where(
            placed["z_ohm"] > 0, placed["z_ohm"], outcome.batch.ports["board"]["z_trace_ohm"][leads[network]]
        )
        fields.append(Field("line_ohm", np.where(is_copper, z_ohm, np.nan), NETWORK_HELP["line_ohm"], "General"))
    if has_layout(outcome.batch.ports["board"][leads]).any():
        copper = _copper(outcome, leads[network], at, placed)
        fields += [Field(name, cells, NETWORK_HELP[name], "0.00", 4) for name, cells in copper.items()]
    if not np.isnan(outcome.batch.ports["power_w"]).all():
        stress = _greatest_stress(outcome)[outcome.first_rows[leads][network], at]
        fields += [
            Field(name, np.where(has_link & ~is_copper, stress[name], np.nan), NETWORK_HELP[name], "0.0000")
            for name in STRESS.names or ()
        ]
    return OutputTable("Networks", sorted(fields, key=lambda each: list(NETWORK_HELP).index(each.name)), 2)


def _copper(outcome: Outcome, rows: Rows, slots: Indices, placed: PartRecords) -> dict[str, Floats]:
    """Return the copper at each of these parts: as its layout has it, or else as it was assumed."""
    board = outcome.batch.ports["board"][rows]
    delay = np.select(
        [slots == 0, placed["joint"] == PARALLEL], [np.maximum(board["feed_source_s"], 0), 0.0], board["trace_s"]
    )
    trace_m, z_ohm = delay * LIGHT_M_PER_S / np.sqrt(board["er_eff"]), board["z_trace_ohm"].copy()
    # Of parts in series within an arm, only the last ends on ground.
    joints = np.pad(outcome.networks["joint"], ((0, 0), (0, 1)))[rows, slots + 1]
    is_grounded = np.isin(placed["connection"], (IN_SHUNT, AS_FEED)) & np.isin(joints, (FIRST, PARALLEL))
    via_h = np.where(is_grounded & ~is_kind(placed, "open stub"), board["via_h"], np.nan)
    for row in np.unique(rows[board["layout"] > 0]).tolist():
        layout, own = outcome.batch.layout_of(row), rows == row
        assert layout
        tracks = [mount.line if mount.joint == FIRST else mount.stub for mount in layout.mounts]
        trace_m[own], z_ohm[own] = [each.length_m for each in tracks], [each.z_ohm for each in tracks]
        via_h[own] = [mount.via_h or np.nan for mount in layout.mounts]
    columns = {"trace_mm": trace_m * 1e3, "z_trace_ohm": np.where(trace_m > 0, z_ohm, np.nan), "via_nh": via_h * 1e9}
    return {name: np.where(has_layout(board), np.round(cells, 3), np.nan) for name, cells in columns.items()}


def _arm_texts(shape: Ladder, refs: Refs) -> list[str]:
    """Return each part's arm, written with its parts' names; empty for a part that is alone in its position."""
    words = re.findall(r"[^\s\[|\]]+", word_pattern(shape))
    return [
        word[2:-1].format(*(refs[at][leg] or part_name(shape, at) for at in each.slots)) if len(each.slots) > 1 else ""
        for word, each in zip(words, positions_of(shape), strict=True)
        for _ in each.slots
        for leg in range(shape[each.slots[0]].copies)
    ]


def _greatest_stress(outcome: Outcome) -> Stresses:
    """Return each part's greatest stress over the rows of its network, rows by slots, at the network's first row."""
    rows = np.flatnonzero((outcome.status == OK) & ~np.isnan(outcome.batch.ports["power_w"]))
    batch, greatest = outcome.batch.take(rows), np.full(outcome.networks.shape, np.nan, STRESS)
    stress = simulated(batch, outcome.networks[rows], stresses, np.dtype((STRESS, outcome.networks.shape[1:])))
    for name in STRESS.names or ():
        np.fmax.at(greatest[name], outcome.first_rows[rows], stress[name])
    return greatest
