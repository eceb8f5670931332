"""The drawing of a network's copper."""

import math
from dataclasses import replace
from itertools import combinations
from xml.etree import ElementTree

import pytest

from tbatch.kicad.board import Board
from tbatch.kicad.layout import layout_of
from tbatch.kicad.networks import Nets
from tbatch.writer.report.copper import copper
from tests.kicad.boards import board, footprint, track, zone


def ladder(folder, count, direction=1, feed=2):
    """Inductors 2 mm apart on a line that is 0.4 mm wide."""
    end = 2 * count + feed
    items = [footprint("U1", "chip", [("n0/RF", 0)]), footprint("J1", "SMA", [(f"n{count}", end * direction)])]
    for at in range(count):
        before, one, other = ((2 * at + step) * direction for step in (0, 1, 2))
        items += [footprint(f"L{at}", "2n", [(f"n{at}", one), (f"n{at + 1}", other)])]
        items += [track(f"n{at}", before, one, width=0.4)]
    items += [track(f"n{count}", 2 * count * direction, end * direction, width=0.4), zone("In1.Cu")]
    items += [footprint("H1", "hole", [("GND", -9)])]
    return layout_of(Nets(Board(board(folder / "a.kicad_pcb", *items))), [f"L{at}" for at in range(count)])


def drawn(layout, **labels):
    return ElementTree.fromstring(copper(layout, labels))


def tracks(drawing):
    """Each track's length over its width."""
    for path in drawing.iterfind("path[@class='trace']"):
        ends = [[float(each) for each in xy.split(",")] for xy in path.get("d")[1:].split()]
        yield math.dist(*ends) / float(path.get("stroke-width"))


@pytest.mark.parametrize("direction", [1, 1j, -0.6 + 0.8j])
def test_it_is_to_scale_and_labelled(tmp_path, direction):
    drawing = drawn(ladder(tmp_path, 2, direction), L0="4.7 nH", L1="<b>&")
    assert sorted(tracks(drawing)) == pytest.approx([2.5, 2.5, 5], rel=0.02)
    texts = [each.text for each in drawing.iter("text")]
    assert {"L0", "4.7 nH", "L1", "<b>&", "Source", "U1.1", "Load", "J1.1"} < set(texts)
    assert ("turned" in texts[-1]) == (direction != 1)


def test_a_long_feed_is_cut_short(tmp_path):
    assert max(tracks(drawn(ladder(tmp_path, 1, feed=30)))) == pytest.approx(6 / 0.4, rel=0.02)


def test_many_labels_stay_apart_and_on_the_page(tmp_path):
    drawing = drawn(ladder(tmp_path, 20))
    places = [(float(each.get("x")), each.get("y")) for each in drawing.iterfind("text[@class='name']")]
    assert len(places) == 22 and all(50 < x < float(drawing.get("viewBox").split()[2]) - 50 for x, _ in places)
    assert all(abs(x - other_x) > 100 for (x, y), (other_x, other_y) in combinations(places, 2) if y == other_y)


def test_no_shapes_give_no_drawing(tmp_path):
    assert copper(replace(ladder(tmp_path, 1), shapes=()), {}) == ""
