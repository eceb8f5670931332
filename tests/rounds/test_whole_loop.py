"""From the example's spec, through a buyer's spreadsheet, to an order and a schematic."""

import re

from typer.testing import CliRunner

from tbatch.cli.commands import app
from tests.helpers import SPECS, cell_of, csv_rows, editing, tbatch
from tests.kicad.drawing import schematic, symbol, symbols
from tests.ladder_reference import in_si, library
from tests.rounds.trip import Trip


def another_of_its_value(mpn):
    own = library()[mpn]
    return next(
        number
        for number, row in library().items()
        if (row["value"], row["package"]) == (own["value"], own["package"]) and row["family"] != own["family"]
    )


def test_three_rounds_end_in_an_order_and_a_schematic_that_agree_with_the_design(tmp_path, resave):
    trip = Trip(tmp_path, tbatch.design(SPECS / "example.xlsx", boards=50, spares="10%"))
    first = trip.fitted()
    stale = {"MPN": "OLD-PART", "LCSC Part": "C1"}
    drawn = schematic(tmp_path / "board.kicad_sch", *(symbol(ref, "", stale) for ref in first))

    with editing(trip.path) as book:
        cell_of(book["BOM"], trip.line("C1"), "availability").value = "EOL"
        cell_of(book["BOM"], trip.line("L1"), "availability").value = "ordered"
    trip.back(resave(trip.path))

    offered = another_of_its_value(first["L5"][1])
    with editing(trip.path) as book:
        cell_of(book["BOM"], trip.line("L5"), "substitute_mpn").value = offered
        cell_of(book["BOM"], trip.line("L3"), "mpn").value = "LQW15ANR12J00D"
    assert "substitute_refused" in set(trip.back(resave(trip.path)).problems.reason)

    trip.type("BLE", "Spec", h2_db=23)
    result = trip.back(resave(trip.path))
    fitted = trip.fitted()
    assert set(result.ports.status) == {"ok"} and "error" not in set(result.problems.severity)
    assert first["C1"] not in fitted.values() and fitted["L5"][1] == offered and trip.ports.h2_built_db["BLE"] >= 23
    assert (fitted["L1"], fitted["L3"]) == (first["L1"], first["L3"])

    numbers = {ref: mpn for ref, (_, mpn) in fitted.items() if mpn}
    # Each word of the NFC reader's ladder stands for two parts.
    ladders = zip(result.ports.ladder, result.ports.port == "NFC", strict=True)
    terms = [(re.findall(r"=([\w-]+)", ladder), 1 + is_pair) for ladder, is_pair in ladders]
    simulated = [mpn for own, copies in terms for mpn in own if mpn != "0" for _ in range(copies)]
    assert simulated == [mpn for mpn in numbers.values() if mpn in library()]
    order = csv_rows(result.write(tmp_path / "order", "digikey")[0])
    assert {ref: row["Part Number"] for row in order for ref in row["Customer Reference"].split(",")} == numbers
    assert all(int(row["Quantity"]) == 55 * len(row["Customer Reference"].split(",")) for row in order)

    CliRunner().invoke(app, ["annotate", str(trip.path), str(drawn), "--in-place"], catch_exceptions=False)
    written = {ref: fields for ref, fields in symbols(drawn).items() if fields["dnp"] == "no"}
    assert {ref: fields["MPN"] for ref, fields in written.items()} == numbers
    for fields in (each for each in written.values() if each["MPN"] in library()):
        part = library()[fields["MPN"]]
        assert (in_si(fields["Value"]), fields["LCSC Part"]) == (in_si(part["value"]), part["lcsc"])
