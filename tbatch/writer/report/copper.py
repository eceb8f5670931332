"""A network's copper with its parts, as an SVG drawing to scale. A point is x + jy, with y downwards."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from markupsafe import Markup, escape

from tbatch.model.layout import Layout, Shape
from tbatch.writer.report.schematic import svg
from tbatch.writer.summary import clipped

_WIDTH, _MOST_HEIGHT, _MARGIN = 700, 220, 20
_LABEL_WIDTH, _LABEL_HEIGHT, _CAPTION_HEIGHT = 104, 46, 22
_MOST_PER_M = 50e3
_REACH_M = 6e-3
"""Copper is drawn only this far beyond the parts, so that a long feed does not shrink them to dots."""


class _Box(NamedTuple):
    low: complex
    high: complex

    @classmethod
    def around(cls, points: Iterable[complex], reach: float) -> "_Box":
        xs, ys = zip(*((point.real, point.imag) for point in points), strict=True)
        return cls(complex(min(xs) - reach, min(ys) - reach), complex(max(xs) + reach, max(ys) + reach))

    @property
    def size(self) -> complex:
        return self.high - self.low

    def cut(self, start: complex, end: complex) -> list[complex]:
        """Return the ends of what lies within the box of a straight line, or no points."""
        first, last = 0.0, 1.0
        for axis in (1, -1j):
            at, along, low, high = ((each * axis).real for each in (start, end - start, self.low, self.high))
            if along:
                entry, leaving = sorted(((low - at) / along, (high - at) / along))
                first, last = max(first, entry), min(last, leaving)
            elif not low <= at <= high:
                return []
        return [start + (end - start) * share for share in (first, last)] if first <= last else []


def copper(layout: Layout, labels: Mapping[str, str]) -> Markup:
    """Draw a layout from the top of the board. ``labels`` gives what each designator holds, such as ``4.7 nH``."""
    parts = [complex(*xy) for shape in layout.shapes if shape.role == "part" for xy in shape.points]
    if not parts:
        return Markup()
    window = _Box.around(parts, _REACH_M)
    shown = [(shape, points) for shape in layout.shapes if (points := _within(shape, window))]
    is_turned = window.size.imag > window.size.real  # the page is wide, and labels stand above and below
    turn = -1j if is_turned else 1
    box = _Box.around((point * turn for _, points in shown for point in points), max(s.width_m for s, _ in shown) / 2)
    ends = {name: role for role, end in (("Source", layout.source), ("Load", layout.load)) for name in end.split("+")}
    named = {shape.ref: (shape.ref, labels.get(shape.ref, "")) for shape, _ in shown if shape.role == "part"}
    named |= {shape.ref: (ends[shape.ref], shape.ref) for shape, _ in shown if shape.ref in ends}
    width = max(_WIDTH, _LABEL_WIDTH * ((len(named) + 1) // 2))
    scale = min(_MOST_PER_M, (width - 2 * _MARGIN) / box.size.real, _MOST_HEIGHT / box.size.imag)
    origin = complex((width - box.size.real * scale) / 2, _LABEL_HEIGHT)
    placed = [(shape, [origin + (point * turn - box.low) * scale for point in points]) for shape, points in shown]

    layers = ("track", "land", "via", "part")
    body = [_element(shape, points, scale) for role in layers for shape, points in placed if shape.role == role]
    centres = {shape.ref: sum(points) / len(points) for shape, points in placed if shape.ref in named}
    bottom = _LABEL_HEIGHT + box.size.imag * scale
    body += _labels([(centres[ref], *texts) for ref, texts in named.items()], width, bottom)
    height = bottom + _LABEL_HEIGHT + _CAPTION_HEIGHT
    caption = "1 mm. Seen from the top" + (", and turned a quarter to the left" if is_turned else "")
    body += [
        f'<path class="wire" d="M{_MARGIN} {height - 12:.1f}v5h{scale * 1e-3:.1f}v-5"/>',
        f'<text class="start" x="{_MARGIN + scale * 1e-3 + 6:.1f}" y="{height - 6:.1f}">{caption}</text>',
    ]
    return svg(width, round(height), "Copper", body)


def _within(shape: Shape, window: _Box) -> list[complex]:
    points = [complex(*xy) for xy in shape.points]
    if shape.role == "track":
        return window.cut(*points)
    centre = sum(points) / len(points)
    return points if window.cut(centre, centre) else []


def _xy(*points: complex) -> str:
    return " ".join(f"{point.real:.1f},{point.imag:.1f}" for point in points)


def _element(shape: Shape, points: list[complex], scale: float) -> str:
    width, at = shape.width_m * scale, points[0]
    if shape.role == "track":
        return f'<path class="trace" d="M{_xy(*points)}" stroke-width="{width:.1f}" stroke-linecap="round"/>'
    if shape.role == "via":  # its ring is a stroke around the hole
        ring = f'r="{width * 3 / 8:.1f}" stroke-width="{width / 4:.1f}"'
        return f'<circle class="trace" cx="{at.real:.1f}" cy="{at.imag:.1f}" {ring}/>'
    style = 'class="trace"' if shape.role == "land" else 'class="terminal"'
    return f'<polygon {style} points="{_xy(*points)}"/>'


def _labels(labels: list[tuple[complex, str, str]], width: int, bottom: float) -> Iterator[str]:
    """Yield the labels in a row above the copper and a row below it, each with a line to its place."""
    by_height = sorted(labels, key=lambda label: round(label[0].imag))
    half = len(labels) // 2
    for row, y, foot in ((by_height[:half], 13.0, _LABEL_HEIGHT - 13.0), (by_height[half:], bottom + 25, bottom + 12)):
        x = -_LABEL_WIDTH / 2
        for count, (at, name, value) in enumerate(sorted(row, key=lambda label: label[0].real)):
            x = min(max(at.real, x + _LABEL_WIDTH), width - (len(row) - count - 0.5) * _LABEL_WIDTH)
            yield (
                f'<path class="axis" d="M{_xy(at, complex(x, foot))}"/>'
                f'<text x="{x:.1f}" y="{y:.1f}" class="name">{escape(clipped(name, 12))}</text>'
                f'<text x="{x:.1f}" y="{y + 15:.1f}" class="value">{escape(clipped(value, 16))}</text>'
            )
