"""Measures a network's copper, and gives it as electrical values. Within this module, units are mm, nH and pF."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations
from statistics import median
from typing import NamedTuple

import numpy as np

from tbatch.circuit import parasitics
from tbatch.circuit.parasitics import Lands, Substrate, Vias
from tbatch.kicad import words
from tbatch.kicad.board import Fill, Pad, Point, Via
from tbatch.kicad.footprints import Part
from tbatch.kicad.networks import Nets, Network, NoLadder, Step, end_name
from tbatch.kicad.routes import Copper, Piece, Route, is_in, length_of, spot_of
from tbatch.model.arrays import Complexes
from tbatch.model.ladder import FIRST, PARALLEL
from tbatch.model.layout import XY, Finding, Layout, Mount, Shape, Track
from tbatch.model.problems import TbatchError
from tbatch.model.termination import SYSTEM_OHM
from tbatch.model.units import listed

_STEP_MM = 0.5
"""How often the plane and the pour are looked at along a track."""
_POUR_REACH_MM, _GROUND_REACH_MM = 3.0, 8.0
_FAR_VIA_MM, _NEAR_VIA_MM = 1.2, 0.5
_LEAST_BARE_MM, _LEAST_LINE_MM, _MOST_MISMATCH = 0.9, 3.0, 1.3
_BYPASS_NH = 0.35


class NoStackUp(TbatchError):
    """Neither the board's file nor the row says how deep the plane is."""


class Overrides(NamedTuple):
    """A row's own figures, in SI units, which replace the file's."""

    plane_depth_m: float | None = None
    er: float | None = None
    trace_width_m: float | None = None


_NONE = Overrides()


def layout_of(
    nets: Nets, refs: Sequence[str], overrides: Overrides = _NONE, ends: tuple[str, str] = ("", "")
) -> Layout:
    """Return the network of these designators, which run from source to load.

    ``ends`` name the source's and the load's pads, which is needed only where the network could have others.
    Raises NoLadder if the designators are not wired in that order, and NoStackUp.
    """
    network = nets.named(refs, ends)
    if network.refs != [ref.upper() for ref in refs]:
        raise NoLadder(
            f"from {end_name(network.source)} to {end_name(network.load)}, {nets.board.path.name} has "
            f"{listed(network.refs, 24)}, as {words.wiring_text(network)}"
        )
    if not nets.board.stack and None in overrides[:2]:
        raise NoStackUp(f"{nets.board.path.name} has no stack-up. Give plane_depth and er_board.")
    site = _Site(nets, network, overrides)
    as_drawn = _Measure(site)
    mended = {code: _Measure(site, code).layout for code in {each.code for each in as_drawn.findings if each.remedy}}
    findings = [replace(each, mended=mended.get(each.code)) for each in (*as_drawn.findings, *site.findings())]
    return replace(as_drawn.layout, findings=tuple(findings), shapes=tuple(site.shapes()))


class _Ground(NamedTuple):
    """A land's way to the plane."""

    vias: Vias
    found: tuple[Via, ...] = ()
    pieces: tuple[Piece, ...] = ()


class _Site:
    """The planes, pours and vias around one network."""

    def __init__(self, nets: Nets, network: Network, overrides: Overrides) -> None:
        self.nets, self.board, self.network, self.overrides = nets, nets.board, network, overrides
        self.planes: dict[int, list[Fill]] = defaultdict(list)
        for fill in self.board.fills:
            if fill.net in nets.cold:
                self.planes[fill.layer].append(fill)
        self.used: dict[Fill, None] = {}
        self.plane, self.gaps, self.ground = cache(self._plane), cache(self._gaps), cache(self._ground)
        self._edges = cache(self._pour_edges)

    def _plane(self, at: Point, layer: int) -> int | None:
        """Return the nearest layer that has a plane under a point. A via's clearance is no gap in a plane."""
        for other in sorted(range(len(self.board.layers)), key=lambda other: abs(other - layer))[1:]:
            for fill in self.planes[other]:
                if fill.covers(at) or all(fill.covers(at + 0.6 * side) for side in (1, 1j, -1, -1j)):
                    self.used[fill] = None
                    return other
        return None

    def _pour_edges(self, fill: Fill) -> tuple[Complexes, Complexes]:
        starts = fill.polygon @ np.array([1, 1j])
        return starts, np.roll(starts, -1)

    def _gaps(self, at: Point, layer: int, direction: complex) -> tuple[float, float]:
        """Return how far the pour is from a point, to the left and to the right of a direction."""
        left = right = math.inf
        for fill in (each for each in self.planes[layer] if each.is_near(at, _POUR_REACH_MM)):
            if fill.clearance is not None:
                continue
            starts, ends = ((each - at) / direction for each in self._edges(fill))
            crosses = (starts.real > 0) != (ends.real > 0)
            start, along = starts[crosses], (ends - starts)[crosses]
            hits = start.imag - start.real * along.imag / along.real
            left = min(left, hits[hits > 0].min(initial=math.inf) - fill.margin)
            right = min(right, -hits[hits < 0].max(initial=-math.inf) - fill.margin)
        return left, right

    def under(self, at: Point, layer: int, gaps: tuple[float, float], *, adds_plane: bool = False) -> Substrate:
        """Return the substrate at a point. With no plane there, the board's far side stands in for one."""
        depth, er, copper = self.board.thickness, 0.0, 0.0
        plane = self.plane(at, layer)
        if self.board.stack:
            last = len(self.board.layers) - 1
            nearest, farthest = (layer + 1, last) if layer <= last / 2 else (layer - 1, 0)
            depth, er = self.board.depth(layer, (nearest if adds_plane else farthest) if plane is None else plane)
            depth *= 2 if plane is None and not adds_plane else 1
            copper = [sheet.thickness for sheet in self.board.stack if sheet.er is None][layer]
        own = self.overrides
        return Substrate(own.plane_depth_m * 1e3 if own.plane_depth_m else depth, own.er or er, gaps, copper)

    def width(self, piece: Piece) -> float:
        return self.overrides.trace_width_m * 1e3 if self.overrides.trace_width_m else piece.width

    def samples(self, pieces: Sequence[Piece]) -> Iterator[tuple[Piece, Point, float, tuple[float, float]]]:
        """Yield points along some pieces, each with its piece, the length that it stands for, and its gaps."""
        for piece in pieces:
            count, way = math.ceil(piece.length / _STEP_MM), piece.end.at - piece.start.at
            for at in (piece.start.at + way * (step + 0.5) / count for step in range(count)):
                left, right = (each - piece.width / 2 for each in self.gaps(at, piece.start.layer, way / abs(way)))
                yield piece, at, piece.length / count, (_gap(left), _gap(right))

    def _ground(self, pad: Pad) -> _Ground | None:
        """Find the vias that take a land to the plane. Return None if it has no way there."""
        board, layer = self.board, pad.layers[0]

        def is_near(at: Point) -> bool:
            return abs(at - pad.at) < _GROUND_REACH_MM

        pads = [each for each in board.pads[pad.net] if is_near(each.at)]
        vias = [each for each in board.vias[pad.net] if is_near(each.at) and layer in each.layers]
        vias += [
            Via(each.at, min(each.size.real, each.size.imag), each.drill, each.layers) for each in pads if each.drill
        ]
        segments = [
            each
            for each in board.segments[pad.net]
            if each.layer == layer and (is_near(each.start) or is_near(each.end))
        ]
        pours = [fill for fill in self.planes[layer] if fill.net == pad.net and fill.is_near(pad.at, _GROUND_REACH_MM)]
        ways = Copper(pads, segments, vias).ways_from([spot_of(pad)])
        reached = [(via, way) for via in vias if (way := ways.to(spot_of(via, layer))) is not None]
        reached.sort(key=lambda each: length_of(each[1]))

        def beyond_land(at: Point, length: float) -> float:
            return max(length - pad.extent(at - pad.at) / 2, 0)

        def poured(fill: Fill) -> _Ground:
            """Return the way through a pour, to the nearest via on that island."""
            own = [via for via in vias if is_in(pad._replace(at=via.at, size=via.ring * (1 + 1j)), fill)]
            if via := min(own, key=lambda via: abs(via.at - pad.at), default=None):
                return _Ground(
                    Vias("pour", beyond_land(via.at, abs(via.at - pad.at)), 1.0, via.drill, via.ring), (via,)
                )
            return _Ground(Vias("pour", _GROUND_REACH_MM))

        if touching := [poured(fill) for fill in pours if is_in(pad, fill)]:
            best = min(touching, key=lambda each: each.vias.distance)
            if not reached or best.vias.distance <= length_of(reached[0][1]):
                return best
        if not reached:  # a track may lead to the pour
            spot, fill = next(((s, f) for s in ways.last_pieces for f in pours if f.covers(s.at)), (None, None))
            if spot is None or fill is None:
                return None
            way = ways.to(spot) or []
            reached = [(Via(spot.at, 0.6, 0.3, pad.layers), way)]
        (via, way), style = reached[0], "one"
        length = length_of(way)
        close = [
            each for each in reached if length_of(each[1]) <= length + 0.5 and (each[0] is via or each[0].at != via.at)
        ][:2]
        if len(close) == 2 and length:
            one, other = (each.at - pad.at for each, _ in close)
            style = "both sides" if (one / other).real < -0.5 * abs(one / other) else "beside"
            if style == "beside":
                length = max(abs(one + other) / 2, length_of(piece for piece in way if piece in close[1][1]))
        width = median(piece.width for piece in way) if way else via.ring
        found = Vias(style, beyond_land(way[0].end.at if way else via.at, length), width, via.drill, via.ring)
        return _Ground(found, tuple(each for each, _ in close), tuple(piece for _, each in close for piece in each))

    def findings(self) -> Iterator[Finding]:
        """Yield what is left out of the model, or assumed in it."""
        network = self.network
        for pad in {pad.ref: pad for pad in network.others}.values():
            yield Finding("other_part", pad.ref, f"{pad.ref} is on {pad.net}, and is not simulated.")
        for step in network.loose:
            yield Finding("assumed_ground", step.part.ref, step.assumed_ground_text)
        first = network.refs[0]
        if supplies := sorted({fill.net for fill in self.used} - self.nets.grounds):
            yield Finding(
                "supply_plane", first, f"The plane under the line is {listed(supplies)}, and is taken as ground."
            )
        if any(fill.clearance is not None for fill in self.used):
            message = "The zones were saved unfilled, so their outlines stand in for the planes. Fill them in KiCad."
            yield Finding("zones_unfilled", first, message)
        if any(step.leg for step in network.steps):
            yield Finding("pair_uncoupled", first, "The pair's two tracks are simulated apart, with no coupling.")

    def shapes(self) -> Iterator[Shape]:
        network = self.network
        pads = [pad for step in network.steps for pad in step.part.pads]
        nets = dict.fromkeys(pad.net for pad in pads if pad.net not in self.nets.cold)
        grounds = [ground for pad in pads if pad.net in self.nets.grounds and (ground := self.ground(pad))]
        for segment in (each for net in nets for each in self.board.segments[net]):
            yield Shape("track", _in_metres(segment.start, segment.end), segment.width * 1e-3)
        for piece in (piece for ground in grounds for piece in ground.pieces):
            yield Shape("track", _in_metres(piece.start.at, piece.end.at), piece.width * 1e-3)
        for pad in (*pads, *(pad for pad in (*network.source, *network.load) if pad.number)):
            yield Shape("land", _in_metres(*pad.outline), ref=pad.name)
        for via in (*(via for net in nets for via in self.board.vias[net]), *(v for g in grounds for v in g.found)):
            yield Shape("via", _in_metres(via.at), via.ring * 1e-3)
        for step in network.steps:
            one, other = (pad.at for pad in step.part.pads)
            side = (other - one) * 0.25j
            yield Shape("part", _in_metres(one + side, other + side, other - side, one - side), ref=step.part.ref)


def _gap(gap: float) -> float:
    return round(max(gap, 0.05), 3) if gap < _POUR_REACH_MM else math.inf


def _in_metres(*points: Point) -> tuple[XY, ...]:
    return tuple((round(each.real * 1e-3, 7), round(each.imag * 1e-3, 7)) for each in points)


def _lands(part: Part) -> Lands:
    one, other = part.pads
    axis = other.at - one.at
    return Lands(*(max(each, 0.05) for each in (one.extent(axis), one.extent(1j * axis), abs(axis))))


class _Run(NamedTuple):
    """Some track, as the sums along it."""

    length: float = 0.0
    nh: float = 0.0
    pf: float = 0.0

    @property
    def track(self) -> Track:
        if self.nh <= 0 or self.pf <= 0:
            return Track(self.length * 1e-3)
        return Track(self.length * 1e-3, parasitics.impedance(self.nh, self.pf), math.sqrt(self.nh * self.pf * 1e-21))


class _Measure:
    """Walks a network from its source, and sums its copper. ``mend`` is the code of the findings to put right."""

    def __init__(self, site: _Site, mend: str = "") -> None:
        self.site, self.network, self.mend = site, site.network, mend
        self.findings: list[Finding] = []
        self.depths: list[float] = []
        self.bare: dict[str, float] = defaultdict(float)
        """The length of line with no plane under it, by the part that it leads to."""
        self.reached: dict[str, tuple[int, float]] = defaultdict(lambda: (0, 0.0))
        """For each net, how many pieces of its route are taken, and what a land there adds to the next line's L."""
        steps, values = self.network.steps, words.fitted_values(self.network)
        mounts = tuple(self._mount(step, values[step]) for step in steps)
        last = tuple(
            self._line(pad.net, len(self.network.routes[pad.net].pieces), 0.0, end_name((pad,))).track
            for pad in self.network.load
        )
        shared_nh = self._shared_nh()
        if (bare := sum(self.bare.values())) >= _LEAST_BARE_MM:
            # A row's own plane_depth holds everywhere, so no mend could be tried.
            remedy = "" if site.overrides.plane_depth_m else "Fill the next layer with ground under the line"
            self._find(
                "no_plane", next(iter(self.bare)), f"{bare:.1f} mm of the line to {listed(list(self.bare))} has no "
                "plane under it, so its model is rough.", remedy,
            )  # fmt: skip
        self.layout = Layout(
            end_name(self.network.source), end_name(self.network.load), mounts, last, max(self.depths) * 1e-3,
            shared_nh * 1e-9, words.wiring_text(self.network), words.topology_text(self.network),
            words.fitted_text(self.network),
        )  # fmt: skip

    def _find(self, code: str, ref: str, message: str, remedy: str = "") -> None:
        if (finding := Finding(code, ref, message, remedy)) not in self.findings:
            self.findings.append(finding)

    def _under(self, at: Point, layer: int, gaps: tuple[float, float]) -> Substrate:
        return self.site.under(at, layer, gaps, adds_plane=self.mend == "no_plane")

    def _sum(self, pieces: Sequence[Piece], ref: str = "") -> _Run:
        site, nh, pf = self.site, 0.0, 0.0
        for piece, at, length, gaps in site.samples(pieces):
            layer = piece.start.layer
            under = self._under(at, layer, gaps)
            nh_per_mm, pf_per_mm = parasitics.track(site.width(piece), under)
            if 0 < layer < len(site.board.layers) - 1:  # a buried track has no air around it
                pf_per_mm = parasitics.buried(nh_per_mm, under.er)
            nh, pf = nh + nh_per_mm * length, pf + pf_per_mm * length
            # A connector's pad often has the plane cut away on purpose.
            if ref and site.plane(at, layer) is None and all(pad.distance(at) for pad in self.network.load):
                self.bare[ref] += length
        for piece in (each for each in pieces if each.start.layer != each.end.layer):
            layers = piece.start.layer, piece.end.layer
            depth = site.board.depth(*layers)[0] if site.board.stack else site.board.thickness / len(site.board.layers)
            barrel = parasitics.via(site.board.thickness, piece.width) * depth / site.board.thickness
            nh, pf = nh + barrel, pf + 1e3 * barrel / parasitics.VIA_OHM**2
        return _Run(length_of(pieces), nh, pf)

    def _line(self, net: str, upto: int, land_nh: float, ref: str) -> _Run:
        """Return the line from where a net's route was left to a later tap."""
        (start, behind_nh), route = self.reached[net], self.network.routes[net]
        self.reached[net] = max(start, upto), land_nh
        run = self._sum(route.pieces[start:upto], ref)
        if not route.is_routed:
            self._find("unrouted", ref, f"No track joins {net} to {ref}, so a straight one is assumed.")
        z_ohm = run.track.z_ohm
        if run.length >= _LEAST_LINE_MM and max(z_ohm / SYSTEM_OHM, SYSTEM_OHM / z_ohm) > _MOST_MISMATCH:
            message = f"The {run.length:.1f} mm of track to {ref} is {z_ohm:.0f} Ω."
            self._find("track_impedance", ref, message, f"Make the track to {ref} 50 Ω")
            if self.mend == "track_impedance":
                return _Run(run.length, run.nh * SYSTEM_OHM / z_ohm, run.pf * z_ohm / SYSTEM_OHM)
        return run._replace(nh=max(run.nh + behind_nh + land_nh, run.nh / 2))

    def _beside(self, route: Route, at: int) -> list[float]:
        """Return the widths of a route's tracks before and after a tap, a little way out from it."""
        widths = []
        for pieces in (route.pieces[:at][::-1], route.pieces[at:]):
            if pieces:
                out = next((n for n in range(len(pieces)) if length_of(pieces[: n + 1]) > 0.3), len(pieces) - 1)
                widths.append(self.site.width(pieces[out]))
        return widths or [route.start.extent(1)]

    def _around(self, step: Step) -> Substrate:
        """Return the substrate at a part. Its pour is that of the tracks on its nets."""
        routes = [self.network.routes[net] for net in (step.near, step.far) if net in self.network.routes]
        gaps = [min(gaps) for route in routes for _, at, _, gaps in self.site.samples(route.pieces)
                if abs(at - step.part.pads[0].at) < 4] or [math.inf]  # fmt: skip
        gap, (one, other) = sorted(gaps)[len(gaps) // 2], step.part.pads
        return self._under((one.at + other.at) / 2, one.layers[0], (gap, gap))

    def _route_on(self, net: str) -> Route:
        """Return the route along a net, which may lie within an arm."""
        if net in self.network.routes:
            return self.network.routes[net]
        before = next(each for each in self.network.steps if each.far == net)
        after = next(each for each in self.network.steps if each.near == net)
        return Route(self.site.nets.copper(net), before.part.pad_on(net), after.part.pad_on(net))

    def _mount(self, step: Step, value: float | None) -> Mount:
        part, ref = step.part, step.part.ref
        lands, under, route = _lands(part), self._around(step), self._route_on(step.near)
        self.depths.append(under.depth)
        planes = [self.site.plane(corner, pad.layers[0]) for pad in part.pads for corner in pad.outline]
        if 2 * planes.count(None) >= len(planes):
            self.bare[ref] += lands.pitch
        at, branch = route.tap(part.pad_on(step.near))
        if not route.reaches(part.pad_on(step.near)) and route.is_routed:
            self._find("unrouted", ref, f"No track joins {step.near} to {ref}, so a straight one is assumed.")
        is_last = step.connection in "pf" and not any(
            each.near == step.far and each.joint != FIRST for each in self.network.steps
        )
        widths, land_nh, on_width = self._beside(route, at), 0.0, 0.0
        if step.near not in self.network.routes:  # within an arm, the whole track is the stub
            branch, widths = (route.pieces if step.joint != PARALLEL else branch), [0.0]
        if step.connection == "s":
            stub, near_pf = self._sum(branch), parasitics.series_land(lands, widths[0], under)
        elif (clear := length_of(branch) - (width := sum(widths) / len(widths)) / 2) < lands.length / 2 and width:
            stub, on_width = _Run(), width
            land_nh, near_pf = parasitics.land_on_line(lands, width, under)
            if step.connection == "x":  # it would go to P's track alone, and skew an even pair
                land_nh = 0.0
        else:
            stub_width = median(map(self.site.width, branch)) if branch else lands.width
            *sums, near_pf = parasitics.land_on_stub(lands, max(clear, 0), stub_width, under)
            stub = _Run(max(clear, 0), *sums)
        line = self._line(step.near, at, land_nh, ref) if step.joint == FIRST else _Run()

        far_pf = bridge_pf = ground_nh = ground_pf = 0.0
        if is_last:
            series_nh, ground_nh, ground_pf = self._to_ground(step, on_width, under)
        else:
            series_nh, bridge_pf = parasitics.series_part(lands, under)
            onward = self._route_on(step.far)
            at, branch = onward.tap(part.pad_on(step.far))
            back = self._sum(branch)
            series_nh += back.nh
            far_pf = parasitics.series_land(lands, self._beside(onward, at)[-1], under) + back.pf
        via_nh = series_nh + ground_nh + parasitics.IN_MAKERS_MODEL_NH * lands.scale if is_last else 0.0
        if step.connection in "sx" or step.joint == PARALLEL:  # the way round to it is its own
            series_nh, near_pf, stub = series_nh + stub.nh, near_pf + stub.pf, _Run()
        return Mount(
            ref, step.connection, step.joint, step.leg, line.track, stub.track, (near_pf * 1e-12, far_pf * 1e-12),
            series_nh * 1e-9, bridge_pf * 1e-12, ground_nh * 1e-9, ground_pf * 1e-12, via_nh * 1e-9,
            part.kind or "", value, part.fitted.mpn, part.package,
        )  # fmt: skip

    def _to_ground(self, step: Step, width: float, under: Substrate) -> tuple[float, float, float]:
        """Return what ``parasitics.shunt_part`` does. The way from a supply leads through its nearest bypass."""
        site, ref, pad = self.site, step.part.ref, step.part.pad_on(step.far)
        bypasses = [each for each in site.nets.bypasses(pad.net) if not each.fitted.is_empty]
        if pad.net not in site.nets.grounds and bypasses:
            bypass = min(bypasses, key=lambda each: abs(each.pad_on(pad.net).at - pad.at))
            way = self._sum(Route(site.nets.copper(pad.net), pad, bypass.pad_on(pad.net)).pieces)
            ground = site.ground(bypass.pad_on(bypass.beyond(pad.net))) or _Ground(Vias())
            beyond_nh = sum(parasitics.shunt_part(_lands(bypass), 0, ground.vias, under)[:2]) + _BYPASS_NH
            return parasitics.series_part(_lands(step.part), under)[0] + way.nh + beyond_nh, 0.0, 0.0
        found = site.ground(pad) if pad.net in site.nets.cold else _Ground(Vias())
        if found is None:
            self._find("unrouted", ref, f"No copper joins {ref} to a via, so one beside its pad is assumed.")
        vias = found.vias if found else Vias()
        if vias.distance > _FAR_VIA_MM:
            message = f"The nearest ground via is {vias.distance:.1f} mm{'' if found and found.found else ' or more'}"
            self._find("far_via", ref, f"{message} from {ref}'s pad.", f"Put a via {_NEAR_VIA_MM} mm from {ref}'s pad")
            if self.mend == "far_via":
                vias = vias._replace(distance=_NEAR_VIA_MM)
        return parasitics.shunt_part(_lands(step.part), width, vias, under)

    def _shared_nh(self) -> float:
        """Return the most that two shunt parts on different nets share of their way to ground."""
        site, most = self.site, 0.0
        grounds = [
            (step, ground)
            for step in self.network.steps
            if step.far in site.nets.grounds and (ground := site.ground(step.part.pad_on(step.far)))
            if ground.vias.style != "pour"
        ]
        for (one, first), (other, second) in combinations(grounds, 2):
            if one.near != other.near and one.leg == other.leg and not {*first.found}.isdisjoint(second.found):
                refs = one.part.ref, other.part.ref
                message = "{} and {} share a ground via, which couples them.".format(*refs)
                self._find("shared_via", refs[1], message, f"Give {refs[1]} a via of its own")
                if self.mend != "shared_via":
                    common = self._sum(list(dict.fromkeys(piece for piece in first.pieces if piece in second.pieces)))
                    barrel = parasitics.via(self._around(one).depth, first.vias.drill)
                    most = max(most, common.nh + barrel / len({*first.found, *second.found}))
        return most
