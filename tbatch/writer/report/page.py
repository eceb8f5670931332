"""Gathers what the report shows, within limits that keep the file small enough to mail."""

import math
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from tbatch.model.arrays import Rows
from tbatch.model.ladder import ANY, link_slots
from tbatch.model.units import quantity
from tbatch.parts.stock import BASES
from tbatch.rounds.design import Design
from tbatch.verdict.outcome import OK, REJECTED, STATUSES, network_text, value_text
from tbatch.writer import summary
from tbatch.writer.figures import common_mode_text, spec_figures
from tbatch.writer.report import plots
from tbatch.writer.report.copper import copper
from tbatch.writer.report.curves import curves
from tbatch.writer.report.schematic import Drawing, schematic
from tbatch.writer.tables.fields import OutputTable
from tbatch.writer.tables.lists import bom_table, changes_table, elements_table, problems_table

MOST_PLOTTED, MOST_LISTED, MOST_TABLE_ROWS = 200, 2000, 500
_MOST_BYTES = 9_500_000
_MOST_NOTES, _MOST_BANDS = 6, 8
_TABLE_COLUMNS = {
    "Changes": ("port", "line_id", "change", "why", "before", "after"),
    "Problems": ("severity", "row", "port", "cell", "reason", "message"),
    "BOM": ("refs", "kind", "value", "tolerance", "package", "qty_per_board", "qty_total", "manufacturer", "mpn",
            "unit_price", "line_total"),
    "Elements": ("port", "element", "connection", "value", "unit", "q", "cell", "network_area_um2"),
}  # fmt: skip


def _trouble_first(design: Design) -> Rows:
    outcome = design.outcome
    is_warned = np.zeros(len(outcome.spec), bool)
    is_warned[list(design.faults_by_row)] = True
    corner_db, yield_pct = np.nan_to_num(outcome.figures["corner_margin_db"]), np.nan_to_num(outcome.yield_pct)
    return np.lexsort((corner_db, yield_pct, ~is_warned, -outcome.status))


def _listed(design: Design, index: int) -> dict[str, Any]:
    outcome, problems = design.outcome, design.faults_by_row.get(index, [])
    port, figures = outcome.batch.ports[index], outcome.figures[index]
    is_built = outcome.status[index] != REJECTED
    return {
        "row": outcome.spec.table.row_numbers[index],
        "name": outcome.spec.names[index],
        "status": STATUSES[outcome.status[index]],
        "freq_hz": port["freq_hz"],
        "freq": "" if math.isnan(port["freq_hz"]) else quantity(port["freq_hz"], "Hz"),
        "topology": (outcome.topologies[index] if port["topology"] <= ANY else "ladder") if is_built else "",
        "values": network_text(outcome.shapes[index], outcome.parts[index]) if is_built else "",
        "margin_db": figures["margin_db"],
        "corner_margin_db": figures["corner_margin_db"],
        "loss_db": figures["insertion_loss_db"],
        "yield_pct": outcome.yield_pct[index],
        "problems": problems[:_MOST_NOTES],
        "note": ", ".join(dict.fromkeys(each.reason for each in problems))
        if outcome.status[index] == OK
        else problems[0].message,
    }


def _copper(design: Design, index: int) -> str:
    """Draw a row's layout with the parts that it is to hold; empty if it has none."""
    outcome = design.outcome
    shape, parts, layout = outcome.shapes[index], outcome.parts[index], outcome.batch.layout_of(index)
    if layout is None:
        return ""
    links = link_slots(shape, [bool(part) for part in parts])
    texts = [
        value_text(part) if part else "0 Ω link" if is_link else "do not fit"
        for slot, part, is_link in zip(shape, parts, links, strict=True)
        for _ in range(slot.copies)
    ]
    return copper(layout, {mount.ref: text for mount, text in zip(layout.mounts, texts, strict=False)})


def _plotted(design: Design, rows: Rows) -> Iterator[dict[str, Any]]:
    outcome = design.outcome
    together = {index: outcome.network_rows(index)[:_MOST_BANDS].tolist() for index in rows.tolist()}
    every = curves(outcome, np.array(sorted({row for index, each in together.items() for row in (index, *each)}), int))
    drawn: dict[Hashable, Drawing] = {}
    for index in rows.tolist():
        port, figures, own = outcome.batch.ports[index], outcome.figures[index], every[index]
        bands = [(outcome.batch.ports[row], every[row]) for row in dict.fromkeys([index, *together[index]])]
        yield _listed(design, index) | {
            "q0": figures["q0"],
            "specs": spec_figures(outcome, index),
            "schematic": schematic(design, index, drawn),
            "copper": _copper(design, index),
            "common_mode": common_mode_text(outcome, index),
            "has_common_gain": not np.isnan(own.common_db[0]),
            "is_balanced": bool(outcome.batch.pair_ends[index]),
            "response": plots.response_plot(port, figures, own, outcome.batch.stop_bands[port["stop_bands"]]),
            "return_loss": plots.return_loss_plot(bands),
            "network": outcome.spec.network_names[index] if len(bands) > 1 else "",
            "basis": BASES[outcome.basis[index]],
            "has_ideal": outcome.ideal["feasible"][index],
            "q_name": "Q0" if port["holds_q0"] else "Q",
            "smith": plots.smith_chart(outcome.shapes[index], outcome.batch.pair_ends[index], own),
        }


def _shown(table: OutputTable) -> dict[str, Any]:
    fields = [table[name] for name in _TABLE_COLUMNS[table.name] if name in table.names and any(table[name].texts)]
    rows = list(zip(*(field.texts[:MOST_TABLE_ROWS] for field in fields), strict=True))
    return {"name": table.name, "headers": [field.name for field in fields], "rows": rows, "total": len(table)}


def report_html(design: Design) -> str:
    environment = Environment(
        loader=PackageLoader("tbatch.writer.report", "assets"), autoescape=True, undefined=StrictUndefined,
        trim_blocks=True, lstrip_blocks=True,
    )  # fmt: skip
    environment.filters["fixed"] = lambda value, digits=2: "" if math.isnan(value) else f"{value:.{digits}f}"
    order = _trouble_first(design)
    built = order[design.outcome.status[order] != REJECTED]
    plotted = list(_plotted(design, built[:MOST_PLOTTED]))
    tables = [changes_table(design), problems_table(design), bom_table(design), elements_table(design)]
    content = {
        "title": design.settings.spec_name,
        "is_all_ok": summary.is_all_ok(design),
        "verdict": summary.verdict(design),
        "notices": summary.notices(design),
        "counts": summary.counts(design),
        "facts": [
            *summary.settings(design),
            *((f"Default {name}", text) for name, text in summary.defaults_used(design)),
            *summary.DEFINITIONS,
        ],
        "port_count": len(order),
        "built_count": len(built),
        "listed": [_listed(design, index) for index in order[:MOST_LISTED].tolist()],
        "plotted": plotted,
        "plotted_rows": {port["row"] for port in plotted},
        "tables": [_shown(table) for table in tables if len(table)],
        "smith_grid": plots.smith_grid(),
    }
    template = environment.get_template("report.html")
    for most_characters in (600, 150, 40):  # only very long names and notes need a second try
        page = template.render(content, clip=lambda text, most=most_characters: summary.clipped(str(text), most))
        if len(page.encode(errors="replace")) < _MOST_BYTES:
            break
    return page
