"""The files that a user starts from: a spec with example rows, and the library as a catalog to prune and price."""

import io
from pathlib import Path

from tbatch.model.problems import TbatchError
from tbatch.model.units import UNIT, quantity
from tbatch.parts.library import LibraryPart, library
from tbatch.parts.preference import default_set
from tbatch.reader.tables.grid import Cell
from tbatch.validator.catalog import CATALOG_COLUMNS
from tbatch.validator.spec.columns import SPEC_COLUMNS
from tbatch.writer.folder import write_new_file
from tbatch.writer.summary import aligned
from tbatch.writer.tables.fields import Field, OutputTable, write_csv
from tbatch.writer.tables.lists import spec_field
from tbatch.writer.workbook.sheets import Book

_EXAMPLES: dict[str, list[Cell]] = {
    "port": ["example_antenna", "example_pa", "example_band"],
    "freq": ["915 MHz", "433.92 MHz", "2400-2483.5 MHz"],
    "z_source": ["50", "12-j8", "50"],
    "z_load": ["35+j12", "50", "28-j15"],
    "h2_db": [20.0, 25.0, 12.0],
    "h3_db": [30.0, 35.0, ""],
    "yield_min": ["99 %", "99 %", "99 %"],
    "parts": ["library", "library", "library"],
    "board": ["4-layer", "4-layer", "4-layer"],
    "topology": ["T", "auto", "p? s? p?"],
    "return_loss_db": ["", 14.0, 12.0],
    "bandwidth": ["", "2%", ""],
    "insertion_loss_db": ["", 1.5, ""],
    "package": ["0402", "0402", "0402"],
    "dc_block": ["", "yes", ""],
    "power": ["", "14 dBm", ""],
    "refs": ["L12, C7, L13", "", ""],
    "notes": ["Replace these rows with your own.", "Only freq, z_source and z_load must be filled in.", ""],
}


def write_template(path: Path) -> None:
    """Write a spec of example rows. As a workbook it has a second sheet, which explains every column."""
    columns = SPEC_COLUMNS.values()
    guide = [
        Field("column", [column.name for column in columns], "Any of these may be added to Spec.", "@"),
        Field("help", [column.help for column in columns], "What the column means.", "@"),
        Field("default", [column.default for column in columns], "What holds where it is blank.", "@"),
    ]
    examples = [spec_field(name, name, cells) for name, cells in _EXAMPLES.items()]
    write_tables(path, [OutputTable("Spec", examples, 1), OutputTable("Columns", guide)])


def write_tables(path: Path, tables: list[OutputTable]) -> None:
    """Write the tables as a new workbook, or the first of them as a new CSV file."""
    stream = io.BytesIO()
    if path.suffix.lower() == ".csv":
        write_csv(tables[0], stream)
    elif path.suffix.lower() == ".xlsx":
        book = Book()
        for table in tables:
            book.add_table(table)
        book.save(stream)
    else:
        raise TbatchError(f"{path.name}: the name must end in .xlsx or .csv.")
    write_new_file(path, stream.getvalue())


def _in_default_set() -> set[str]:
    return {part.entry.mpn for part, is_in in zip(library(), default_set().has_part[1:], strict=True) if is_in}


def family_lines() -> list[str]:
    """Return a text table of the library, with one line for each family in each package."""
    by_family: dict[tuple[str, str], list[LibraryPart]] = {}
    usual = _in_default_set()
    for part in library():
        by_family.setdefault((part.entry.package, part.family), []).append(part)
    rows = [["package", "family", "maker", "kind", "values", "parts", "in default set"]]
    for (package, family), parts in sorted(by_family.items(), key=lambda pair: (pair[0][0], pair[1][0].entry.kind)):
        entry, values = parts[0].entry, [part.entry.value for part in parts]
        span = " to ".join(quantity(value, UNIT[entry.kind]) for value in (min(values), max(values)))
        kind, is_usual = f"{parts[0].construction} {entry.kind}", [part.entry.mpn in usual for part in parts]
        default = str(sum(is_usual) or "")
        rows.append([package, family, entry.manufacturer, kind, span, str(len(parts)), default])
    return aligned(rows)


def write_library(path: Path) -> None:
    """Write every part of the library to a new file that --catalog reads."""
    usual = _in_default_set()
    rows, fields = [_catalog_row(part, usual) for part in library()], []
    for name in rows[0]:
        note = CATALOG_COLUMNS[name].help if name in CATALOG_COLUMNS else "Not read."
        number_format = "General" if name in ("unit_price", "stock") else "@"
        fields.append(Field(name, [row[name] for row in rows], note, number_format))
    write_tables(path, [OutputTable("Parts", fields, 1)])


def _catalog_row(part: LibraryPart, usual: set[str]) -> dict[str, str]:
    """Return a part's cells. An assumed rating stays blank, or it would be read back as the maker's."""
    entry, is_rated = part.entry, not part.is_rating_assumed
    return {
        "mpn": entry.mpn,
        "manufacturer": entry.manufacturer,
        "family": part.family,
        "value": quantity(entry.value, UNIT[entry.kind]),
        "tolerance": entry.tolerance.text(UNIT[entry.kind]) if entry.tolerance else "",
        "package": entry.package,
        "rated_current": quantity(entry.rated_current, "A") if entry.rated_current and is_rated else "",
        "rated_voltage": quantity(entry.rated_voltage, "V") if entry.rated_voltage and is_rated else "",
        "supplier": entry.supplier,
        "supplier_pn": entry.supplier_pn,
        "unit_price": "",
        "stock": "",
        "default_set": "yes" if entry.mpn in usual else "no",
        "number_seen": "yes" if part.is_seen else "no",
        "model_basis": "datasheet" if part.is_from_datasheet else "maker",
    }
