"""Rows that share one set of parts, and the parts that a ladder fixes."""

from itertools import product
from typing import Any

import numpy as np

from tbatch.model.arrays import Array, groups
from tbatch.model.ladder import Ladder, Slot
from tbatch.model.part import NO_ITEM
from tbatch.model.port import ALONE
from tbatch.model.units import LC_KINDS, LINK, UNIT, listed, quantity
from tbatch.parts.library import resistor_number
from tbatch.parts.packages import packages_of
from tbatch.parts.sources import LIBRARY
from tbatch.parts.spellings import spelled
from tbatch.parts.stock import Stock
from tbatch.reader.numbers import CellError
from tbatch.reader.tables.grid import is_blank
from tbatch.validator.cells.ladders import nearest_form, with_lengths
from tbatch.validator.cells.quantities import Length, LineLoss
from tbatch.validator.spec.checked import Spec, batch_of
from tbatch.validator.spec.records import BOARD_COLUMNS

MOST_ROWS_OF_A_NETWORK = 64
SHARED_COLUMNS = (
    *("topology", "max_parts", "allow", "dc_block", "fitted_values", "part_penalty_db", "parts", "family", "package"),
    *("yield_min", "tol_l", "tol_c", "l_step", "c_step", "esl_c", "measured_through", *BOARD_COLUMNS),
)
"""What a network has only one of: its parts, its board, and the ladder that was fitted. One row may give it for all."""
_FILLED_COLUMNS = ("q_l", "q_c")
"""These are at each row's own frequency, so rows may differ. But a blank one must not make the same parts lossless."""


def with_shared_cells(by_column: dict[str, list[Any]], row_numbers: list[int]) -> dict[str, list[Any]]:
    """Return the cells with a network's blanks filled from its other rows, and an error in each that disagrees."""
    if "network" not in by_column:
        return by_column
    cells, members = {column: list(values) for column, values in by_column.items()}, dict[str, list[int]]()
    for index, name in enumerate(cells["network"]):
        if isinstance(name, str) and name.lower() in ("-", "n/a", "none"):
            cells["network"][index] = None
        elif isinstance(name, str):
            members.setdefault(name, []).append(index)
    bands = cells.get("freq") or [None] * len(row_numbers)
    for (name, rows), column in product(members.items(), (*SHARED_COLUMNS, *_FILLED_COLUMNS)):
        values = cells.get(column, [])
        given = [row for row in rows if values and values[row] is not None and not isinstance(values[row], CellError)]
        if not given:
            continue
        typed, first = values[given[0]], _for_any_row(values[given[0]], bands[given[0]])
        for row in rows:
            if values[row] is None or (values[row] == typed and column in SHARED_COLUMNS):
                values[row] = first
            elif row in given and column in SHARED_COLUMNS and _for_any_row(values[row], bands[row]) != first:
                message = f"differs from row {row_numbers[given[0]]}, which shares the parts of network {name}."
                values[row] = CellError(f"{message} Make them agree, or leave it blank.", "conflicting_values")
    if "refs" in cells:
        for name, rows in members.items():
            _share_refs(cells["refs"], name, rows, row_numbers)
    return cells


def _share_refs(refs: list[Any], network: str, rows: list[int], row_numbers: list[int]) -> None:
    """Put each of a network's rows in a channel. A blank is in that of the row above, or else in the first."""
    given = [row for row in rows if isinstance(refs[row], tuple)]
    above, owners = refs[given[0]] if given else None, dict[str, int]()
    for row in rows:
        if refs[row] is None:
            refs[row] = above
        elif isinstance(refs[row], tuple):
            own = [ref.upper() for ref in refs[row]]
            other = next((owners[ref] for ref in own if ref in owners), row)
            if own == [ref.upper() for ref in refs[other]]:
                above = refs[row] = refs[other]
                owners |= dict.fromkeys(own, other)
            else:
                message = (
                    f"differs from row {row_numbers[other]} of network {network}, but has some of its designators. "
                    "Make them agree for the same parts, or give another channel all its own."
                )
                refs[row] = CellError(message, "conflicting_values")


def _for_any_row(value: Any, band: Any) -> Any:
    """Tie a cell that holds at its row's ``freq`` to that frequency, since it describes one line for all the rows."""
    if not (freq_hz := getattr(band, "centre_hz", 0)) > 0:
        return value
    if isinstance(value, Length) and value.measure == "degrees":
        return Length(float(f"{value.delay_s(freq_hz, 1.0):.12g}"), "s")
    if isinstance(value, LineLoss):
        return value._replace(freq_hz=freq_hz)
    if isinstance(value, tuple) and value and isinstance(value[0], Slot):
        return with_lengths(value, lambda line: _for_any_row(line, band))
    return value


def check_networks(spec: Spec) -> None:
    """A network's parts must meet every row, so it cannot be designed while one of them is at fault."""
    is_faulty = ~spec.is_sound
    network = spec.ports["network"]
    lone_names = {name for name, number in zip(spec.names, network.tolist(), strict=True) if number == ALONE}
    shared = np.flatnonzero(network != ALONE)
    for rows in (shared[members].tolist() for members in groups(network[shared])):
        name, faulty = spec.network_names[rows[0]], [spec.table.row_numbers[row] for row in rows if is_faulty[row]]
        if len(rows) > MOST_ROWS_OF_A_NETWORK:
            words, reason = f"has {len(rows)} rows; the limit is {MOST_ROWS_OF_A_NETWORK}.", "out_of_range"
        elif name in lone_names:
            words, reason = "is also the name of a port outside it. Rename one, or add that port.", "duplicate_name"
        elif faulty:
            words, reason = f"must also meet row {faulty[0]}, which has an error. Mend that row.", "network_incomplete"
        else:
            _warn_of_blank_refs(spec, rows)
            continue
        for row in rows:
            spec.solvable[row] = False
            if not is_faulty[row]:
                spec.add(row, "network", reason, words)


def _warn_of_blank_refs(spec: Spec, rows: list[int]) -> None:
    """Among several channels, a row with no designators may have been meant as one more."""
    if len({spec.channel_leads[row] for row in rows}) > 1:
        for row in (row for row in rows if is_blank(spec.table.cell(row, "refs"))):
            words = (
                f"is blank, so the row has the parts {listed(list(spec.refs[row]), 4)} and adds none to the BOM. "
                "Repeat its channel's designators, or give it its own."
            )
            spec.add(row, "refs", "assumed_meaning", words, "warning")


def check_fixed_parts(spec: Spec, index: int, column: str, ladder: Ladder) -> Ladder | None:
    """The ladder with the kind of each numbered part filled in; None, with a fault, if some part does not exist."""
    checked = []
    for at, slot in enumerate(ladder):
        try:
            checked.append(_existing(spec, index, at, slot))
        except CellError as error:
            typed = slot.word.replace('"', "") if error.reason != "unknown_part" else slot.word
            spec.add(index, column, error.reason, f"has {typed}, which {error.message}")
            spec.solvable[index] = False
            return None
        if column == "topology" and checked[-1].kind == "resistor" and checked[-1].fixed:
            _check_resistor(spec, index, slot, float(checked[-1].fixed))
        if column != "topology" and spec.has_old_fitted_parts and slot.kind in LC_KINDS:
            checked[-1] = spec.stock.as_first_fitted(checked[-1], spec.ports[slot.usual_kind][[index]])
    return tuple(checked)


def _existing(spec: Spec, index: int, at: int, slot: Slot) -> Slot:
    """Return a slot with the kind of its numbered part. No list has resistors, so their numbers stand for values."""
    if not isinstance(slot.fixed, str):
        if slot.fixed and slot.kind in LC_KINDS:
            part_spec, is_drawn = spec.ports[slot.usual_kind][[index]], spec.ports["board"]["layout"][index] > 0
            if is_drawn:
                part_spec = batch_of(spec).row(index).slot_specs(slot.usual_kind, at)
            items = spec.stock.fixed_part(slot, part_spec)["item"].tolist()
            if not items or (not is_drawn and items[0] > NO_ITEM and spec.stock.entry(items[0]).is_fitted):
                nearest = _nearest_values(spec.stock, slot, part_spec)
                raise CellError(f"is not among this row's parts. {nearest}.", "unknown_part")
        return slot
    if (item := spec.stock.find(slot.fixed)) is not None:
        found = slot._replace(kind=spec.stock.entry(item).kind)
    # Only now is it sure that + or // is not a piece of a part number.
    elif "(" in (right := nearest_form(f"{slot._replace(fixed=None, is_kept=False).word}={slot.fixed}")):
        raise CellError(f"joins parts without brackets. Write {right}.")
    elif (said := spelled(slot.fixed)) and said.kind in ("resistor", LINK):
        found = slot._replace(kind="resistor", fixed=said.value)
    else:
        remedy = "its value" if slot.kind == "resistor" else "a --catalog that lists it, or its value"
        raise CellError(f"is in neither the library nor the catalog. Give {remedy}.", "unknown_part")
    if slot.kind not in (None, found.kind):
        article = "an" if found.kind == "inductor" else "a"
        raise CellError(f"is {article} {found.kind}. Change the letter or the number.", "unknown_part")
    return found


def _check_resistor(spec: Spec, index: int, typed: Slot, ohm: float) -> None:
    """Warn if the BOM will not have the number that was typed, or has none though the row asks for real parts."""
    part_spec = spec.ports["capacitor"][index]
    bought = resistor_number(ohm, next(iter(packages_of(part_spec)), ""))
    if isinstance(typed.fixed, str) and typed.fixed.upper() != bought:
        words = f"gives only the value, {ohm:g} Ω. To buy that number, type it in the BOM's substitute_mpn."
        spec.add(index, "topology", "assumed_meaning", f"has {typed.word}, which {words}", "warning")
    elif not bought and part_spec["source"] == LIBRARY:
        words = "gets no part number: the library has the E24 and E96 values from 1 Ω to 1 MΩ. Type one on the BOM."
        spec.add(index, "topology", "no_part_number", f"has {typed.word}, which {words}", "warning")


def _nearest_values(stock: Stock, position: Slot, part_spec: Array) -> str:
    kind = position.usual_kind
    values = np.unique(stock.allowed(kind, part_spec)["value"])
    above = int(values.searchsorted(position.fixed or 0))
    nearest = [quantity(value, UNIT[kind]) for value in values[max(above - 1, 0) : above + 1]]
    return f"The nearest: {' and '.join(nearest)}" if nearest else "Give a part number, or other parts"
