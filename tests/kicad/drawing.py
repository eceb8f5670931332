"""Small schematics in KiCad's layouts, and sexpdata's independent reading of them."""

import sexpdata

VERSIONS = {7: 20230121, 8: 20231120, 9: 20250114}


def _field(name, text):
    return f'(property "{name}" "{text}" (at 1 2 0)\n\t\t\t(effects (font (size 1.27 1.27)))\n\t\t)'


def symbol(ref, value="1pF", fields=None, *, uses=None, flags="(in_bom yes) (on_board yes) (dnp no)", pins=2):
    fields = {"Reference": ref, "Value": value, "Footprint": "Lib:X_0402_1005Metric"} | (fields or {})
    paths = (f'(path "{path}" (reference "{each}") (unit 1))' for path, each in (uses or {"/top": ref}).items())
    lines = [
        f'(symbol (lib_id "Device:{ref[0]}_Small") (at 10.16 20.32 0) (unit 1)',
        flags,
        *(_field(*pair) for pair in fields.items()),
        *(f'(pin "{pin}" (uuid "p{pin}"))' for pin in range(pins)),
        f'(instances (project "demo" {" ".join(paths)}))',
    ]
    return "\n\t\t".join(lines) + "\n\t)"


def sheet(file, uuid, flags=""):
    return f'(sheet (at 0 0) {flags} (uuid "{uuid}") {_field("Sheetname", uuid)} {_field("Sheetfile", file)})'


def schematic(path, *items, kicad=8, uuid="top", line_end="\n"):
    note = r'(text "a \"quoted\" ) and Ω\\" (at 0 0 0))'
    text = "\n\t".join([f'(kicad_sch (version {VERSIONS.get(kicad, kicad)}) (uuid "{uuid}")', note, *items]) + "\n)\n"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.replace("\n", line_end).encode())
    return path


def tree(path):
    return sexpdata.loads(path.read_text(encoding="utf-8"), nil=None, true=None)


def lists(node, name):
    return [each for each in node if isinstance(each, list) and str(each[0]) == name]


def fields(node):
    flags = {name: str(each[1]) for name in ("dnp", "in_bom") for each in lists(node, name)}
    return {each[1]: each[2] for each in lists(node, "property")} | flags


def symbols(path):
    return {each["Reference"]: each for each in map(fields, lists(tree(path), "symbol"))}


def sub_sheets(path):
    return [path.parent / fields(each)["Sheetfile"] for each in lists(tree(path), "sheet")]


_LIBRARY = " ".join(
    f'(symbol "Device:{letter}_Small" (property "Reference" "{prefix}") (symbol "{letter}_Small_1_1" {pins}))'
    for letter, prefix, pins in [
        *((letter, letter, "(pin passive line (at 0 2 270)) (pin passive line (at 0 -2 90))") for letter in "LCR"),
        ("#", "#PWR", "(pin power_in line (at 0 0 270))"),
    ]
)


def _placed(ref, value, x, y, angle=0):
    return symbol(ref, value).replace("(at 10.16 20.32 0)", f"(at {x} {y} {angle})")


def _wire(*points):
    return "(wire (pts (xy {} {}) (xy {} {})))".format(*points)


def wired(path, ladder, ground="GND"):
    """A ladder such as ``p:C1 s:L1=4n7``, left to right. Shunt parts tap the line at junctions, and values are TBD."""
    items, start = [f"(lib_symbols {_LIBRARY})", '(label "IN" (at 0 0 0))'], 0
    for number, word in enumerate(ladder.split(), 1):
        ref, _, value = word[2:].partition("=")
        x = 10 * number
        if word[0] == "s":
            items += [_wire(start, 0, x - 2, 0), _placed(ref, value or "TBD", x, 0, 90)]
            start = x + 2
        else:
            items += [f"(junction (at {x} 0))", _wire(x, 0, x, 3), _placed(ref, value or "TBD", x, 5)]
            items.append(_placed(f"#PWR{number}", ground, x, 7))
    return schematic(path, *items, _wire(start, 0, 200, 0), '(label "OUT" (at 200 0 0))')


def netted(path, nets, **values):
    """Parts that are joined by labels: ``{"L1": "IN OUT"}``. Values are TBD, unless they are given by designator."""
    items = [f"(lib_symbols {_LIBRARY})"]
    for number, (ref, ends) in enumerate(nets.items(), 1):
        items.append(_placed(ref, values.get(ref, "TBD"), 10 * number, 5))
        items += [f'(label "{net}" (at {10 * number} {y} 0))' for net, y in zip(ends.split(), (3, 7), strict=True)]
    return schematic(path, *items)
