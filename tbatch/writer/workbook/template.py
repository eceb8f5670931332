"""A spec to start from, with example rows."""

import io
from pathlib import Path

from tbatch.model.errors import TbatchError
from tbatch.reader.tables.grid import Cell
from tbatch.validator.spec.columns import SPEC_COLUMNS
from tbatch.writer.folder import write_new_file
from tbatch.writer.tables.csv_files import write_csv
from tbatch.writer.tables.fields import Field, OutputTable
from tbatch.writer.tables.lists import spec_field
from tbatch.writer.workbook.styling import Book

_EXAMPLES: dict[str, list[Cell]] = {
    "port": ["example_antenna", "example_pa", "example_band"],
    "freq": ["915 MHz", "433.92 MHz", "2400-2483.5 MHz"],
    "z_source": ["50", "12-j8", "50"],
    "z_load": ["35+j12", "50", "28-j15"],
    "h2_db": [20.0, 25.0, 12.0],
    "h3_db": [30.0, 35.0, ""],
    "return_loss_db": ["", 18.0, 12.0],
    "bandwidth": ["", "2%", ""],
    "insertion_loss_db": ["", 1.5, ""],
    "q0_max": ["", "", ""],
    "topology": ["T", "T", "auto"],
    "parts": ["E24", "E24", "E24"],
    "package": ["0402", "0603", "0402"],
    "tol_l": ["", "", "2%"],
    "tol_c": ["", "", "0.05 pF"],
    "refs": ["", "L12, C7, L13", ""],
    "notes": ["Replace these rows with your own.", "Only freq, z_source and z_load must be filled in.", ""],
}


def write_template(path: Path) -> None:
    table = OutputTable("Spec", [spec_field(name, name, cells) for name, cells in _EXAMPLES.items()], 1)
    stream = io.BytesIO()
    if path.suffix.lower() == ".csv":
        write_csv(table, stream)
    elif path.suffix.lower() == ".xlsx":
        book = Book()
        book.add_table(table)
        book.add_table(_guide())
        book.save(stream)
    else:
        raise TbatchError(f"{path.name}: a template's name ends in .xlsx or .csv.")
    write_new_file(path, stream.getvalue())


def _guide() -> OutputTable:
    columns = SPEC_COLUMNS.values()
    return OutputTable(
        "Columns",
        [
            Field("column", [column.name for column in columns], "Any of these may be added to Spec.", "@"),
            Field("help", [column.help for column in columns], "What the column means.", "@"),
            Field("default", [column.default for column in columns], "What holds where it is blank.", "@"),
        ],
    )
