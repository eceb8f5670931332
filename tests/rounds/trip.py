import csv
from functools import cached_property

import openpyxl

from tbatch.kicad.annotate.placements import read_placements
from tests.helpers import cell_of, csv_rows, editing, sheet_rows, tbatch

SPEC = """port,freq,z_load,h2_db,return_loss_db,package
A,915 MHz,35+j12,20,12,0402
B,915 MHz,35+j12,20,12,0402
C,433 MHz,80-j30,20,12,0402
D,2440 MHz,22-j8,15,12,0402
"""
PARTS = ["l1_built_nh", "c1_built_pf", "l2_built_nh"]


class Trip:
    """A design that goes to purchasing and back."""

    def __init__(self, folder, result):
        self.folder, self.round = folder, 0
        self.send(result)

    def send(self, result):
        self.round += 1
        self.result, self.ports = result, result.ports.set_index("port")
        vars(self).pop("path", None)
        return result

    @cached_property
    def path(self):
        """Written when it is first needed, which the last round's often is not."""
        return self._write(self.folder / f"round{self.round}")

    def _write(self, folder):
        return self.result.write(folder, "xlsx,csv")[0]

    def line(self, ref):
        return next(line.line_id for line in self.result.bom.itertuples() if ref in line.refs.split(", "))

    def type(self, key, sheet="BOM", **cells):
        with editing(self.path) as book:
            for column, value in cells.items():
                cell_of(book[sheet], key, column).value = value

    def back(self, path=None, **options):
        self.before = self.ports
        return self.send(tbatch.update(path or self.path, **options))

    def redesigned(self):
        both = self.before.index.intersection(self.ports.index)
        return [name for name in both if not self.before.loc[name, PARTS].equals(self.ports.loc[name, PARTS])]

    def row(self, line_id, sheet="BOM"):
        return next(row for row in self._rows(sheet) if row["line_id"] == line_id)

    def _rows(self, sheet):
        return sheet_rows(self.path, sheet)

    def comment(self, line_id, column):
        return cell_of(openpyxl.load_workbook(self.path)["BOM"], line_id, column).comment.text

    def message(self, reason):
        problems = self.result.problems
        return problems.message[problems.reason == reason].item()

    def fitted(self):
        """Each designator's value and part number."""
        return {row.ref: (row.value, row.mpn) for row in self.result.networks.itertuples() if row.ref}

    def sent_out(self):
        """All that goes to suppliers or into a schematic."""
        paths = self.result.write(self.folder / f"order{self.round}", "jlcpcb,pcbway,digikey,mouser")
        texts = [path.read_text(encoding="utf-8") for path in paths]
        return f"{texts} {self.fitted()} {read_placements(self.path).by_ref}"


class CsvTrip(Trip):
    """The same by bom.csv, which is much quicker."""

    def _write(self, folder):
        self.result.write(folder, "csv")
        return folder / "bom.csv"

    def _rows(self, sheet):
        return csv_rows(self.path.with_name(f"{sheet.lower()}.csv"))

    def type(self, key, sheet="BOM", **cells):
        rows = [row | cells if key in row.values() else row for row in self._rows(sheet)]
        with self.path.with_name(f"{sheet.lower()}.csv").open("w", newline="", encoding="utf-8") as stream:
            csv.writer(stream).writerows([rows[0], *(row.values() for row in rows)])
