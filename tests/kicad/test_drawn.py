"""Ladders on a layout's copper: against a nodal solve of its mounts, against ngspice, and in the drawings."""

import json
import re
from itertools import groupby

import numpy as np
import pytest
import skrf

from tbatch.kicad.board import Board
from tbatch.kicad.layout import layout_of
from tbatch.kicad.networks import Nets
from tbatch.model.ladder import FIRST, PLUS
from tests.helpers import design
from tests.kicad.boards import placed, track
from tests.ladder_reference import library_impedance
from tests.nodal import GROUND, LINK_OHM, Copper, Netlist
from tests.writer.test_pairs import assert_ngspice_agrees

ARMS = (
    "U1=chip a/RF@0; L1=5n a@2 b@3; C1=1p a@2+1j b@3+1j; L2=2n b@5 m@5-1j; C2=1p m@5-2j GND@5-3j;"
    "L3=3n b@7 z@8; J1=SMA z@12; C3=1p z@10+2j GND@10+3j"
)
PAIR = (
    "U1=chip p/RF_P@1j n/RF_N@-1j; L1=5n p@2+1j q@3+1j; L2=5n n@2-1j r@3-1j; C1=1p q@5+1j r@5-1j;"
    "C2=9p q@7+1j s@8+1j; C3=9p r@7-1j t@8-1j; U2=chip s/RF_P@11+1j t/RF_N@11-1j GND@13"
)
BALUN = (
    "U1=chip p/RF_P@1j n/RF_N@-1j; L9=20n p@1+1j n@1-1j; C1=2p p@3+1j GND@3+2j; L1=9n p@5+1j j@6+1j;"
    "L2=9n n@3-1j GND@3-2j; L3=3n j@6 z@7; C2=2p n@5-1j j@6-1j; J1=SMA z@12"
)
SKEWED = (
    "U1=chip p/RF_P@1j n/RF_N@-2-1j; L4=2n p@2+1j q@3+1j; L5=2n n@2-1j r@3-1j; L9=20n q@3.7+1j r@3.7-1j;"
    "C1=2p q@4+1j GND@4+2j;"
    "L1=9n q@6+1j j@7+1j; L2=9n r@4-1j GND@4-2j; L3=3n j@7 z@8; C2=2p r@6-1j j@7-1j; J1=SMA z@12"
)
ONE, TWO = ("U1.1", "J1.1"), ("U1.1+U1.2", "U2.1+U2.2")
FROM_PAIR, TO_PAIR = ("U1.1+U1.2", "J1.1"), ("J1.1", "U1.1+U1.2")
LEGS = "[pC=2.7pF sL=12nH | pL=12nH sC=2.7pF]"
TURNED = "[sL=12nH pC=2.7pF | sC=2.7pF pL=12nH]"
# Where P and N differ in length or impedance, the model evens them out or moves the excess, and so is only close.
CASES = {
    "arms": (ARMS, ONE, "L1 C1 L2 C2 L3 C3", "s(L=4.7nH//C=1pF) p(L=2.2nH+C=1pF) sL=3.3nH pC=1.5pF", 1e-6),
    "one of each": (ARMS, ONE, "L1 C1 L2 C2 L3 C3", "s(L=4.7nH//C=0) p(L=0+C=1pF) sL=0 pC=0", 1e-6),
    "the other": (ARMS, ONE, "L1 C1 L2 C2 L3 C3", "s(L=0//C=10pF) p(L=22nH+C=0) sL=3.3nH pC=1pF", 1e-6),
    "empty arms": (ARMS, ONE, "L1 C1 L2 C2 L3 C3", "s(L=0//C=0) p(L=0+C=0) sL=3.3nH pC=1pF", 1e-6),
    "pair": (PAIR, TWO, "L1 L2 C1 C2 C3", "sL=4.7nH xC=1pF sC=10pF", 1e-6),
    "empty pair": (PAIR, TWO, "L1 L2 C1 C2 C3", "sL=0 xC=0 sC=10pF", 1e-6),
    "uneven pair": (PAIR.replace("@-1j", "@-1-1j"), TWO, "L1 L2 C1 C2 C3", "sL=4.7nH xC=1pF sC=10pF", 0.04),
    "from a pair": (BALUN, FROM_PAIR, "L9 C1 L1 L2 C2 L3", f"xL=22nH {LEGS} sL=3.3nH", 1e-6),
    "to a pair": (BALUN, TO_PAIR, "L3 L1 C1 C2 L2 L9", f"sL=3.3nH {TURNED} xL=22nH", 1e-3),
    "skewed": (SKEWED, FROM_PAIR, "L4 L5 L9 C1 L1 L2 C2 L3", f"sL=2.2nH xL=22nH {LEGS} sL=3.3nH", 0.04),
    "skewed load": (SKEWED, TO_PAIR, "L3 L1 C1 C2 L2 L9 L4 L5", f"sL=3.3nH {TURNED} xL=22nH sL=2.2nH", 0.04),
}


@pytest.fixture(scope="module", params=CASES)
def case(request, tmp_path_factory):
    netlist, ends, refs, ladder, error = CASES[request.param]
    folder = tmp_path_factory.mktemp("drawn")
    path = placed(folder / "a.kicad_pcb", netlist, *([track("z", 10, 10 + 2j)] if netlist is ARMS else []))
    row = {"freq": "868 MHz", "z_source": 60, "z_load": "45+j10", "return_loss_db": 0.1, "q0_max": 1000}
    row |= {"board": str(path), "refs": refs.replace(" ", ", "), "from": ends[0], "to": ends[1], "topology": ladder}
    row |= {"parts": "library", "leakage_db": "none"} | ({"balance_db": 0} if "[" in ladder else {})
    result = design(row)
    assert result.ports.status[0] == "ok", result.ports.message[0]
    return result, layout_of(Nets(Board(path)), refs.split(), ends=ends), folder, error


class Solver(Netlist):
    """The circuit that is sketched in ``model/layout.py``, with P and N as conductors of their own."""

    def track(self, node, track, less_s=0.0):
        return self.line(node, max(track.delay_s - less_s, 0) * 299_792_458e3, Copper(er_eff=1), track.z_ohm)

    def farad(self, one, other, farad):
        self.admittance(one, other, 2j * np.pi * self.freq * farad)

    def arm(self, mounts, start, end, numbers):
        """Adds one position's parts. In shunt or across, it is open if none is fitted."""
        j_omega, groups = 2j * np.pi * self.freq, []
        for mount in mounts:
            groups += [[]] if mount.joint in (FIRST, PLUS) else []
            groups[-1].append(mount)
        is_open = mounts[0].connection != "s" and not any(numbers[mount.ref] for mount in mounts)
        node = start
        for group in groups:
            node, far = self.track(node, group[0].stub), end if group is groups[-1] else self.node()
            for mount in group:
                near_f, far_f = [np.mean(mount.land_f)] * 2 if mount.connection == "x" else mount.land_f
                self.farad(node, GROUND, near_f)
                self.farad(far, GROUND, far_f)
            if is_open:
                return
            for mount in [each for each in group if numbers[each.ref]] or group[:1]:
                z = library_impedance(numbers[mount.ref], self.freq) if numbers[mount.ref] else 0
                via = j_omega * mount.ground_h / (1 + j_omega**2 * mount.ground_h * mount.ground_f)
                self.admittance(node, far, 1 / (z + j_omega * mount.series_h + via))
            self.farad(node, far, sum(mount.bridge_f for mount in group))
            node = far

    def pins(self, layout, numbers):
        """Adds a whole layout, and returns its pins' nodes."""
        starts = [self.node() for _ in layout.source.split("+")]
        nodes, passed_s, arms = list(starts), 0.0, []
        for mount in layout.mounts:
            arms += [[]] if mount.joint == FIRST else []
            arms[-1].append(mount)
        for is_leg, run in groupby(arms, lambda arm: arm[0].leg.startswith("[")):
            joins = is_leg and len(nodes) == 2
            nodes = nodes * 2 if is_leg and not joins else nodes
            for arm in run:
                side = arm[0].leg.endswith("N")
                nodes[side] = self.track(nodes[side], arm[0].line, passed_s * side)
                passed_s *= not side
                if arm[0].connection == "x":
                    nodes[1], passed_s = self.track(nodes[1], arm[0].line), passed_s + arm[0].line.delay_s
                end = {"s": self.node(), "x": nodes[-1]}.get(arm[0].connection, GROUND)
                self.arm(arm, nodes[side], end, numbers)
                nodes[side] = end if arm[0].connection == "s" else nodes[side]
            if joins:
                self.admittance(nodes[0], nodes.pop(), 1 / LINK_OHM)
        lasts = enumerate(zip(nodes, layout.last, strict=True))
        return [*starts, *(self.track(node, last, passed_s * side) for side, (node, last) in lasts)]


def test_touchstone_is_that_of_a_nodal_solve(case):
    result, layout, folder, error = case
    exported = skrf.Network(result.write(folder / "s", "touchstone")[0])["0.7-1ghz"]
    numbers = {
        row.ref: row.mpn if row.kind in ("inductor", "capacitor") else "" for row in result.networks.itertuples()
    }
    solver = Solver(exported.f)
    pins = solver.pins(layout, numbers)
    for pin in pins:
        solver.admittance(pin, GROUND, 1 / 50)
    s = np.array([solver.volts(pin)[pins] / 25 for pin in pins]).T - np.eye(len(pins))
    np.testing.assert_allclose(exported.s, s, atol=error)


def test_ngspice_reproduces_the_figures(ngspice, case):
    assert_ngspice_agrees(ngspice, case[0], case[2] / "spice")


def test_the_report_draws_every_part_and_the_copper(case):
    result, layout, folder, _ = case
    page = result.write(folder / "html", "html")[0].read_text(encoding="utf-8")
    circuit, copper = json.loads(re.search(r'id="report-data">(.*?)</script>', page)[1])["drawings"]
    kinds = list(result.networks.kind)
    assert circuit.count("h24m0-13v26") == kinds.count("capacitor")
    assert circuit.count("a7 8 0 0 1 14 0" * 4) == kinds.count("inductor")
    assert f"as drawn from {layout.source} to {layout.load}" in page
    assert all(f">{mount.ref}<" in copper for mount in layout.mounts)
    assert copper.count("do not fit") == kinds.count("open")
