import pytest
from typer.testing import CliRunner

from tbatch.cli.commands import app
from tests.helpers import PLAIN, design, text_file

CATALOG = """mpn,manufacturer,value,tolerance,package,supplier,supplier_pn
EX-L,Example Co,4.7 nH,2%,0402,LCSC,C900001
EX-C,Example Co,1.5 pF,2%,0402,LCSC,C900002
"""


@pytest.fixture(scope="session")
def workbook_of(tmp_path_factory):
    """A design.xlsx of fixed ladders, each with its designators."""

    def write(*networks):
        folder = tmp_path_factory.mktemp("design")
        rows = [PLAIN | {"return_loss_db": 1, "topology": ladder, "refs": refs} for ladder, refs in networks]
        return design(*rows, catalog=text_file(folder, CATALOG, "catalog.csv")).write(folder / "out", "xlsx")[0]

    return write


@pytest.fixture(scope="session")
def workbook(workbook_of):
    return workbook_of(("pC=1.5pF sL=4.7nH pC=0 sL=0", "C1, L1, C2, L2"))


@pytest.fixture(scope="session")
def annotate():
    return lambda *arguments: CliRunner().invoke(app, ["annotate", *map(str, arguments)], catch_exceptions=False)
