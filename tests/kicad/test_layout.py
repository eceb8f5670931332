"""The copper as electrical values: against a field solver, published lines, and boards of known sizes."""

import math

import numpy as np
import pytest
import skrf
from skrf.media import CPW

from tbatch.circuit import parasitics
from tbatch.circuit.parasitics import Substrate
from tbatch.kicad.board import Board
from tbatch.kicad.layout import NoStackUp, Overrides, layout_of
from tbatch.kicad.networks import Nets, NoLadder
from tbatch.kicad.routes import Route, length_of
from tbatch.model.board import BOARD, leakage_limit_db
from tbatch.model.ladder import FIRST, PARALLEL, PLUS
from tests.helpers import SPECS, csv_rows
from tests.kicad.boards import STACK, board, footprint, track, unpacked, unrouted, via, zone
from tests.kicad.cascade import cascade, low_pass, solved

PI = ["C1", "L1", "C2"]
PARTS = {
    "ends": footprint("U1", "chip", [("a/RF", 0)]) + footprint("J1", "SMA", [("z", 12)]),
    "C1": footprint("C1", "1pF", [("a", 2), ("GND", 2 + 0.96j)]),
    "L1": footprint("L1", "3nH", [("a", 3), ("z", 3.96)]),
    "C2": footprint("C2", "1pF", [("z", 5), ("GND", 5 + 0.96j)]),
    "a": track("a", 0, 3),
    "z": track("z", 3.96, 12),
    "via1": track("GND", 2 + 0.96j, 2 + 1.74j) + via("GND", 2 + 1.74j),
    "via2": track("GND", 5 + 0.96j, 5 + 1.74j) + via("GND", 5 + 1.74j),
    "plane": zone("In1.Cu"),
}


@pytest.fixture
def pi(tmp_path):
    def layout(refs=PI, *options, stack=STACK, **changes):
        path = board(tmp_path / "a.kicad_pcb", *(PARTS | changes).values(), stack=stack)
        return layout_of(Nets(Board(path)), refs, *options)

    return layout


def lengths_mm(layout):
    return [round(each.length_m * 1e3, 2) for each in (*(mount.line for mount in layout.mounts), *layout.last)]


def test_the_cascade_follows_the_field_solver(outside_data):
    folder, low, high = outside_data / "layouts", [], []
    for name, refs in {row["board"]: row["refs"].split(", ") for row in csv_rows(folder / "ports.csv")}.items():
        layout, solver = layout_of(Nets(Board(folder / name)), refs), skrf.Network(next(folder.glob(f"{name[:3]}.s?p")))
        for corner_hz in (434e6, 900e6, 2440e6):
            parts = low_pass(refs, solver.f, corner_hz)
            errors = abs(cascade(layout, solver.f, parts) - solved(solver.s, parts)) ** 2
            low.append(errors[solver.f <= 2.5e9].mean())
            if name != "l09.kicad_pcb":  # it resonates near 7.6 GHz
                high.append(errors[solver.f <= 8e9].mean())
    assert math.sqrt(np.mean(low)) < 0.011 and math.sqrt(np.mean(high)) < 0.059


def test_routed_lengths_on_public_boards(outside_data, tmp_path):
    rows = csv_rows(outside_data / "boards" / "geometry.csv")
    for name in {row["board"] for row in rows}:
        nets = Nets(Board(unpacked(outside_data / "boards" / name, tmp_path / name)))
        for row in (row for row in rows if row["board"] == name):
            start, end = (nets.end_named(row[column])[0] for column in ("from_pad", "to_pad"))
            length = length_of(Route(nets.copper(start.net), start, end).pieces)
            assert length == pytest.approx(float(row["routed_mm"]), rel=0.025, abs=0.05)


def test_lines_against_published_ones():
    # Pozar, Microwave Engineering, 4th edition, example 3.7: 50 Ω on 0.5 mm of alumina.
    planned = parasitics.planned(0.5e-3, 9.9)
    assert (planned.trace_width_m, planned.er_eff) == pytest.approx((0.483e-3, 6.665), rel=0.015)
    coplanar = CPW(skrf.Frequency(1, 1, 1, "MHz"), w=1e-3, s=0.2e-3, h=1.5e-3, ep_r=4.5, has_metal_backside=True, rho=0)
    z_ohm = parasitics.impedance(*parasitics.track(1.0, Substrate(1.5, 4.5, (0.2, 0.2))))
    assert z_ohm == pytest.approx(coplanar.z0_characteristic[0].real, rel=0.05)


def test_the_tutorial_s_board():
    layout = layout_of(Nets(Board(SPECS / "radio.kicad_pcb")), PI)
    assert (layout.source, layout.load, layout.findings) == ("U1.1", "J1.1", ())
    assert layout.fitted_values == "pC=1pF sL=4.7nH pC=1pF" and lengths_mm(layout) == [2.05, 1.22, 1.22, 4.6]
    assert layout.last[0].z_ohm == pytest.approx(50, abs=2) and layout.plane_depth_m == pytest.approx(0.2e-3)
    assert [each.ref for each in layout.shapes if each.role == "part"] == PI and hash(layout)


def test_the_order_of_refs_says_which_end_is_the_source(pi):
    assert lengths_mm(pi()) == lengths_mm(pi(PI[::-1]))[::-1] == [2, 1, 1.04, 7]
    assert pi(PI[::-1]).source == "J1.1"


@pytest.mark.parametrize(
    ("refs", "more", "words"),
    [(["L1", "C1", "C2"], "", "has C1, L1, C2, as pC sL pC"), (["C1", "L9"], "", "named L9"),
     (["C1", "C2"], "", "not wired as one ladder"),
     (PI, footprint("C3", "1pF", [("a", 3 - 1j), ("z", 3.96 - 1j)]), "C3 is fitted within"),
     (PI, footprint("J2", "U.FL", [("z", 9)]), "Give from and to")],
)  # fmt: skip
def test_designators_that_are_not_the_network(pi, refs, more, words):
    with pytest.raises(NoLadder, match=words):
        pi(refs, more=more)


def test_arcs_layers_and_stubs(pi):
    half_circle = '(arc (start 6 0) (mid 8 -2) (end 10 0) (width 0.38) (layer "F.Cu") (net "z"))'
    assert lengths_mm(pi(z=track("z", 3.96, 6) + half_circle + track("z", 10, 12)))[-1] == pytest.approx(9.28, abs=0.01)
    below = track("z", 3.96, 7) + via("z", 7) + track("z", 7, 9, layer="B.Cu") + via("z", 9) + track("z", 9, 12)
    assert pi(z=below, more=zone("In2.Cu")).last[0].delay_s > pi().last[0].delay_s + 5e-12
    aside = footprint("C1", "1pF", [("a", 2 - 2j), ("GND", 2 - 2.96j)]) + track("a", 2, 2 - 2j) + via("GND", 2 - 2.96j)
    assert pi(C1=aside).mounts[0].stub.length_m == pytest.approx(2e-3 - 0.19e-3)


def test_the_plane_is_the_first_that_is_filled_there(pi):
    deep = pi(plane=zone("In2.Cu"))
    assert deep.plane_depth_m == pytest.approx(1.401e-3) and deep.last[0].z_ohm > 100
    pour = zone("F.Cu", 6 + 0.39j, 13 + 3j) + zone("F.Cu", 6 - 0.39j, 13 - 3j)
    assert pi(plane=zone("In2.Cu"), more=pour).last[0].z_ohm < 85


def test_a_row_s_figures_replace_the_file_s(pi):
    with pytest.raises(NoStackUp, match="plane_depth and er_board"):
        pi(PI, Overrides(0.2e-3), stack="")
    assert pi(PI, Overrides(0.2e-3, 4.4), stack="").mounts == pi().mounts
    assert pi(PI, Overrides(0.5e-3, 9.9, 0.483e-3)).last[0].z_ohm == pytest.approx(50, rel=0.015)


@pytest.mark.parametrize(
    ("changes", "code", "ref"),
    [({"plane": zone("In1.Cu", other=6 + 20j)}, "no_plane", "J1.1"),
     ({"via2": track("GND", 5 + 0.96j, 5 + 4j) + via("GND", 5 + 4j)}, "far_via", "C2"),
     ({"z": track("z", 3.96, 5.5) + track("z", 5.5, 12, width=0.1)}, "track_impedance", "J1.1")],
)  # fmt: skip
def test_a_fault_is_named_and_mended(pi, changes, code, ref):
    def figures(layout):
        return layout.last[0].z_ohm, layout.mounts[2].via_h

    layout = pi(**changes)
    (finding,) = (each for each in layout.findings if each.code == code)
    assert finding.ref == ref and figures(layout) != pytest.approx(figures(pi()), rel=0.2, abs=0)
    assert figures(finding.mended) == pytest.approx(figures(pi()), rel=0.05, abs=0)


def test_a_shared_via_limits_the_rejection(pi):
    layout = pi(via2=track("GND", 5 + 0.96j, 2 + 0.96j))
    (finding,) = (each for each in layout.findings if each.code == "shared_via")
    assert finding.mended.shared_h == pi().shared_h == 0
    board = np.zeros(1, BOARD)
    board[["plane_depth_m", "shared_h", "leakage_db"]] = layout.plane_depth_m, layout.shared_h, np.nan
    assert 3 < leakage_limit_db(board, np.array(7.3e9)) < 31


@pytest.mark.parametrize(
    ("changes", "code"),
    [({"more": footprint("D1", "ESD", [("z", 9), ("GND", 9 + 1j)])}, "other_part"), ({"a": ""}, "unrouted"),
     ({"via1": ""}, "unrouted"), ({"plane": zone("In1.Cu", net="+3V3") + footprint("U2", "x", [("+3V3", 9j)])},
     "supply_plane"), ({"plane": zone("In1.Cu").replace("filled_polygon", "polygon")}, "zones_unfilled")],
)  # fmt: skip
def test_what_is_assumed_is_said(pi, changes, code):
    assert {each.code for each in pi(**changes).findings} == {code}


def test_traps_feeds_and_pairs(tmp_path):
    netlist = (
        "U1=chip p/RF_P n/RF_N GND; L1=9n p n; C1=2p p a; C2=2p n GND; L2=47n a vr; C3=47n vr GND; C4=1p a z;"
        "L3=3n a z; L4=2n z t; C5=1p t GND; J1=SMA z GND"
    )
    nets = Nets(Board(unrouted(tmp_path / "a.kicad_pcb", netlist)))
    layout = layout_of(nets, ["L1", "C1", "C2", "L2", "C3", "C4", "L3", "L4", "C5"])
    assert layout.wiring == "xL [sC | pC] f(L+C) s(C//L) p(L+C)" and layout.source == "U1.1+U1.2"
    assert [mount.joint for mount in layout.mounts[3:]] == [FIRST, PLUS, FIRST, PARALLEL, FIRST, PLUS]
    assert [mount.ref for mount in layout.mounts if mount.ground_h] == ["C2", "C3", "C5"]
    assert [mount.ref for mount in layout.mounts if mount.joint != FIRST and mount.stub.delay_s] == ["C3", "C5"]
