"""One port's plots as SVG. Lines differ in dash and marker as well as in colour."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from tbatch.model.arrays import Complexes, Entry, Floats
from tbatch.model.ladder import AT_SOURCE, Ladder, positions_of, sections_of, slot_names
from tbatch.model.requirements import StopBand, rejections_asked_by
from tbatch.model.units import quantity
from tbatch.writer.report.curves import Curves

_WIDTH, _HEIGHT = 380, 250
_LEFT, _RIGHT, _TOP, _BOTTOM = 36, 368, 10, 214
_SMITH_RADIUS, _SMITH_CENTRE = 108, 125 + 125j
_MOST_RETURN_LOSS_SHOWN_DB = 40
_BALUN = "balun"


def svg(width: int, height: int, label: str, body: list[str]) -> Markup:
    """Wrap drawing elements in an SVG. ``body`` is markup, so any text of the user's in it must be escaped already."""
    return Markup(f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{label}">{"".join(body)}</svg>')


def _points(x: Floats, y: Floats) -> str:
    return " ".join(["%.1f,%.1f"] * len(x)) % tuple(np.column_stack([x, y]).ravel().tolist())


def _text(x: float, y: float, text: str, kind: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" class="{kind}">{text}</text>'


def _ticks(low: float, high: float, most: int) -> list[float]:
    decade = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(decade * size for size in (1, 2, 5, 10) if (high - low) / (decade * size) <= most)
    return [step * count for count in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


@dataclass(frozen=True)
class _Axes:
    low_hz: float
    high_hz: float
    top_db: float
    bottom_db: float

    def x(self, freq_hz: Floats | float) -> Floats:
        return np.asarray(np.interp(freq_hz, (self.low_hz, self.high_hz), (_LEFT, _RIGHT)))

    def y(self, level_db: Floats | float) -> Floats:
        return np.asarray(np.interp((level_db - self.top_db) / (self.bottom_db - self.top_db), (0, 1), (_TOP, _BOTTOM)))

    def frame(self) -> list[str]:
        size, unit = quantity(self.high_hz, "Hz").split()
        scale, grid, labels = self.high_hz / float(size), [], []
        ticks = _ticks(self.low_hz, self.high_hz, 6)
        for tick, x in zip(ticks, self.x(np.array(ticks)).tolist(), strict=True):
            grid.append(f"M{x:.1f} {_TOP}V{_BOTTOM}")
            labels.append(_text(x, _BOTTOM + 14, f"{tick / scale:.6g}"))
        ticks = _ticks(min(self.top_db, self.bottom_db), max(self.top_db, self.bottom_db), 6)
        for tick, y in zip(ticks, self.y(np.array(ticks)).tolist(), strict=True):
            grid.append(f"M{_LEFT} {y:.1f}H{_RIGHT}")
            labels.append(_text(_LEFT - 4, y + 4, f"{tick:g}", "end"))
        box = f'<path class="axis" d="M{_LEFT} {_TOP}H{_RIGHT}V{_BOTTOM}H{_LEFT}Z"/>'
        return [
            f'<path class="grid" d="{"".join(grid)}"/>',
            box,
            *labels,
            _text((_LEFT + _RIGHT) / 2, _HEIGHT - 5, unit),
        ]

    def line(self, freq_hz: Floats, level_db: Floats, kind: str) -> str:
        return f'<polyline class="{kind}" points="{_points(self.x(freq_hz), self.y(level_db))}"/>'

    def limit(self, low_hz: float, high_hz: float, level_db: float, label: str) -> str:
        """Draw a bar that the curve must stay under."""
        left, right, y = float(self.x(low_hz)) - 9, float(self.x(high_hz)) + 9, float(self.y(level_db))
        if right - left > 20:
            left, right = left + 9, right - 9
        bar = f'<path class="limit" d="M{left:.1f} {y - 5:.1f}v5H{right:.1f}v-5"/>'
        return bar + _text((left + right) / 2, y - 9, label, "asked")


def response_plot(port: Entry, figures: Entry, curves: Curves, stop_bands: Sequence[StopBand]) -> Markup:
    limits = [(each.order, port[each.column]) for each in rejections_asked_by(port)]
    deepest_db = max(
        [
            -(curves.built_db if np.isnan(curves.ideal_db[0]) else curves.ideal_db)[len(curves.wide_hz) // 8 :].min(),
            *(db + figures["insertion_loss_db"] for _, db in limits),
            *(band.least_db + figures["insertion_loss_db"] for band in stop_bands),
            10,
        ]
    )
    axes = _Axes(0, curves.wide_hz[-1], 0, -10 * math.ceil(deepest_db / 10 + 0.8))
    body = [
        *axes.frame(),
        "" if np.isnan(curves.ideal_db[0]) else axes.line(curves.wide_hz, curves.ideal_db, "ideal"),
        "" if np.isnan(curves.common_db[0]) else axes.line(curves.wide_hz, curves.common_db, "ideal"),
        axes.line(curves.wide_hz, curves.built_db, "built"),
    ]
    for order, asked_db in limits:
        at_hz, half_hz = order * port["freq_hz"], order * np.nan_to_num(port["bandwidth_hz"]) / 2
        body.append(
            axes.limit(
                at_hz - half_hz, at_hz + half_hz, -figures["insertion_loss_db"] - asked_db, f"{order}f: {asked_db:g}"
            )
        )
    for band in stop_bands:
        body.append(
            axes.limit(band.low_hz, band.high_hz, -figures["insertion_loss_db"] - band.least_db, f"{band.least_db:g}")
        )
    if not math.isnan(loss_db := port["insertion_loss_db"]):
        x, y = float(axes.x(port["freq_hz"])), float(axes.y(-loss_db))
        body += [
            f'<path class="limit" d="M{x - 9:.1f} {y + 5:.1f}v-5h18v5"/>',
            _text(x, y + 17, f"{loss_db:g}", "asked"),
        ]
    return svg(_WIDTH, _HEIGHT, "Gain against frequency", body)


def return_loss_plot(bands: list[tuple[Entry, Curves]]) -> Markup:
    """Plot all the rows of one network, each around its own frequency."""
    low_hz, high_hz = min(each.near_hz[0] for _, each in bands), max(each.near_hz[-1] for _, each in bands)
    axes = _Axes(
        low_hz, high_hz, 0, max(_MOST_RETURN_LOSS_SHOWN_DB, *(port["return_loss_db"] + 10 for port, _ in bands))
    )
    behind, body = [], axes.frame()
    for port, curves in bands:
        asked_db, half_hz = port["return_loss_db"], np.nan_to_num(port["bandwidth_hz"]) / 2
        outline_hz = np.concatenate([curves.near_hz, curves.near_hz[::-1]])
        behind.append(axes.line(outline_hz, np.concatenate([curves.spread_db[0], curves.spread_db[1][::-1]]), "spread"))
        body.append(axes.line(curves.near_hz, curves.return_loss_db, "built"))
        body.append(axes.limit(port["freq_hz"] - half_hz, port["freq_hz"] + half_hz, asked_db, f"{asked_db:.3g}"))
    return svg(_WIDTH, _HEIGHT, "Return loss against frequency", behind + body)


def smith_grid() -> Markup:
    """Drawn once, and used by every chart."""
    body = []
    sweep = np.tan(np.linspace(0, 1, 40) * (np.pi / 2 - 1e-3))
    for size in (0.2, 0.5, 1, 2, 5):
        radius = _SMITH_RADIUS / (1 + size)
        centre = _SMITH_CENTRE + _SMITH_RADIUS - radius
        body.append(f'<circle class="grid" cx="{centre.real:.1f}" cy="{centre.imag}" r="{radius:.1f}"/>')
        for z in (sweep + 1j * size, sweep - 1j * size):
            place = _place((z - 1) / (z + 1))
            body.append(f'<polyline class="grid" points="{_points(place.real, place.imag)}"/>')
    x, y = _SMITH_CENTRE.real, _SMITH_CENTRE.imag
    body.append(f'<path class="grid" d="M{x - _SMITH_RADIUS} {y}h{2 * _SMITH_RADIUS}"/>')
    return Markup(f'<g id="smith">{"".join(body)}<circle class="axis" cx="{x}" cy="{y}" r="{_SMITH_RADIUS}"/></g>')


def _place(gamma: Complexes) -> Complexes:
    return np.asarray(_SMITH_CENTRE + _SMITH_RADIUS * np.conj(gamma))


def smith_chart(shape: Ladder, pair_ends: int, curves: Curves) -> Markup:
    arcs, start, target = _place(curves.arcs), complex(_place(curves.start)), complex(_place(curves.target))
    body = ['<use href="#smith"/>']
    names = ["/".join(slot_names(shape)[at] for at in position.slots) for position in positions_of(shape)]
    if (sections := sections_of(positions_of(shape))).has_legs:
        names = (
            [_BALUN, *names[sections.after.start :]]
            if pair_ends == AT_SOURCE
            else [*names[: sections.before.stop], _BALUN]
        )
    for slot, arc in zip(reversed(names), arcs, strict=True):
        if slot == _BALUN:  # there is no one impedance inside it, so it is a jump
            arc = np.linspace(arc[0], arc[-1], 3)
        if np.abs(np.diff(arc)).sum() > 1:
            middle = arc[len(arc) // 2]
            body.append(
                f'<polyline class="{"ideal" if slot == _BALUN else "built"}" points="{_points(arc.real, arc.imag)}"/>'
            )
            body.append(f'<circle class="dot" cx="{arc[-1].real:.1f}" cy="{arc[-1].imag:.1f}" r="2.5"/>')
            body.append(
                _text(middle.real, middle.imag + (14 if middle.imag > _SMITH_CENTRE.imag else -6), slot, "slot")
            )
    body.append(f'<rect class="dot" x="{start.real - 4:.1f}" y="{start.imag - 4:.1f}" width="8" height="8"/>')
    body.append(f'<circle class="limit" cx="{target.real:.1f}" cy="{target.imag:.1f}" r="6"/>')
    return svg(_HEIGHT, _HEIGHT, "Smith chart of the path from load to source", body)
