from tests.helpers import cell_of, editing, sheet_rows, tbatch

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
        self.path = result.write(self.folder / f"round{self.round}", "xlsx,csv")[0]
        return result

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
        return next(row for row in sheet_rows(self.path, sheet) if row["line_id"] == line_id)
