"""Brings an older saved design up to the present format. A released step never changes its meaning."""

from collections.abc import Callable
from typing import Any

from tbatch.rounds.saved.schema import FORMAT_VERSION

Document = dict[str, Any]


def _from_1(old: Document) -> Document:
    """Format 1 knew only the T and the Pi, and numbered its parts from 1."""
    shapes, connections = {"T": "sL pC sL", "Pi": "pC sL pC"}, {"T": "sps", "Pi": "psp"}

    def sweep(saved: list[Any]) -> Document:
        return dict(zip(("reference_ohm", "freq_hz", "gamma_real", "gamma_imag"), saved, strict=True))

    def index(number: int) -> int | None:
        return number - 1 if number else None

    def footprints(key: str) -> str:
        topology, _, port = key.partition(":")
        return f"{connections[topology]}:{port}"

    issued = old["designators"]["issued"]
    return {
        **{name: old[name] for name in ("written_by", "round", "table", "bom_columns", "port_cells")},
        "format_version": 2,
        "settings": old["settings"] | {"has_old_sweeps": bool(old["sweeps"])},
        "measurements": [{"path": path, "port": port, "sweep": sweep(data)} for path, port, data in old["sweeps"]],
        "catalog": [part | {"s2p": part["s2p"] and sweep(part["s2p"])} for part in old["catalog"]],
        "parts": [
            {"kind": kind, "value": value, "tolerance": tolerance, "package": package,
             "catalog_index": None if item < 0 else item}
            for kind, value, tolerance, package, item in old["parts"][1:]
        ],
        "ports": {
            "statuses": old["statuses"],
            "topologies": old["topologies"],
            "shapes": [shapes[name] if old["networks"][at] else "" for at, name in enumerate(old["topologies"])],
            "parts": [[index(number) for number in network] for network in old["networks"]],
        },
        "designators": old["designators"] | {"issued": {footprints(key): refs for key, refs in issued.items()}},
        "lines": [line | {"part": index(line["part"])} for line in old["lines"]],
    }  # fmt: skip


_STEPS: dict[int, Callable[[Document], Document]] = {1: _from_1}


def migrated(document: Document) -> Document:
    while document["format_version"] < FORMAT_VERSION:
        document = _STEPS[document["format_version"]](document)
    return document
