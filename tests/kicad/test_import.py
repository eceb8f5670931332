"""Which networks are found on a board, and the spec that is written of them."""

import shutil

import pytest

from tbatch.kicad.board import Board
from tbatch.kicad.importing import import_board
from tbatch.kicad.networks import Nets
from tbatch.kicad.values import fitted
from tbatch.model.ladder import AT_BOTH, AT_LOAD, AT_SOURCE, bought_slots, letters_fit, on_pair
from tbatch.model.problems import TbatchError
from tbatch.validator.cells.ladders import ladder
from tbatch.validator.cells.quantities import Context
from tests.helpers import SPECS, csv_rows, sheet_rows, snapshot
from tests.kicad.boards import unpacked, unrouted

CHIP, PAIR, SMA = "U1=chip a/RF GND", "U1=chip p/RF_P n/RF_N vr/VDD_PA GND", "J1=SMA z GND"
SUPPLY = "C90=47nF vr GND"


def rows_of(folder, netlist, *between):
    return import_board(unrouted(folder / "a.kicad_pcb", netlist), folder / "a.csv", between)[0]


def assert_a_spec_can_read(row):
    refs, ends = (
        row["refs"].split(", "),
        {"": 0, "source": AT_SOURCE, "load": AT_LOAD, "both": AT_BOTH}[row["balanced"]],
    )
    for text in filter(None, (row["topology"], row["fitted_values"])):
        read = on_pair(ladder(text, Context()), ends)
        assert len(bought_slots(read)) == len(refs) and letters_fit(refs, read)


@pytest.mark.parametrize(
    ("netlist", "refs", "topology", "values"),
    [
        (f"{CHIP}; C1=1p5 a GND; L1=4n7 a z; C2=DNP z GND; {SMA}; D1=ESD z GND", "C1 L1 C2", "pC sL pC",
         "pC=1.5pF sL=4.7nH pC=0"),
        (f"{CHIP}; C1=DNP a GND; R1=0R a z; C2=DNP z GND; {SMA}", "C1 R1 C2", "pC s? pC", "pC=0 s?=0 pC=0"),
        (f"{CHIP}; R1=2.2nH a z; Z1=1pF z GND; {SMA}", "R1 Z1", "sL pC", "sL=2.2nH pC=1pF"),
        (f"{CHIP}; C1=DNP a z; L1=TBD z GND; {SMA}", "C1 L1", "sC pL", ""),
        (f"{CHIP}; R1=294 a GND; R2=17R4 a b; R3=294 b GND; C1=100p b z; {SMA}", "R1 R2 R3 C1",
         "pR=294Ω sR=17.4Ω pR=294Ω sC=100pF", "pR=294Ω sR=17.4Ω pR=294Ω sC=100pF"),
        (f"{CHIP}; L1=47n a vr; {SUPPLY}; C1=3p a b; L2=3n b c; C2=1p b c; L3=2n c t; C3=1p t GND; L4=5n c z; {SMA}",
         "L1 C1 L2 C2 L3 C3 L4", "fL=47nH sC! s(L//C) p(L+C) sL",
         "fL=47nH sC=3pF s(L=3nH//C=1pF) p(L=2nH+C=1pF) sL=5nH"),
        (f"{CHIP}; C1=47p a z; L1=68n z dc; C2=100p dc GND; R1=10 dc +3V3; {SMA}", "C1 L1", "sC=47pF fL=68nH",
         "sC=47pF fL=68nH"),
        (f"{CHIP}; L1=3n9 a ANT; C1=1p ANT GND", "L1 C1", "sL pC", "sL=3.9nH pC=1pF"),
        # The makers' baluns: one fed through its cross inductor, a lattice, and a lattice behind a symmetric filter.
        (f"{PAIR}; L1=8n2 p n; L2=2n7 n vr; {SUPPLY}; L3=3n9 p b; C1=1p5 b z; C2=1p z GND; {SMA}", "L1 L3 L2 C1 C2",
         "xL [sL | fL=2.7nH] sC! pC", "xL=8.2nH [sL=3.9nH | fL=2.7nH] sC=1.5pF pC=1pF"),
        (f"{PAIR}; C1=1p p GND; L1=2n p z; L2=2n n GND; C2=1p n z; {SMA}", "C1 L1 L2 C2", "[pC sL | pL sC]",
         "[pC=1pF sL=2nH | pL=2nH sC=1pF]"),
        (f"{PAIR}; L1=12n p q; L2=12n n m; C1=1p q m; L3=18n q GND; C2=2p q z; C3=2p m GND; L4=18n m z; {SMA}",
         "L1 L2 C1 L3 C2 C3 L4", "sL xC [pL sC | pC sL]", "sL=12nH xC=1pF [pL=18nH sC=2pF | pC=2pF sL=18nH]"),
        ("U1=reader p/TX1 n/TX2 GND; L1=1uH p q; L2=1uH n m; C1=47p q GND; C2=47p m GND; C3=15p q y; C4=15p m z;"
         "C5=180p y z; AE1=coil y z", "L1 L2 C1 C2 C3 C4 C5", "sL pC sC xC", "sL=1uH pC=47pF sC=15pF xC=180pF"),
    ],
)  # fmt: skip
def test_ladders(tmp_path, netlist, refs, topology, values):
    (row,) = rows_of(tmp_path, netlist)
    assert (row["refs"].replace(",", ""), row["topology"], row["fitted_values"]) == (refs, topology, values)
    assert_a_spec_can_read(row)
    assert row["from"].startswith("U1.1") and row["z_source"] == "?"
    assert Nets(Board(tmp_path / "a.kicad_pcb")).named(refs.split()).refs == refs.split()


def test_other_circuits_are_passed_over(tmp_path):
    others = (
        "U2=mcu x1 x2 sw/DCC audio vdd dp GND; Y1=32MHz x1 x2; C11=12p x1 GND; C12=12p x2 GND; L11=15n sw s2;"
        "L12=10u s2 vdd; C13=1u vdd GND; C14=10u audio out; R11=22 dp usb; C15=47p usb GND; J2=header out usb GND"
    )
    assert [row["refs"] for row in rows_of(tmp_path, f"{CHIP}; L1=2n a z; {SMA}; {others}")] == ["L1"]


def test_a_branch_is_listed_and_a_path_is_picked(tmp_path):
    netlist = f"{CHIP}; L1=2n a b; C1=1p b GND; R1=0 b z; R2=DNP b y; {SMA}; AE1=Antenna y GND"
    (row,) = rows_of(tmp_path, netlist)
    assert row["topology"] == "" and "branches" in row["notes"] and row["refs"] == "L1, C1, R1, R2"
    (tmp_path / "a.csv").unlink()
    (row,) = rows_of(tmp_path, netlist, ("U1.1", "J1.1"))
    assert row["refs"] == "L1, C1, R1" and "not simulated: R2" in row["notes"]


def test_a_tied_transmitter_and_receiver_are_no_pair(tmp_path):
    (row,) = rows_of(tmp_path, f"U1=chip t/TX r/RX GND; L1=9n t z; C1=2p r z; L2=20n r GND; {SMA}")
    assert row["topology"] == "" and "branches" in row["notes"]


def test_a_balanced_load_is_the_mirror_image(tmp_path):
    netlist = f"J1=SMA z GND; C1=3p z b; C2=1p b GND; C3=2p b p; C4=2p n GND; L1=9n p n; {PAIR}"
    (row,) = rows_of(tmp_path, netlist, ("J1.1", "U1.1+U1.2"))
    assert (row["topology"], row["balanced"]) == ("sC pC [sC | pC] xL", "load")


def test_at_most_seven_parts_are_free(tmp_path):
    sections = "; ".join(f"L{at}=2n n{at} n{at + 1}; C{at}=1p n{at + 1} GND" for at in range(5))
    (row,) = rows_of(tmp_path, f"U1=chip n0/RF GND; {sections}; J1=SMA n5 GND")
    assert row["topology"] == "sL pC sL pC sL pC sL pC=1pF sL=2nH pC=1pF"


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [("2p2", "F", ("F", 2.2e-12, False)), ("100pF/50V", "F", ("F", 1e-10, False)), ("0,8p", "F", ("F", 8e-13, False)),
     ("6.8pF (DNP)", "F", ("F", 6.8e-12, True)), ("0R", "H", ("H", 0, False)), ("~", "F", ("F", None, False)),
     ("500mA 8.2nH ±5% 0603", "H", ("H", 8.2e-9, False)), ("LQW15AN4N7B00D", "ohm", ("H", 4.7e-9, False)),
     ("4k7", "ohm", ("ohm", 4700, False)), ("0402 49.9R 1%", "ohm", ("ohm", 49.9, False)),
     ("1,000pF", "F", ("F", None, False)), ("104", "F", ("F", None, False))],
)  # fmt: skip
def test_values(text, unit, expected):
    assert fitted({"Value": text}, unit, is_marked=False)[:3] == expected


def test_the_command_with_a_schematic_that_differs(cli, tmp_path):
    text = (SPECS / "radio.kicad_pcb").read_text()
    (tmp_path / "radio.kicad_pcb").write_text(text.replace('"4.7nH"', '"TBD"').replace('"1pF"', '"2pF"', 1))
    shutil.copy(SPECS / "radio.kicad_sch", tmp_path)
    assert cli("import", "radio.kicad_pcb", "-o", "ports.xlsx", "--between", "u1.1", "J1.1").returncode == 0
    (row,) = sheet_rows(tmp_path / "ports.xlsx", "Spec")
    assert [row[name] for name in ("z_source", "z_load", "topology", "package", "board", "from", "to")] == [
        "?", "50", "pC sL pC", "0402", "radio.kicad_pcb", "U1.1", "J1.1",
    ]  # fmt: skip
    assert "sL=4.7nH" in row["fitted_values"] and "=2pF" in row["fitted_values"]
    assert "2 pF on the board, but 1 pF in the schematic" in row["notes"]

    before = snapshot(tmp_path)
    for more in (["-o", "ports.xlsx"], ["-o", "radio.kicad_pcb"], ["-o", "new.csv", "--between", "U1.1"]):
        done = cli("import", "radio.kicad_pcb", *more)
        assert done.returncode == 2 and done.stderr.count("\n") == 1
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    ("change", "words"),
    [(lambda text: text[:5000], "ends before|not closed"), (lambda text: "port,freq", "not a KiCad board"),
     (lambda text: text.replace("20211014", "4"), "before KiCad 5"), (lambda text: text + ")", "outside"),
     (lambda text: text.replace("(width 0.35)", "(width nan)"), "segment in line .* lacks a number"),
     (lambda text: text[: text.index("(footprint")] + ")", "No RF network")],
)  # fmt: skip
def test_a_bad_board_is_refused(tmp_path, change, words):
    (tmp_path / "a.kicad_pcb").write_text(change((SPECS / "radio.kicad_pcb").read_text()))
    with pytest.raises(TbatchError, match=words):
        import_board(tmp_path / "a.kicad_pcb", tmp_path / "a.csv")
    assert not (tmp_path / "a.csv").exists()


@pytest.mark.parametrize(
    ("ends", "words"),
    [(("U1.9", "J1.1"), "no wired pad U1.9"), (("U1.1", "U1.1"), "one pad"), (("U1.2", "J1.1"), "a supply")],
)
def test_bad_ends_are_refused(tmp_path, ends, words):
    with pytest.raises(TbatchError, match=words):
        import_board(SPECS / "radio.kicad_pcb", tmp_path / "a.csv", [ends])


def test_public_boards(outside_data, tmp_path):
    labels = csv_rows(outside_data / "boards" / "networks.csv")
    for name in {label["board"] for label in labels}:
        rows = import_board(unpacked(outside_data / "boards" / name, tmp_path / name), tmp_path / f"{name}.csv")[0]
        found = [(sorted(row["refs"].split(", ")), sorted(f"{row['from']}+{row['to']}".split("+"))) for row in rows]
        for row in rows:
            assert row["topology"]
            assert_a_spec_can_read(row)
        assert sorted(found) == sorted(
            (sorted(each["refs"].split()), sorted(f"{each['source_end']}+{each['load_end']}".upper().split("+")))
            for each in labels
            if each["board"] == name
        )
