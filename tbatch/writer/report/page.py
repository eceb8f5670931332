"""Puts the report together as one file that is small enough to mail.

The tables are plain HTML. Each port's card is compact data, which the page's scripts draw when it is wanted.
"""

import json
from functools import partial

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from tbatch.model.arrays import Rows
from tbatch.rounds.design import Design
from tbatch.writer import summary
from tbatch.writer.report import tables
from tbatch.writer.report.cards import PortCards, amplifier_card

MOST_PORTS = 2000
_MOST_BYTES = 9_500_000
_LONGEST_TEXT = 600


def _riskiest_first(design: Design) -> Rows:
    """Order the rows by status, then yield, then whether a corner fails, then warnings, then corner margin."""
    outcome = design.outcome
    is_warned = np.zeros(len(outcome.spec), bool)
    is_warned[list(design.faults_by_row)] = True
    corner_db, yield_pct = np.nan_to_num(outcome.figures["corner_margin_db"]), np.nan_to_num(outcome.yield_pct)
    return np.lexsort((corner_db, ~is_warned, corner_db >= 0, yield_pct, -outcome.status))


def _script_data(data: object) -> Markup:
    """Return JSON that no text of the user's can end early."""
    return Markup(json.dumps(data, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c"))


def _cell(text: str, most: int) -> str:
    return text if isinstance(text, Markup) else summary.clipped(str(text), most)


def _page(design: Design, rows: Rows, longest_text: int) -> str:
    outcome, listed = design.outcome, set(rows.tolist())
    cards, links = PortCards(design, rows), tables.Links(design, rows)
    amplifiers = {
        number: amplifier_card(outcome, number, built)
        for number, built in enumerate(outcome.amplifiers)
        if listed.issuperset(built.figures.chain.named_rows)
    }
    later = (table(design, links) for table in (tables.changes, tables.problems, tables.bom, tables.elements))
    environment = Environment(
        loader=PackageLoader("tbatch.writer.report", "assets"), autoescape=True, undefined=StrictUndefined,
        trim_blocks=True, lstrip_blocks=True,
    )  # fmt: skip
    return environment.get_template("report.html").render(
        title=design.settings.spec_name,
        is_all_ok=summary.is_all_ok(design),
        verdict=links.within(summary.verdict(design)),
        notices=map(links.within, summary.notices(design)),
        counts=summary.counts(design),
        facts=[
            *summary.settings(design),
            *((f"Default {name}", text) for name, text in summary.defaults_used(design)),
            *summary.DEFINITIONS,
        ],
        ports=tables.ports(design, rows, links),
        amplifiers=tables.amplifiers(design, amplifiers),
        tables=[table for table in later if table.total],
        data=_script_data({"ports": cards.cards, "amplifiers": list(amplifiers.values()), "drawings": cards.drawings}),
        clip=partial(_cell, most=longest_text),
        zip=zip,
    )


def report_html(design: Design) -> str:
    rows, longest_text = _riskiest_first(design)[:MOST_PORTS], _LONGEST_TEXT
    page = _page(design, rows, longest_text)
    # Only very long names and messages, or a layout for every port, need another try.
    while (size := len(page.encode(errors="replace"))) > _MOST_BYTES and len(rows):
        rows, longest_text = rows[: int(0.95 * len(rows) * _MOST_BYTES / size)], max(longest_text // 2, 40)
        page = _page(design, rows, longest_text)
    return page
