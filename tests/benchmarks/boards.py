"""Measures ``tbatch import`` on generated boards."""

import random

from tests.kicad.boards import board, footprint, track, via, zone

RADIO = (
    footprint("U1", "radio", [("a/RF", 0), ("GND", 2j)]), footprint("C1", "1p", [("a", 2), ("GND", 2 + 1j)]),
    footprint("L1", "2n7", [("a", 3), ("z", 4)]), footprint("J1", "SMA", [("z", 9), ("GND", 9 + 2j)]),
    track("a", 0, 3), track("z", 4, 9), track("GND", 2 + 1j, 2 + 2j), via("GND", 2 + 2j), zone("In1.Cu"),
)  # fmt: skip


def generated_board(path, megabytes):
    """One RF network among tiles of other circuits. Half of the file is zones, and most of the rest is tracks."""
    rng, items, size = random.Random(1), list(RADIO), 0
    while size < megabytes * 1e6:
        tile = len(items)
        origin = complex(50 + 20 * (tile % 40), 20 * (tile // 40))
        places = [origin + complex(rng.uniform(0, 18), rng.uniform(0, 18)) for _ in range(900)]
        nets = [f"n{tile}_{at}" for at in range(16)]
        own = [footprint(f"U{tile}", "logic", list(zip([*nets, "GND", "+3V3"], places, strict=False)))]
        for at, net in enumerate(nets):
            way = places[10 * at : 10 * at + 10]
            ref, value, far = (f"C{tile}{at:02}", "100n", "GND") if at % 2 else (f"R{tile}{at:02}", "22", f"bus{tile}")
            own += [footprint(ref, value, [(net, way[-1]), (far, way[-1] + 1)]), track(net, *way), via("GND", way[0])]
        corners = " ".join(f"(xy {at.real:.6f} {at.imag:.6f})" for at in places)
        own.append(f'(zone (net "GND") (layer "F.Cu") (filled_polygon (layer "F.Cu") (pts {corners})))')
        items.append("\n".join(own))
        size += len(items[-1])
    return board(path, *items)


def importing(bench):
    def measured(megabytes):
        path = generated_board(bench.folder / f"board_{megabytes}.kicad_pcb", megabytes)
        spec = path.with_suffix(".csv")
        figures = bench.command(f"import, a {megabytes} MB board", "import", path, "-o", spec, new_file=spec)
        if spec.read_text(encoding="utf-8").count("pC sL") != 1:
            raise SystemExit("import did not find the board's network")
        return figures

    (small_s, small_mb), (large_s, _) = measured(3), measured(30)
    bench.target("a 3 MB board, s", small_s, most=3)
    bench.target("a 3 MB board, peak MB", small_mb, most=300)
    bench.target("ten times the copper, against one", large_s / small_s, most=11)
