"""Small boards in KiCad's layout. Places are in millimetres, as x + jy."""

import gzip
from itertools import pairwise

STACK = """(stackup (layer "F.Cu" (type "copper") (thickness 0.001))
  (layer "dielectric 1" (thickness 0.2) (epsilon_r 4.4)) (layer "In1.Cu" (type "copper") (thickness 0.001))
  (layer "dielectric 2" (thickness 1.2) (epsilon_r 4.4)) (layer "In2.Cu" (type "copper") (thickness 0.001))
  (layer "dielectric 3" (thickness 0.2) (epsilon_r 4.4)) (layer "B.Cu" (type "copper") (thickness 0.001)))"""


def _xy(at):
    return f"{complex(at).real:.6f} {complex(at).imag:.6f}"


def footprint(ref, value, pads, name="Lib:X_0402_1005Metric", size="0.56 0.62", more=""):
    """``pads`` are pairs of a net and a place. A net may be followed by its pin's name, as in ``in/RFO``."""
    lines = [f'(footprint "{name}" (layer "F.Cu") (at 0 0) (property "Reference" "{ref}") (property "Value" "{value}")']
    for number, (text, at) in enumerate(pads, 1):
        net, _, pin = text.partition("/")
        copper = f'(at {_xy(at)}) (size {size}) (layers "F.Cu")'
        lines.append(f'(pad "{number}" smd rect {copper} (net "{net}") (pinfunction "{pin}"))')
    return "\n  ".join(lines) + f" {more})"


def track(net, *points, width=0.38, layer="F.Cu"):
    ends = pairwise(points)
    rest = f'(width {width}) (layer "{layer}") (net "{net}")'
    return "\n".join(f"(segment (start {_xy(start)}) (end {_xy(end)}) {rest})" for start, end in ends)


def via(net, at):
    return f'(via (at {_xy(at)}) (size 0.6) (drill 0.3) (layers "F.Cu" "B.Cu") (net "{net}"))'


def zone(layer, one=-20 - 20j, other=40 + 20j, net="GND"):
    corners = (one, complex(other.real, one.imag), other, complex(one.real, other.imag))
    points = " ".join(f"(xy {_xy(each)})" for each in corners)
    return f'(zone (net "{net}") (layer "{layer}") (filled_polygon (layer "{layer}") (pts {points})))'


def board(path, *items, stack=STACK):
    layers = " ".join(f'({at} "{name}.Cu" signal)' for at, name in enumerate(("F", "In1", "In2", "B")))
    path.write_text("\n".join([f"(kicad_pcb (version 20260206) (layers {layers}) (setup {stack})", *items, ")\n"]))
    return path


def unrouted(path, netlist):
    """A board from text such as ``U1=chip in/RF GND; C1=1pF in GND``, with its footprints in a row in that order.

    A footprint's name may follow its value, as in ``NT1=tie=NetTie-2``.
    """
    items = [zone("In1.Cu", other=200 + 20j)]
    for at, line in enumerate(netlist.split(";")):
        label, *nets = line.split()
        ref, value, *name = label.split("=")
        items.append(footprint(ref, value, [(net, 2 * at + 0.96j * n) for n, net in enumerate(nets)], *name))
    return board(path, *items)


def unpacked(project, folder):
    """A public project's board, with its schematic beside it."""
    for packed in project.rglob("*.gz"):
        path = folder / packed.relative_to(project).with_suffix("")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(gzip.decompress(packed.read_bytes()))
    return next(folder.glob("*.kicad_pcb"))


def placed(path, netlist, *more):
    """A board from text such as ``C1=1pF a@2 GND@2+1j``. Straight tracks join each net's pads in the order written.

    A third word after the designator is the size, and a fourth the part number.
    """
    items, places = [zone("In1.Cu"), *more], {}
    for line in netlist.split(";"):
        label, *words = line.split()
        ref, value, size, mpn = [*label.split("="), "", ""][:4]
        pads = [(net, complex(at)) for net, _, at in (word.partition("@") for word in words)]
        name = {"": "X_0402_1005Metric", "0603": "X_0603_1608Metric", "0805": "X_0805_2012Metric"}[size]
        items.append(footprint(ref, value, pads, f"Lib:{name}", more=f'(property "MPN" "{mpn}")' if mpn else ""))
        for net, at in pads:
            places.setdefault(net.partition("/")[0], []).append(at)
    for at in places.pop("GND", []):
        items += [track("GND", at, at + 0.78), via("GND", at + 0.78)]
    return board(path, *items, *(track(net, *points) for net, points in places.items()))
