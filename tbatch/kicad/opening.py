"""Opens a board together with the schematic beside it, which gives the values that the board lacks."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

from tbatch.kicad.board import Board
from tbatch.kicad.networks import Nets
from tbatch.kicad.project import Project
from tbatch.kicad.values import Fitted, fitted
from tbatch.model.problems import TbatchError
from tbatch.model.units import quantity


class OpenBoard(NamedTuple):
    nets: Nets
    differences: dict[str, str]
    """How the schematic differs from the board, as a sentence for each such designator."""
    notes: list[str]


def open_board(path: Path) -> OpenBoard:
    """Read a board. Raises TbatchError if it cannot be read; a schematic that cannot is only noted."""
    nets = Nets(Board(path))
    try:
        drawn = _on_schematic(path, nets)
    except TbatchError as error:
        return OpenBoard(nets, {}, [f"The schematic was not used. {error}"])
    differences = {ref: text for ref, each in drawn.items() if (text := _difference(nets, ref, each))}
    if drawn:
        nets = Nets(nets.board, {ref: _merged(nets.parts[ref].fitted, each) for ref, each in drawn.items()})
    return OpenBoard(nets, differences, [])


def _on_schematic(board: Path, nets: Nets) -> dict[str, Fitted]:
    """Return what the schematic beside a board says of its parts."""
    if not (path := board.with_suffix(".kicad_sch")).is_file():
        return {}
    symbols = [(ref, each) for each in Project(path).symbols.values() for ref in each.refs if ref in nets.parts]
    uses = Counter(ref for ref, _ in symbols)
    return {
        ref: fitted(
            {name: span.text for name, span in each.fields.items()},
            nets.parts[ref].fitted.unit,
            is_marked=each.node.setting("dnp") == "yes" or each.sheet.is_in_unfitted_area(each.node),
        )
        for ref, each in symbols
        if uses[ref] == 1
    }


def _merged(on_board: Fitted, drawn: Fitted) -> Fitted:
    """Return the board's word, and the schematic's where the board has none. Before KiCad 8 it has no marks."""
    known = drawn if on_board.size is None else on_board
    mpn = known.mpn or (drawn.mpn if drawn.size in (None, known.size) else "")
    return known._replace(is_empty=on_board.is_empty or drawn.is_empty, mpn=mpn)


def _said(value: Fitted) -> str:
    if value.is_empty:
        return "not fitted"
    return quantity(value.size, value.unit or "ohm") if value.size else "0 ohm"


def _difference(nets: Nets, ref: str, drawn: Fitted) -> str:
    own = nets.parts[ref].fitted
    if drawn.size is None and not drawn.is_empty:
        return ""
    if own.size is None and not own.is_empty:
        return f"{ref} has no value on the board, and is {_said(drawn)} in the schematic."
    if _said(own) != _said(drawn):
        return f"{ref} is {_said(own)} on the board, but {_said(drawn)} in the schematic."
    return ""
