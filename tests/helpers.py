import csv
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

import tbatch

ROOT = Path(__file__).parents[1]
SPECS = ROOT / "specs"
PLAIN = {"freq": "915 MHz", "z_load": "35+j12"}


def design(*rows, **options):
    return tbatch.design(pd.DataFrame(rows), **options)


def one(row, **options):
    """The Ports row of a plain port with these cells."""
    return design(PLAIN | row, **options).ports.iloc[0]


def faults(result, severity="error"):
    problems = result.problems[result.problems.severity == severity]
    return list(zip(problems.cell, problems.reason, strict=True))


def text_file(folder, text, name="spec.csv", encoding="utf-8"):
    path = folder / name
    path.write_bytes(text.encode(encoding))
    return path


def xlsx_file(folder, rows, name="spec.xlsx"):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(folder / name)
    return folder / name


@contextmanager
def editing(path):
    book = openpyxl.load_workbook(path)
    yield book
    book.save(path)


def cell_of(sheet, key, column):
    """The cell under a header, in the row that holds ``key``."""
    at = [cell.value for cell in sheet[1]].index(column)
    return next(row[at] for row in sheet.iter_rows(min_row=2) if key in [cell.value for cell in row])


def sheet_rows(path, name):
    with closing(openpyxl.load_workbook(path, data_only=True, read_only=True)) as book:
        header, *rows = book[name].values
    return [dict(zip(header, row, strict=True)) for row in rows]


def csv_rows(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def snapshot(folder):
    """Every file that a user would see, with its bytes."""
    paths = (path for path in folder.rglob("*") if path.is_file() and ".tbatch" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def touchstone_file(path, freq_hz, *parameters, options="# Hz S RI R 50"):
    columns = [freq_hz, *(part for s in parameters for part in (np.real(s), np.imag(s)))]
    np.savetxt(path, np.column_stack(columns), header=options, comments="")
    return path


def load_file(path, freq_hz, z):
    return touchstone_file(path, freq_hz, (z - 50) / (z + 50))


def part_file(path, freq_hz, z, fixture):
    s21 = 100 / (100 + z) if fixture == "series" else 2 * z / (2 * z + 50)
    s11 = 1 - s21 if fixture == "series" else s21 - 1
    return touchstone_file(path, freq_hz, s11, s21, s21, s11)
