"""What tracks, lands and vias add to a part, from their sizes. Units are mm, nH and pF, unless a name says otherwise.

The lines are Hammerstad and Jensen's, from scikit-rf, and a via is Goldfarb and Pucel's. The other constants were
fitted to a quasi-static field solver on 70 layouts of 0402 parts, 0.1 to 1.6 mm over a plane. Other lands scale them.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from tbatch.model.board import LIGHT_M_PER_S
from tbatch.model.termination import SYSTEM_OHM

_EPSILON_0 = 0.0088542  # pF/mm
_LIGHT_MM_PER_NS = LIGHT_M_PER_S * 1e-6
_DEEPEST_FIT_MM = 1.6
IN_MAKERS_MODEL_NH = 0.125
"""A maker's model holds all or none of the 0.25 nH between an 0402's lands. This is the midpoint."""
VIA_OHM = 60.0
"""A via that takes the signal to another layer is taken as a line of this impedance."""


class Substrate(NamedTuple):
    """What lies around a track."""

    depth: float
    """The distance down to the plane."""
    er: float
    gaps: tuple[float, float] = (math.inf, math.inf)
    """The gap to the pour on each side."""
    copper: float = 0.0
    """The track's thickness."""

    @property
    def edge(self) -> float:
        """The scale of the capacitance of an edge, in pF/mm."""
        return _EPSILON_0 * (self.er + 1)

    @property
    def plate(self) -> float:
        """The capacitance of an area to the plane, in pF/mm²."""
        return _EPSILON_0 * self.er / self.depth


class Lands(NamedTuple):
    """A footprint's two lands."""

    length: float
    """The length of each land, along the part."""
    width: float
    pitch: float

    @property
    def scale(self) -> float:
        return self.pitch / USUAL_LANDS["0402"].pitch

    @property
    def area(self) -> float:
        return self.length * self.width

    @property
    def strap(self) -> float:
        """The width of the track that the part and its lands act as."""
        return self.width * 0.55 / 0.62


USUAL_LANDS = {
    "01005": Lands(0.4, 0.3, 0.5),
    "0201": Lands(0.46, 0.4, 0.64),
    "0402": Lands(0.56, 0.62, 0.96),
    "0603": Lands(0.9, 0.95, 1.55),
}
"""The lands of KiCad's own capacitor footprints, by package."""


class Vias(NamedTuple):
    """A shunt part's way from its land to the plane."""

    style: str = "one"
    """``one``, two ``beside`` each other, two on ``both sides`` of the land, or a land in a ``pour``."""
    distance: float = 0.5
    """The distance from the land's edge to the via's centre."""
    width: float = 0.3
    """The width of the track between the land and the via."""
    drill: float = 0.3
    ring: float = 0.6


@lru_cache(maxsize=4096)
def microstrip(width: float, depth: float, er: float, copper: float = 0.0) -> tuple[float, float]:
    """Return a microstrip's inductance and capacitance per mm."""
    from skrf import Frequency
    from skrf.media import MLine

    line = MLine(
        Frequency(1, 1, 1, "GHz"), w=width * 1e-3, h=depth * 1e-3, t=copper * 1e-3 if copper >= 0.01 else None,
        ep_r=max(er, 1.001), disp="none", diel="frequencyinvariant",
    )  # fmt: skip
    z_ohm = float(line.z0_characteristic[0].real)
    ns_per_mm = math.sqrt(line.ep_reff_f[0].real) / _LIGHT_MM_PER_NS
    return z_ohm * ns_per_mm, 1e3 * ns_per_mm / z_ohm


def _elliptic_ratio(k: float) -> float:
    """Return K(k) / K(√(1 − k²)), by the arithmetic-geometric mean."""

    def mean(b: float) -> float:
        a = 1.0
        for _ in range(8):
            a, b = (a + b) / 2, math.sqrt(a * b)
        return a

    return mean(k) / mean(math.sqrt(1 - k * k))


def track(width: float, under: Substrate) -> tuple[float, float]:
    """Return a track's inductance and capacitance per mm. A pour beside it draws it towards a coplanar line."""
    nh_per_mm, pf_per_mm = microstrip(width, under.depth, under.er, under.copper)
    x = sum(_elliptic_ratio(width / (width + 2 * gap)) for gap in under.gaps if gap < math.inf) / 2
    n = 6.8
    coplanar_mm_per_nh, coplanar_pf_per_mm = x / (0.1 * math.pi), 2 * under.edge * x
    return (nh_per_mm**-n + coplanar_mm_per_nh**n) ** (-1 / n), (pf_per_mm**n + coplanar_pf_per_mm**n) ** (1 / n)


def buried(nh_per_mm: float, er: float) -> float:
    """Return the capacitance per mm of a track with this inductance, if it lies wholly within the dielectric."""
    return 1e3 * er / _LIGHT_MM_PER_NS**2 / nh_per_mm


def impedance(nh: float, pf: float) -> float:
    """Return the impedance in ohms of a line that has this inductance and capacitance along it."""
    return math.sqrt(1e3 * nh / pf)


def width_for(z_ohm: float, under: Substrate) -> float:
    """Return the width of the track that has this impedance."""
    narrow, wide = 0.01, 30.0
    for _ in range(16):
        width = math.sqrt(narrow * wide)
        narrow, wide = (width, wide) if impedance(*track(width, under)) > z_ohm else (narrow, width)
    return width


def via(depth: float, drill: float) -> float:
    """Return the inductance of a via's barrel."""
    r = drill / 2
    q = math.hypot(r, depth)
    return 0.2 * (depth * math.log((depth + q) / r) + 1.5 * (r - q))


def series_part(lands: Lands, under: Substrate) -> tuple[float, float]:
    """Return the inductance that a series part's footprint adds, and the capacitance that bridges it."""
    reach = min(under.depth, min(under.gaps) + 0.2) / lands.scale
    bridge = 0.09 * under.edge * lands.width / 0.62 * math.log(1 + (reach / 0.29) ** 2)
    return lands.scale * (0.85 * track(lands.strap, under)[0] - IN_MAKERS_MODEL_NH), bridge


def series_land(lands: Lands, width: float, under: Substrate) -> float:
    """Return the capacitance of a series part's land to ground, beyond that of the track which ends on it."""
    area = lands.area - lands.length / 2 * min(width, lands.width)
    edges = 0.65 * lands.scale + 0.27 * max(lands.width - width, 0)
    return max(under.plate * area + under.edge * edges - 0.76 * series_part(lands, under)[1], 0)


def land_on_line(lands: Lands, width: float, under: Substrate) -> tuple[float, float]:
    """Return what a shunt part's land adds to the line that it lies on: L on each side, which is negative, and C."""
    land_nh = 0.38 * lands.scale * (track(max(width, lands.length), under)[0] - track(width, under)[0])
    return land_nh, (lands.width * under.plate + 0.43 * under.edge) * max(lands.length - width, 0)


def land_on_stub(lands: Lands, length: float, width: float, under: Substrate) -> tuple[float, float, float]:
    """Return the L and the C of a stub from the line's edge to the centre of a shunt part's land, and the land's C."""
    (nh_per_mm, pf_per_mm), within = track(width, under), min(0.38 * lands.scale, length)
    stub_nh = nh_per_mm * (length - within) + within * track(lands.width, under)[0]
    land_pf = under.plate * lands.area + 0.31 * lands.scale * under.edge
    return stub_nh, pf_per_mm * max(length - lands.length / 2, 0), land_pf


def shunt_part(lands: Lands, width: float, vias: Vias, under: Substrate) -> tuple[float, float, float]:
    """Return the L in series with a shunt part, and then the L and the C, in parallel, from there to ground.

    ``width`` is the line's if the land lies on it, and 0 if the land is on a stub.
    """
    width, depth = min(width, 1.5 * lands.width), min(under.depth, _DEEPEST_FIT_MM * lands.scale)
    strap = microstrip(lands.strap, under.depth, under.er, under.copper)[0]
    barrel, credit = via(under.depth, vias.drill), IN_MAKERS_MODEL_NH * lands.scale
    land_pf = under.plate * lands.area + 2.7 * under.edge * (1 + lands.scale) / 2
    tail = 0.92 * microstrip(vias.width, under.depth, under.er, under.copper)[0] * max(vias.distance - vias.ring / 2, 0)
    if vias.style == "pour":
        # The fit had vias close by. Further off, the pour counts as a track 3 mm wide.
        spread = microstrip(3.0, under.depth, under.er)[0] * max(vias.distance - 1.0, 0)
        body = track(lands.strap, under)[0] * (0.83 * lands.scale - 0.2 * width)
        return body + 0.33 * barrel + spread - credit, 0.0, land_pf
    body = strap * (1.21 * lands.scale - 0.32 * width) - credit
    tail += strap * ((vias.ring - vias.drill) / 2 + lands.length / 2)
    if vias.style == "both sides":
        return body - 0.60 * depth, 0.36 * tail + 0.97 * barrel, land_pf
    return body - 0.27 * depth, tail + (0.61 if vias.style == "beside" else 1) * barrel, land_pf


class Planned(NamedTuple):
    """The board's columns of a row that has no layout yet."""

    via_h: float
    pad_f: float
    z_trace_ohm: float
    er_eff: float
    trace_width_m: float


def planned(plane_depth_m: float, er: float, trace_width_m: float | None = None, package: str = "0402") -> Planned:
    """Return what to assume before there is a layout. With no width, the track is 50 Ω.

    Each shunt part lies on the line, with one 0.3 mm via that is 0.5 mm from its land.
    """
    under, lands = Substrate(plane_depth_m * 1e3, er), USUAL_LANDS[package]
    width = trace_width_m * 1e3 if trace_width_m else width_for(SYSTEM_OHM, under)
    nh_per_mm, pf_per_mm = track(width, under)
    in_series, to_ground, _ = shunt_part(lands, width, Vias(), under)
    return Planned(
        max(in_series + to_ground, 0) * 1e-9, series_land(lands, width, under) * 1e-12, impedance(nh_per_mm, pf_per_mm),
        nh_per_mm * pf_per_mm * 1e-3 * _LIGHT_MM_PER_NS**2, width * 1e-3,
    )  # fmt: skip
