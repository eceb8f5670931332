"""Writes a spec from a board: one row for each RF network, with all that the board and its schematic say."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from tbatch.kicad import words
from tbatch.kicad.discovery import Unread, find_networks
from tbatch.kicad.footprints import CHIP
from tbatch.kicad.networks import End, Nets, Network, NoLadder, end_name
from tbatch.kicad.opening import open_board
from tbatch.model.problems import TbatchError
from tbatch.model.units import listed
from tbatch.parts.packages import PACKAGES
from tbatch.writer.tables.fields import OutputTable
from tbatch.writer.tables.lists import spec_field
from tbatch.writer.templates import write_tables

COLUMNS = (
    "port", "freq", "z_source", "z_load", "topology", "fitted_values", "refs", "balanced", "package", "parts", "board",
    "from", "to", "notes",
)  # fmt: skip
_BALANCED = {(1, 1): "", (2, 1): "source", (1, 2): "load", (2, 2): "both"}
Row = dict[str, str]


def import_board(path: Path, output: Path, between: Sequence[tuple[str, str]] = ()) -> tuple[list[Row], list[str]]:
    """Write the spec as a new file, and return its rows and the notes on the whole board.

    With ``between``, there is a row for each of those pairs of ends, and for nothing else.
    """
    nets, differences, notes = open_board(path)
    found = [_between(nets, *ends) for ends in between] or find_networks(nets)
    if not found:
        raise TbatchError(f"No RF network was found on {path.name}. Name one's ends, as in --between U1.2 J1.1.")
    if not nets.board.stack:
        notes.append(f"{path.name} has no stack-up, so run needs plane_depth and er_board.")

    rows, names = [], Counter[str]()
    shared = dict.fromkeys(COLUMNS, "") | {"parts": "library", "board": _relative(path, output)}
    for each in found:
        row = shared | (_row(nets, each) if isinstance(each, Network) else _unread_row(each))
        own = [differences[ref] for ref in each.refs if ref in differences]
        row["notes"] = " ".join([row["notes"], *own]).strip()
        notes += [text for text in own if text not in notes]
        names[row["port"]] += 1
        rows.append(row | {"port": f"{row['port']}_{names[row['port']]}"} if names[row["port"]] > 1 else row)
    fields = [spec_field(name, name, [row[name] for row in rows]) for name in COLUMNS]
    write_tables(output, [OutputTable("Spec", fields, 1)])
    return rows, notes


def _relative(board: Path, spec: Path) -> str:
    real = Path(os.path.realpath(board.parent), board.name)
    try:
        return Path(os.path.relpath(real, os.path.realpath(spec.parent))).as_posix()
    except ValueError:  # they are on two drives
        return real.as_posix()


def _between(nets: Nets, source: str, load: str) -> Network:
    try:
        network = nets.between(nets.end_named(source), nets.end_named(load))
    except NoLadder as error:
        raise TbatchError(f"There is no ladder between {source} and {load}: {error}.") from None
    if not network.steps:
        raise TbatchError(f"{source} and {load} are on one net, with no L, C or R on it.")
    return network


def _unread_row(unread: Unread) -> Row:
    name = "_".join(dict.fromkeys(pin.ref or "ANT" for pin in unread.pins))
    return {"port": name, "z_source": "?", "z_load": "?", "refs": ", ".join(unread.refs), "notes": f"{unread.reason}."}


def _is_fifty(nets: Nets, end: End) -> bool:
    return len(end) == 1 and end[0].ref not in nets.parts and nets.sort(end) != CHIP


def _row(nets: Nets, network: Network) -> Row:
    kept = words.kept_as_fitted(network)
    tuned = [step for step in network.steps if step not in kept] or network.steps
    sizes = Counter(step.part.package for step in tuned if step.part.package in PACKAGES)
    package = sizes.most_common(1)[0][0] if sizes else ""
    return {
        "port": f"{network.source[0].ref or 'ANT'}_{network.load[0].ref or 'ANT'}",
        "z_source": "50" if _is_fifty(nets, network.source) else "?",
        "z_load": "50" if _is_fifty(nets, network.load) else "?",
        "topology": words.topology_text(network),
        "fitted_values": words.fitted_text(network),
        "refs": ", ".join(network.refs),
        "balanced": _BALANCED[len(network.source), len(network.load)],
        "package": package,
        "from": end_name(network.source),
        "to": end_name(network.load),
        "notes": " ".join(_notes(nets, network, package)),
    }


def _notes(nets: Nets, network: Network, package: str) -> Iterator[str]:
    for end in (network.source, network.load):
        if _is_fifty(nets, end):
            yield f"50 ohm is assumed for the {nets.sort(end)} {end[0].ref or end[0].net}."
    for step, why in words.kept_as_fitted(network).items():
        yield f"{step.part.ref} stays as fitted: it is {why}."
    if unknown := [step.part.ref for step, value in words.fitted_values(network).items() if value is None]:
        yield (
            f"fitted_values is blank for want of {listed(unknown, 24)}: no value, an empty series footprint, "
            "or unlike legs."
        )
    for step in network.loose:
        yield step.assumed_ground_text
    if others := list(dict.fromkeys(pad.ref for pad in network.others)):
        yield f"Also on its nets, and not simulated: {listed(others)}."
    if sizes := [f"{s.part.ref} {s.part.package or 'unknown'}" for s in network.steps if s.part.package != package]:
        yield f"Other sizes: {listed(sizes, 24)}."
    if numbers := [f"{step.part.ref} {step.part.fitted.mpn}" for step in network.steps if step.part.fitted.mpn]:
        yield f"Part numbers: {listed(numbers, 24)}."
