"""Rows that name a layout: fitted parts, findings, advice, and the rounds that follow."""

import numpy as np
import pandas as pd
import pytest
import skrf

import tbatch
from tbatch.kicad import opening
from tbatch.kicad.importing import import_board
from tests.helpers import PLAIN, csv_rows, design, faults, one, text_file, touchstone_file
from tests.kicad.boards import board, footprint, placed, track, unpacked, via
from tests.kicad.cascade import solved
from tests.kicad.drawing import netted, schematic, symbol, symbols
from tests.kicad.test_drawn import BALUN, PAIR
from tests.kicad.test_layout import PARTS
from tests.ladder_reference import library_impedance
from tests.rounds.trip import Trip

PI = "U1=chip a/RF@0; C1=1p a@2 GND@2+1j; L1=3n3 a@3 z@4; C2=1p z@5 GND@5+1j; J1=SMA z@9"
BLOCKED = "U1=chip i/RF@-3; C9={} i@-1 a@0;" + PI.partition(";")[2]
SECOND = "U2=chip b/RF@9j; C3=1p b@4+9j GND@4+10j; L2=3n3 b@5+9j y@6+9j; C4=1p y@7+9j GND@7+10j; J2=SMA y@9+9j"
ROW = PLAIN | {"port": "A", "refs": "C1, L1, C2", "parts": "library", "h2_db": 12}


@pytest.fixture
def row(tmp_path):
    return lambda netlist=PI, **cells: ROW | {"board": str(placed(tmp_path / "a.kicad_pcb", netlist))} | cells


def reasons(result):
    return set(result.problems.reason)


def test_networks_has_the_copper(row):
    result = design(row())
    assert list(result.networks.trace_mm) == [2, 1, 1]
    assert result.networks.z_trace_ohm.between(47, 53).all()
    assert list(result.networks.via_nh > 0) == [True, False, True]
    assert "via_nh" not in result.ports


def test_a_planned_board_gives_rules_to_draw_to(cli, tmp_path):
    text_file(tmp_path, "freq,z_load,topology,parts,feed_source\n915 MHz,35+j12,pC! sL! pC!,library,3 mm\n")
    assert "That assumes a layout" in str(cli("run", "spec.csv", "--set", "board=4-layer", "-o", "out").stdout)
    rows = csv_rows(tmp_path / "out/networks.csv")
    assert [(float(each["trace_mm"]), each["via_nh"]) for each in rows] == [(3, "0.25"), (1, ""), (1, "0.25")]


def test_a_stack_up_gives_the_track_and_the_via():
    cells = PLAIN | {"topology": "pC! sL! pC!", "plane_depth": "1.6 mm", "er_board": 4.4}
    wide, narrow = (design(cells | {"trace_width": width}).networks for width in ("3.06 mm", "0.7 mm"))
    # Hammerstad's formula gives 50 and 100 Ω for these two on FR-4.
    assert (wide.z_trace_ohm[1], narrow.z_trace_ohm[1]) == pytest.approx((50, 100), rel=0.02)
    assert narrow.via_nh[0] > 2 * design(cells | {"plane_depth": "0.2 mm"}).networks.via_nh[0]


def test_columns_of_a_sheets_own_are_carried():
    own = {"from": "PA", "to": "Antenna", "trace_width": "wide", "er_board": "FR4", "plane_depth": "see 2nd sheet"}
    port = one(own)
    assert port.status == "ok" and {name: port[name] for name in own} == own
    assert list(one({"trace_width": 0.25, "er_board": 4.2})[["trace_width", "er_board"]]) == [0.25, 4.2]


@pytest.mark.parametrize(
    ("fitted", "mpn", "package", "basis"),
    [("15pF==GCM1555C1H150FA16D", "GCM1555C1H150FA16D", "0402", "datasheet"),
     ("22pF==GRM1555C1H220KA99D", "GRM1555C1H220KA99D", "0402", "estimated"),
     ("47pF=0603=HOUSE-4711", "HOUSE-4711", "0603", "estimated"),
     ("47pF=0805", "", "0805", "estimated"),
     ("49pF", "", "0402", "estimated")],
)  # fmt: skip
def test_a_fitted_block_keeps_its_number_through_a_round(row, tmp_path, fitted, mpn, package, basis):
    trip = Trip(tmp_path, design(row(BLOCKED.format(fitted), refs="C9, C1, L1, C2")))
    for result in (trip.result, trip.back(), trip.back()):
        line = result.bom.set_index("refs").loc["C9"].astype(object).fillna("")
        assert (line.mpn, line.package, result.ports.basis[0]) == (mpn, package, basis)
        assert ("estimated_part" in reasons(result)) == (basis == "estimated")


@pytest.mark.parametrize("parts", ["library", "E24"])
def test_a_resistor_of_an_unlisted_size_is_not_bought_in_another(row, tmp_path, parts):
    netlist = BLOCKED.replace("C9={}", "R9=10R=0805")
    trip = Trip(tmp_path, design(row(netlist, refs="R9, C1, L1, C2", parts=parts)))
    for result in (trip.result, trip.back()):
        line = result.bom.set_index("refs").loc["R9"]
        assert line.package == "0805" and "0402" not in str(line.mpn)


def test_a_number_for_another_value_is_not_bought(row):
    result = design(row(BLOCKED.format("47pF==GRM1555C1H220JA01D"), refs="C9, C1, L1, C2"))
    assert "GRM1555C1H220JA01D" not in set(result.bom.mpn) and "values_differ" in reasons(result)


def test_a_value_that_is_neither_fitted_nor_listed_is_refused(row):
    assert one(row(topology="pC=1.234pF sL pC")).reason == "unknown_part"


def test_each_part_has_its_footprints_size(row):
    result = design(row(PI.replace("L1=3n3", "L1=3n3=0603")))
    assert dict(zip(result.bom.refs, result.bom.package, strict=True))["L1"] == "0603"
    assert set(result.bom.package[result.bom.kind == "capacitor"]) == {"0402"}


def test_a_shared_via_is_named_and_its_remedy_works(tmp_path):
    shared = {"via2": track("GND", 5 + 0.96j, 5 + 1.74j, 2 + 1.74j)}
    asked = ROW | {"h3_db": 22, "plane_depth": "1.6 mm", "board": str(tmp_path / "a.kicad_pcb")}
    board(tmp_path / "a.kicad_pcb", *(PARTS | shared).values())
    result = design(asked)
    assert result.ports.reason[0] == "beyond_leakage" and {"shared_via", "far_via"} <= reasons(result)
    assert "on one ground via" in result.ports.message[0]
    assert "give C2 a via of its own" in result.ports.message[0]
    board(tmp_path / "a.kicad_pcb", *PARTS.values())
    assert one(asked).status == "ok"


def test_a_far_via_is_named_and_its_remedy_works(tmp_path):
    far = {f"via{n}": track("GND", x + 0.96j, x + 7j) + via("GND", x + 7j) for n, x in ((1, 2), (2, 5))}
    asked = ROW | {"freq": "2440 MHz", "h2_db": 25, "h3_db": 25, "board": str(tmp_path / "a.kicad_pcb")}
    board(
        tmp_path / "a.kicad_pcb", *(PARTS | far | {"D1": footprint("D1", "ESD", [("z", 9), ("GND", 9 + 1j)])}).values()
    )
    result = design(asked)
    assert "put a via 0.5 mm from C1's pad and put a via 0.5 mm from C2's pad" in result.ports.message[0]
    assert sorted(result.problems.reason) == ["far_via", "no_parts_fit", "other_part"]
    board(tmp_path / "a.kicad_pcb", *PARTS.values())
    assert one(asked).status == "ok"


def test_a_miss_is_told_to_take_either_kind_or_a_new_layout(row):
    asked = row(h2_db=None, stop_bands="15 dB at 400 MHz", q0_max=3)
    assert "topology p? s? p?" in one(asked).message and one(asked | {"topology": "p? s? p?"}).status == "ok"
    asked = row(h2_db=50, h3_db=55)
    assert "give package 0402 and plane_depth 0.2 mm in place of board, and use topology any" in one(asked).message
    assert one(asked | {"board": None, "refs": None, "plane_depth": "0.2 mm", "topology": "any"}).status == "ok"


def test_the_schematics_other_value_is_named(row, tmp_path):
    schematic(tmp_path / "a.kicad_sch", symbol("C1", "2.2pF"))
    assert "C1 is 1 pF on the board, but 2.2 pF in the schematic" in one(row()).warnings


def test_a_round_needs_no_board_and_notices_new_copper(row, tmp_path):
    cells = row(board="a.kicad_pcb")
    spec = text_file(tmp_path, ",".join(cells) + "\n" + ",".join(f'"{each}"' for each in cells.values()))
    trip = Trip(tmp_path, tbatch.design(spec))
    first = trip.result
    assert trip.back(spec=spec).changes.empty
    (tmp_path / "a.kicad_pcb").unlink()
    assert trip.back().networks.equals(first.networks) and trip.result.changes.empty
    trip.type("A", "Spec", h2_db=13)
    assert trip.back().ports.status[0] == "ok"
    trip.type("A", "Spec", h2_db=12)
    trip.back()
    row(PI.replace("z@9", "z@19"))
    assert "Its copper changed on the board." in " ".join(trip.back(spec=spec).changes.why)


def test_a_substitute_must_fit_and_a_redesign_keeps_the_sizes(row, tmp_path):
    trip = Trip(
        tmp_path,
        design(row(PI.replace("L1=3n3", "L1=3n3=0603"), topology="pC sL=10nH pC", h2_db=None, return_loss_db=6)),
    )
    trip.type(trip.line("L1"), substitute_mpn="LQW15AN10NG00D")
    assert "L1's footprint is 0603, not 0402" in " ".join(trip.back().problems.message)
    trip = Trip(tmp_path / "again", design(row(PI.replace("L1=3n3", "L1=3n3=0603"))))
    before = trip.fitted()["L1"]
    trip.type(trip.line("L1"), availability="unavailable")
    bom = trip.back().bom
    assert trip.fitted()["L1"] != before and list(bom.package[bom.kind == "inductor"]) == ["0603"]


def test_channels_have_their_own_copper_and_the_board_is_read_once(row, monkeypatch):
    opened, open_board = [], opening.open_board
    monkeypatch.setattr(opening, "open_board", lambda path: opened.append(path) or open_board(path))
    first = row(f"{PI}; {SECOND}", network="RX", power="0.1 W", bandwidth="3%")
    result = design(first, first | {"port": "B", "refs": "C3, L2, C4"}, first | {"port": "C", "freq": "868 MHz"})
    assert list(result.ports.status) == ["ok"] * 3 and len(opened) == 1 and result.ports.ladder.nunique() == 1
    assert list(result.networks.trace_mm) == [2, 1, 1, 4, 1, 1]
    assert result.ports.x_in[0] != result.ports.x_in[1]


def test_consolidation_keeps_to_the_footprints(row):
    first = row(f"{PI}; {SECOND.replace('L2=3n3', 'L2=3n3=0603')}")
    bom = design(first, first | {"port": "B", "refs": "C3, L2, C4"}, consolidate=True).bom.set_index("refs")
    assert (bom.package["L1"], bom.package["L2"]) == ("0402", "0603")


def test_a_load_is_found_again_behind_the_layout(row):
    first = one(row())
    again = one(row(z_load=f"{first.r_in:.9f}{first.x_in:+.9f}j", measured_through=first.ladder))
    assert (again.r_load, again.x_load) == pytest.approx((35, 12), abs=1e-3)


def test_a_source_as_fitted_keeps_the_parts(row):
    port = one(row(z_source="as fitted", h2_db=None))
    assert port.status == "ok" and port.fitted_margin_db == port.margin_db > 20


def test_an_imported_row_runs_from_its_own_folder_once_it_is_filled_in(tmp_path):
    (tmp_path / "specs").mkdir()
    import_board(placed(tmp_path / "a.kicad_pcb", PI), spec := tmp_path / "specs/ports.csv")
    assert faults(tbatch.design(spec)) == [("C2", "missing_value"), ("B2", "missing_value")]
    assert tbatch.design(spec, set={"freq": "915 MHz", "z_source": "30+j5"}).ports.status[0] == "ok"


def annotated(annotate, folder, cells, nets):
    source = netted(folder / "a.kicad_sch", nets)
    workbook = design({"freq": "868 MHz", "z_load": 50, "return_loss_db": 0.1, "parts": "library"} | cells).write(
        folder / "out", "xlsx"
    )[0]
    return annotate(workbook, source, "--in-place"), symbols(source)


PAIR_NETS = {"L1": "p q", "L2": "n r", "C1": "q r", "C2": "q s", "C3": "r t", "C4": "s GND", "C5": "t GND"}
ON_PAIR = {"balanced": "both", "topology": "sL=4.7nH xC=1pF sC=10pF pC=0", "refs": "L1, L2, C1, C2, C3, C4, C5"}


def test_annotate_writes_both_conductors(annotate, tmp_path):
    done, drawn = annotated(annotate, tmp_path, ON_PAIR, PAIR_NETS)
    assert done.exit_code == 0, done.output
    assert drawn["L1"]["Value"] == drawn["L2"]["Value"] != "TBD" and drawn["C4"]["dnp"] == drawn["C5"]["dnp"] == "yes"


def test_annotate_checks_n_on_the_sheet(annotate, tmp_path):
    done, _ = annotated(annotate, tmp_path, ON_PAIR, PAIR_NETS | {"C3": "r GND"})
    assert done.exit_code == 1 and "C3 is wired to ground" in done.output


@pytest.mark.parametrize(("refs", "code"), [("L1, L2, C1, C2, C3", 0), ("L1, L2, C1, C3, C2", 1)])
def test_annotate_checks_n_on_the_board(annotate, tmp_path, refs, code):
    placed(tmp_path / "a.kicad_pcb", PAIR)
    cells = ON_PAIR | {"topology": "sL=4.7nH xC=1pF sC=10pF", "refs": refs}
    done, _ = annotated(annotate, tmp_path, cells, {ref: PAIR_NETS[ref] for ref in refs.split(", ")})
    assert done.exit_code == code and ("is left as it is" in done.output) == bool(code), done.output


def test_annotate_follows_a_baluns_legs(annotate, tmp_path):
    nets = {"L9": "p n", "C1": "p GND", "L1": "p j", "L2": "n GND", "C2": "n j", "L3": "j z"}
    cells = {"topology": "xL=22nH [pC=2.7pF sL=12nH | pL=12nH sC=2.7pF] sL=3.3nH", "refs": ", ".join(nets)}
    cells |= {"balance_db": 0, "board": str(placed(tmp_path / "a.kicad_pcb", BALUN))}
    done, drawn = annotated(annotate, tmp_path, cells, nets)
    assert done.exit_code == 0 and "TBD" not in {each["Value"] for each in drawn.values()}, done.output


def test_annotate_writes_every_channel_with_no_board_at_hand(annotate, row, tmp_path):
    first = row(f"{PI}; {SECOND}", network="RX")
    workbook = design(first, first | {"port": "B", "refs": "C3, L2, C4"}).write(tmp_path / "out", "xlsx")[0]
    (tmp_path / "a.kicad_pcb").unlink()
    nets = {"C1": "a GND", "L1": "a z", "C2": "z GND", "C3": "b GND", "L2": "b y", "C4": "y GND"}
    assert annotate(workbook, source := netted(tmp_path / "a.kicad_sch", nets), "--in-place").exit_code == 0
    assert symbols(source)["L1"]["Value"] == symbols(source)["L2"]["Value"] != "TBD"


def test_designs_hold_on_the_field_solvers_copper(outside_data):
    folder = outside_data / "layouts"
    # The rows are alternatives for the same designators, so each is a design of its own.
    rows = [row | {"board": str(folder / row["board"])} for row in csv_rows(folder / "ports.csv")]
    ports, holds = pd.concat([design(row).ports for row in rows]), []
    for port in ports[ports.status == "ok"].itertuples():
        solver, orders = skrf.Network(next(folder.glob(f"{port.port[:3]}.s?p"))), np.arange(1, 4)
        freq_hz = port.freq_hz * orders
        s = solver.interpolate(skrf.Frequency.from_f(freq_hz, unit="hz")).s
        left_out = {"s": np.zeros(3), "p": np.full(3, 1e12)}
        parts = [left_out[w[0]] if w[3:] == "0" else library_impedance(w[3:], freq_hz) for w in port.ladder.split()]
        (a, b), (c, d) = np.moveaxis(skrf.network.s2a(solved(s, parts)), 0, -1)
        source, load = (
            r + 1j * x * orders ** np.sign(x) for r, x in ((port.r_source, port.x_source), (port.r_load, port.x_load))
        )
        volts, amps = a * load + b, c * load + d
        loss_db = 20 * np.log10(abs(volts + amps * source))
        return_loss_db = -20 * np.log10(abs((volts - amps * source.conj()) / (volts + amps * source)))[0]
        built = np.array([return_loss_db, *(loss_db[1:] - loss_db[0])])
        holds.append((built >= [port.return_loss_db, port.h2_db, port.h3_db]).all())
    assert len(ports) == 24 and len(holds) >= 17 and holds.count(False) <= 1


def test_every_imported_row_of_the_public_boards_runs(outside_data, tmp_path):
    for project in (each for each in (outside_data / "boards").iterdir() if each.is_dir()):
        spec = tmp_path / project.name / "ports.csv"
        _, notes = import_board(unpacked(project, spec.parent), spec)
        cells = {"freq": "13.56 MHz" if "nfc" in project.name else "900 MHz", "z_source": 50, "z_load": 50}
        cells |= {"plane_depth": "0.2 mm", "er_board": 4.3} if any("stack-up" in note for note in notes) else {}
        ports = tbatch.design(spec, set=cells | {"return_loss_db": 3, "balance_db": 0}).ports
        assert list(ports.message[ports.status == "rejected"]) == []


def test_rows_are_joined_through_a_file_on_their_own_copper(row, tmp_path):
    freq_hz = np.linspace(0.5e9, 3e9, 6)
    path = touchstone_file(tmp_path / "pad.s2p", freq_hz, *(np.full(6, each) for each in (0.3, 0.6, 0.6, 0.2j)))
    first = row(f"{PI}; {SECOND}", z_source=50, z_load=f"{path}:1", h2_db=None)
    ports = design(first, first | {"port": "B", "refs": "C3, L2, C4", "z_source": f"{path}:2", "z_load": 50}).ports
    assert list(ports.message) == ["", ""]
    alone = one(first | {"z_load": f"{ports.r_load[0]:.9f}{ports.x_load[0]:+.9f}j", "topology": ports.ladder[0]})
    assert alone.return_loss_built_db == pytest.approx(ports.return_loss_built_db[0], abs=0.01)


def test_a_footprint_that_the_library_lacks_keeps_its_part(row):
    port = one(row(PI.replace("L1=3n3", "L1=47n=0805")))
    assert port.status == "miss" and "sL=47nH" in port.ladder and "nothing to fit L1 (0805)" in port.warnings
    assert "free its values" not in port.message
