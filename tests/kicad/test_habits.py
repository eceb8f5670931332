"""Networks are found whole, however a board's designer names and joins things."""

import pytest

from tbatch.kicad.board import Board
from tbatch.kicad.importing import import_board
from tbatch.kicad.layout import layout_of
from tbatch.kicad.networks import Nets
from tests.kicad.boards import board, footprint, track, unrouted, zone

CHIP, NAMELESS, SMA = "U1=chip a/RF GND", "U1=chip a GND b c d", "J1=SMA z GND"
PI, SPARE = "C1=1p a GND; L1=2n7 a z; C2=1p z GND", "C1=DNP a GND; R1=0 a z; C2=DNP z GND"
TIE, BRIDGE = "tie=NetTie:NetTie-2_SMD", "jumper=Jumper:SolderJumper-2_P1.3mm_Bridged"
READER = "U1=reader p/TX1 n/TX2 rx/RX GND; L1=560n p q; L2=560n n m; C1=22p q y; C2=22p m z; C3=99p y z"

HABITS = {
    "a net tie in the line": (f"{CHIP}; {PI}; NT1={TIE} z y; J1=SMA y GND", "U1.1 J1.1: pC sL pC"),
    "a net tie to ground": (f"{CHIP}; C1=1p a r; NT1={TIE} r GND; L1=2n a z; {SMA}", "U1.1 J1.1: pC sL"),
    "two bridged jumpers": (f"{CHIP}; {PI}; JP1={BRIDGE} z y; JP2={BRIDGE} x y; J1=SMA x GND", "U1.1 J1.1: pC sL pC"),
    "a bridged selector": (f"{CHIP}; {PI}; JP1={BRIDGE}12 y z x; J1=SMA y GND; AE1=ant x", "U1.1 J1.1: pC sL pC"),
    "a test connector": (f"{CHIP}; {PI}; J1=MM8130-2600 z y GND; L2=3n y w; AE1=Antenna w",
                         "U1.1 J1.1: pC sL pC, J1.2 AE1.1: sL"),
    "a return pin": (f"U1=chip a/ANT r/VSS_PA GND; C1=1p a r; L1=2n a z; {SMA}", "U1.1 J1.1: pC sL"),
    "a nameless return pin": (f"{NAMELESS}; C1=1p a b; L1=2n a z; {SMA}", "U1.1 J1.1: pC sL"),
    "an antenna's number": (f"{NAMELESS}; C1=5p a z; L5=2450AT18A100 z open", "U1.1 L5.1: sC"),
    "a connector's number": (f"{NAMELESS}; C1=5p a z; J3=20279-001E-01 z GND", "U1.1 J3.1: sC"),
    "a pad for a wire": (f"{CHIP}; {PI}; TP1=ANT z", "U1.1 z: pC sL pC"),
    "only a net's name": ("U1=module RF_OUT GND; C1=5p RF_OUT z; U2=other z GND y", "U1.1 U2.1: sC"),
    "only a spare Pi": (f"{NAMELESS}; {SPARE}; J3=pin z", "U1.1 J3.1: pC s? pC"),
    "resistors' footprints": (f"{CHIP}; R1=DNP a GND; R2=0 a z; R3=DNP z GND; {SMA}", "U1.1 J1.1: p? s? p?"),
    "other letters": (f"{CHIP}; CM1=1p a GND; MN1=2.7nH a z; CRF2=TBD z GND; {SMA}", "U1.1 J1.1: pC sL pC"),
    "a SAW filter as Y": (f"{CHIP}; L1=33n a b; Y2=B3710 b c GND; L2=33n c z; {SMA}", "U1.1 Y2.1: sL, Y2.2 J1.1: sL"),
    "an integrated balun": (f"U1=chip p/RF_P n/RF_N; T1=2450BM14G0011 p n a GND; {PI}; {SMA}", "T1.3 J1.1: pC sL pC"),
    "an unknown clamp": (f"{CHIP}; {PI}; {SMA}; U7=RCLAMP0531T z GND", "U1.1 J1.1: pC sL pC"),
    "bias with no bypass": (f"U1=gnss a/RF_IN v/VCC_RF GND; C1=47p a z; L1=27n z b; R1=10 b v; {SMA}",
                            "U1.1 J1.1: sC=47pF f(L=27nH+R=10Ω)"),
    "antenna detection": (f"{NAMELESS}; C1=33p a z; L1=100n z s; R1=10k s b; R2=99k s +1V8; {SMA}",
                          "U1.1 J1.1: sC=33pF fL=100nH"),
    "a short-wave filter": ("J2=BNC a GND; C1=1800p a GND; L1=2uH a b; C2=3300p b GND; L2=2uH b z; C3=1800p z GND;"
                            "J1=BNC z GND", "J2.1 J1.1: pC sL pC sL pC"),
    "a tap on one leg": (f"{READER}; AE1=coil y z; C7=1n q k; R3=2k7 k rx", "U1.1+U1.2 AE1.1+AE1.2: sL sC xC"),
    "a coil as L": (f"{READER}; L3=NFC=Loop_40x40 y z", "U1.1+U1.2 L3.1+L3.2: sL sC xC"),
    "a bias pin": ("U1=radio p/RF_P n/RF_N r/RX_TX GND; L1=9n p r; C1=12p r GND; C2=1p p z; C3=1p n GND; L2=2n n z;"
                   f"{SMA}", "U1.1+U1.2 J1.1: [fL=9nH sC! | pC sL]"),
    "an antenna as A": (f"{CHIP}; {PI}; A1=P822601 z t; L4=4n7 t GND", "U1.1 A1.1: pC sL pC"),
    "a crystal and a microphone": (f"U1=chip a/RF x/XTAL_P p n GND; {PI}; {SMA}; L8=24n x y; X1=X3225 y GND;"
                                   "C7=10p p n; MK1=mic p n", "U1.1 J1.1: pC sL pC"),
    "a converter beside it": (f"{CHIP}; {PI}; {SMA}; U2=buck s/SW GND f; L9=470nH s o; C9=TBD o GND; U3=mcu o GND",
                              "U1.1 J1.1: pC sL pC"),
}  # fmt: skip


def rows_of(folder, netlist, *between):
    return import_board(unrouted(folder / "a.kicad_pcb", netlist), folder / f"{len(between)}.csv", between)[0]


@pytest.mark.parametrize(("netlist", "expected"), HABITS.values(), ids=HABITS)
def test_found_whole(tmp_path, netlist, expected):
    rows = rows_of(tmp_path, netlist)
    assert ", ".join(f"{row['from']} {row['to']}: {row['topology']}" for row in rows) == expected
    nets = Nets(Board(tmp_path / "a.kicad_pcb"))
    for row in rows:
        layout = layout_of(nets, row["refs"].split(", "), ends=(row["from"], row["to"]))
        assert layout.topology == row["topology"]


def test_a_return_pin_is_said_to_be_assumed(tmp_path):
    (row,) = rows_of(tmp_path, HABITS["a nameless return pin"][0])
    assert "C1 ends on b, which is taken as RF ground" in row["notes"]


def test_each_path_that_a_branch_offers_can_be_picked(tmp_path):
    netlist = f"{CHIP}; {PI}; C3=10p z x; C4=DNP z y; J1=U.FL y GND; L2=1n x w; AE1=Antenna w GND"
    (row,) = rows_of(tmp_path, netlist)
    offered = [tuple(each.rstrip(".").split()[:2]) for each in row["notes"].split("--between")[1:]]
    assert [row["refs"] for row in rows_of(tmp_path, netlist, *offered)] == ["C1, L1, C2, C3, L2", "C1, L1, C2, C4"]


def tied(folder, far_net, *more):
    return board(
        folder / "a.kicad_pcb", zone("In1.Cu"), footprint("U1", "chip", [("a/RF", 0), ("GND", 2j)]),
        footprint("L1", "2n", [("a", 2), ("b", 3)]), footprint("NT1", "", [("b", 8), (far_net, 9)], "NetTie-2"),
        track("a", 0, 2), track("b", 3, 8), *more,
    )  # fmt: skip


def test_a_line_is_measured_through_a_tie(tmp_path):
    path = tied(tmp_path, "z", track("z", 9, 12), footprint("J1", "SMA", [("z", 12), ("GND", 12 + 2j)]))
    layout = layout_of(Nets(Board(path)), ["L1"])
    assert layout.last[0].length_m == pytest.approx(9e-3) and not layout.findings


def test_a_long_track_that_is_tied_to_ground_is_an_antenna(tmp_path):
    (row,), _ = import_board(tied(tmp_path, "GND"), tmp_path / "a.csv")
    assert (row["topology"], row["to"]) == ("sL", "NT1.1")
