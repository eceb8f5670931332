"""A port's network as an SVG circuit diagram."""

from markupsafe import Markup, escape

from tbatch.bom.lines import tolerance_text
from tbatch.model.ladder import IN_SERIES, position_names
from tbatch.model.units import ohms
from tbatch.verdict.outcome import Outcome, value_text
from tbatch.writer.report.plots import svg
from tbatch.writer.summary import clipped

_RAIL_Y, _START_X, _END_X, _PLACES_X = 44, 120, 560, (215, 340, 465)
_HALF_COIL = 28
_COIL = "a7 8 0 0 1 14 0" * 4
_SHUNT = "v26m-13 0h26m-26 8h26m-13 0v20m-11 0h22m-18 5h14m-10 5h6"


def _label(x: int, y: int, first: str, second: str, kind: str = "") -> str:
    return (
        f'<text x="{x}" y="{y}" class="name {kind}">{escape(first)}</text>'
        f'<text x="{x}" y="{y + 15}" class="value {kind}">{escape(second)}</text>'
    )


def schematic(outcome: Outcome, refs: tuple[str, ...], index: int) -> Markup:
    port = outcome.batch.ports[index]
    rail, branches = f"M{_START_X} {_RAIL_Y}", ""
    body = [
        _label(_START_X - 10, _RAIL_Y - 3, "Source", ohms(port["z_source"]), "end"),
        _label(_END_X + 10, _RAIL_Y - 3, "Load", ohms(port["z_load"]), "start"),
    ]
    shape = outcome.shapes[index]
    for x, position, slot, part, ref in zip(
        _PLACES_X, shape, position_names(shape), outcome.parts[index], refs, strict=True
    ):
        name = f"{clipped(ref, 12)} ({slot})" if ref else slot
        value = f"{value_text(part)} ±{tolerance_text(part)}" if part else "left out"
        if position.connection == IN_SERIES:
            rail += f"H{x - _HALF_COIL}{_COIL}" if part else ""
            body.append(_label(x, _RAIL_Y - 31, name, value))
        else:
            if part:
                branches += f"M{x} {_RAIL_Y}{_SHUNT}"
                body.append(f'<circle cx="{x}" cy="{_RAIL_Y}" r="3"/>')
            body.append(_label(x + 20, _RAIL_Y + 28, name, value, "start"))
    body.append(f'<path class="wire" d="{rail}H{_END_X}{branches}"/>')
    body += [f'<circle class="terminal" cx="{x}" cy="{_RAIL_Y}" r="4"/>' for x in (_START_X, _END_X)]
    return svg(700, 114, "Schematic", body)
