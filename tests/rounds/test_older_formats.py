"""Never regenerate these fixtures: they stand for the files that users have saved.

The folders in fixtures/format_1 were written by commit 2c75420, and fixtures/format_2 by 00d92f8.
"""

from itertools import product

import openpyxl
import pytest

from tests.helpers import ROOT, csv_rows, sheet_rows, tbatch
from tests.ladder_reference import Case
from tests.reference import Port, values_of

FIXTURES = ROOT / "tests" / "fixtures"
FOLDER = FIXTURES / "format_1"
MODELLED = ("margin_db", "corner_margin_db", "yield_pct", "h2_built_db", "h2_margin_db", "h3_built_db", "h3_margin_db")
# Format 1 took a band at its centre, and a circuit as its series equivalent.
JUDGED_ANEW = {"TX": (*MODELLED, "insertion_loss_built_db"), "TAG": MODELLED}


def test_a_workbook_opens_whole(tmp_path):
    path = FIXTURES / "format_1.xlsx"
    result = tbatch.update(path)
    assert result.changes.empty
    for name, frame in (("Ports", result.ports), ("BOM", result.bom)):
        for saved, row in zip(sheet_rows(path, name), frame.to_dict("records"), strict=True):
            passed_over = ("message", "warnings", *JUDGED_ANEW.get(saved.get("port"), ()))
            for column, cell in saved.items():
                if cell not in (None, "") and column not in passed_over:
                    assert row[column] == (cell if isinstance(cell, str) else pytest.approx(cell, rel=1e-6, abs=1e-9))
    (written,) = result.write(tmp_path, "xlsx")
    for name in ("Retired", "Spec"):
        for saved, row in zip(sheet_rows(path, name), sheet_rows(written, name), strict=True):
            assert saved.items() <= row.items()
    assert openpyxl.load_workbook(written)["Quotes"]["B1"].value == 12.5

    tx, tag = (result.ports.set_index("port").loc[name] for name in JUDGED_ANEW)
    band = Port(915e6, 11.7 - 4.8j, 50 + 0j, {2: 20, 3: 10}, 10, bandwidth=26e6, topology=tx.topology, package="0402")
    assert tx.margin_db == pytest.approx(band.margin_and_loss_db(values_of(tx))[0])
    tolerances = product((-1, 1), (-1.5, 1.5), (-1, 1))  # its capacitor is a substitute of 3 %
    assert tx.corner_margin_db == pytest.approx(min(band.margin_and_loss_db(values_of(tx), at)[0] for at in tolerances))
    circuit = Case(868e6, z_load=lambda freq: 1 / (1 / 1300 + 6.283185307j * freq * 1.6e-12)).figures(tag.ladder)
    assert (tag.h2_built_db, tag.h3_built_db) == pytest.approx((circuit["h2_built_db"], circuit["h3_built_db"]))


def causes(result):
    return {row.port: row.why for row in result.changes.itertuples() if row.port}


@pytest.mark.parametrize("name", ["design.xlsx", "bom.csv"])
def test_a_false_ok_is_redesigned_and_the_others_keep_their_parts(name):
    result = tbatch.update(FOLDER / "board" / name)
    assert list(causes(result)) == ["BAND", "CIRCUIT"] and set(result.ports.status) == {"ok"}
    assert all("sent out as ok" in why and "dB at 2f" in why for why in causes(result).values())
    sent = {ref: row["value"] for row in csv_rows(FOLDER / "board" / "bom.csv") for ref in row["refs"].split(", ")}
    kept = result.networks.query("ref != '' and network not in ('BAND', 'CIRCUIT')")
    assert len(kept) == 6 and all(sent[row.ref] == row.value for row in kept.itertuples())
    ports = result.ports.set_index("port")
    band = Port(8e8, 50 + 0j, 35 + 0j, {2: 9}, 10, bandwidth=2e8)
    assert band.worst_corner(values_of(ports.loc["BAND"]))[0] >= 0
    circuit = Case(915e6, 50 + 0j, lambda freq: 1 / (1 / 200 + 1 / (6.283185307j * freq * 20e-9)), {2: 20}, 12)
    assert circuit.meets(ports.ladder["CIRCUIT"])


def test_saved_sweeps_are_doubted_until_their_files_are_read_again(tmp_path):
    (path,) = tbatch.update(FOLDER / "board" / "design.xlsx").write(tmp_path, "xlsx")
    assert "old_sweep" in set(tbatch.update(path).problems.reason)
    result = tbatch.update(path, spec=FOLDER / "board.csv")
    assert list(causes(result)) == ["FILE"] and "sent out as ok" in causes(result)["FILE"]
    assert not {"old_sweep", "typed_over"} & set(result.problems.reason)
    assert Case(1e9, z_load=20 + 0j).meets(result.ports.set_index("port").ladder["FILE"])


def test_a_magnitude_that_was_taken_for_the_load_is_read_again():
    result = tbatch.update(FOLDER / "analyser" / "bom.csv")
    assert "sent out as ok" in causes(result)["P2"]
    assert Case(1e8, z_load=30 - 40j).meets(result.ports.ladder[0])


@pytest.mark.parametrize("name", ["design.xlsx", "bom.csv"])
def test_a_second_round_of_format_2_opens_whole(tmp_path, name):
    """It has library parts, a catalog, a shared network, a sweep, a coupled pair and a fixed part number."""
    saved = FIXTURES / "format_2" / "design.xlsx"
    result = tbatch.update(saved.with_name(name))
    assert result.changes.empty and set(result.ports.status) == {"ok"}
    (written,) = result.write(tmp_path, "xlsx")
    loads = {row["port"]: row["z_load"] for row in sheet_rows(saved, "Spec")}
    for sheet in ("Ports", "BOM", "Retired", "Networks", "Spec"):
        for then, now in zip(sheet_rows(saved, sheet), sheet_rows(written, sheet), strict=True):
            for column, cell in then.items():
                if (
                    column in ("h2_built_db", "h3_built_db")
                    and ".s" in str(loads[then["port"]])
                    and now[column] is None
                ):
                    assert then[column.replace("_built", "")] is None  # it was not asked, and lay beyond the sweep
                elif cell is not None and column not in ("message", "warnings", "round_change"):
                    assert now[column] == (cell if isinstance(cell, str) else pytest.approx(cell, rel=1e-6)), column
    assert ("Quotes" in openpyxl.load_workbook(written)) == (name == "design.xlsx")
