"""The saved design, as a declared document. It names nothing of the working classes, so they may change freely.

A change here takes a new FORMAT_VERSION, and a step in ``migrated`` that brings older documents up to it. A released
step never changes its meaning.
"""

from collections.abc import Callable
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

FORMAT_VERSION = 3
STATE_SHEET, STATE_FILE = "_tbatch", "design.json"
"""Where the document is kept: on a hidden sheet of the workbook, and in a file beside ``bom.csv``."""

SavedCell = str | float | tuple[Literal["formatted", "not_a_number", "broken"], str]
SavedAmount = tuple[float, bool]
"""A tolerance's size, and whether that is a share of the value rather than henries or farads."""


class _Saved(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


class SavedSettings(_Saved):
    spec_name: str
    sheet: str | None
    defaults: dict[str, str]
    columns: dict[str, str]
    catalog_names: tuple[str, ...]
    boards: int
    consolidate: bool
    spares: float | None = None
    has_old_sweeps: bool = False
    has_old_fitted_parts: bool = True


class SavedTable(_Saved):
    """The spec as it was typed."""

    name: str
    sheet: str
    header_row: int
    headings: list[tuple[int, str, str, str]]
    """For each header: its column in the sheet from 0, its text, the spec column that it means, and its unit."""
    row_numbers: list[int]
    cells: list[list[SavedCell]]
    marks: Literal["point", "comma", "unknown", "doubtful"]
    problems: list[tuple[str, str, Literal["error", "warning"], int | None, str, str, str, str, str]]
    """Reason, message, severity, row, port, column, cell, value and table."""


class SavedSweep(_Saved):
    reference_ohm: float
    freq_hz: list[float]
    gamma_real: list[float]
    gamma_imag: list[float]


class SavedMeasurement(_Saved):
    path: str
    port: int | None
    sweep: SavedSweep
    same_as: tuple[str, int] | None = None
    """The name of the file and the number of the port, where they are not what ``path`` and ``port`` spell."""
    minus: int | None = None
    mode: Literal["dd", "dc", "cd", "cc", "optimum"] = "dd"
    """For a pair: N's port, and which entry of the pair's mixed-mode S matrix the sweep is.

    An optimum's sweep holds the conjugates of its table.
    """
    device: int = 1


class SavedNoise(_Saved):
    freq_hz: list[float]
    least_factor: list[float]
    gamma_real: list[float]
    gamma_imag: list[float]
    rn_ohm: list[float]


class SavedMultiport(_Saved):
    """A file's S-parameters against 50 Ω. The numbers run by frequency, then row, then column."""

    ports: tuple[int, ...]
    freq_hz: list[float]
    s_real: list[float]
    s_imag: list[float]
    noise: SavedNoise | None = None
    noise_fault: str = ""


class SavedTrack(_Saved):
    length_m: float
    z_ohm: float
    delay_s: float


class SavedMount(_Saved):
    ref: str
    connection: Literal["s", "p", "f", "x"]
    joint: int
    leg: Literal["", "P", "N", "[P", "[N"]
    line: SavedTrack
    stub: SavedTrack
    land_f: tuple[float, float]
    series_h: float
    bridge_f: float
    ground_h: float
    ground_f: float
    via_h: float
    kind: str
    value: float | None
    mpn: str
    package: str


class SavedShape(_Saved):
    role: Literal["track", "land", "via", "part"]
    points: tuple[tuple[float, float], ...]
    width_m: float
    ref: str


class SavedFinding(_Saved):
    code: str
    ref: str
    message: str
    remedy: str
    mended: "SavedLayout | None"


class SavedLayout(_Saved):
    """One network's copper as electrical values, in SI units."""

    source: str
    load: str
    mounts: list[SavedMount]
    last: list[SavedTrack]
    plane_depth_m: float
    shared_h: float
    wiring: str
    topology: str
    fitted_values: str
    findings: list[SavedFinding]
    shapes: list[SavedShape]


class SavedBoard(_Saved):
    """What was read from a board, with the cells that asked for it."""

    path: str
    refs: tuple[str, ...]
    ends: tuple[str, str]
    overrides: tuple[float | None, float | None, float | None]
    layout: SavedLayout


class SavedCatalogPart(_Saved):
    mpn: str
    kind: Literal["inductor", "capacitor"]
    value: float
    manufacturer: str
    tolerance: SavedAmount | None
    package: str
    q: float | None
    q_freq: float | None
    srf: float | None
    esr: float | None
    esl: float | None
    unit_price: float | None
    supplier: str
    supplier_pn: str
    s2p: SavedSweep | None
    s2p_shunt: tuple[SavedSweep, SavedSweep] | None = None
    rated_current: float | None = None
    rated_voltage: float | None = None
    stock: float | None = None
    c_shunt: float | None = None
    area: float | None = None
    library_mpn: str = ""
    is_listed: bool = True
    is_fitted: bool = False


class SavedPart(_Saved):
    kind: Literal["inductor", "capacitor", "resistor", "line", "open stub", "shorted stub", "link"]
    value: float
    tolerance: SavedAmount
    package: str
    catalog_index: int | None
    library_mpn: str = ""


class SavedPorts(_Saved):
    """Each list has one entry for every row of the table."""

    statuses: list[Literal["ok", "miss", "rejected"]]
    topologies: list[str]
    shapes: list[str]
    """``sL pC sL``; empty for a rejected row."""
    pair_ends: list[Literal[0, 1, 2, 3]] = []
    """The balanced ends, which say where a shape is on a pair: 1 is the source, 2 the load, and 3 both."""
    parts: list[list[int | None]]
    """For each position, its index in the document's ``parts``. None is left out."""


class SavedDesignators(_Saved):
    issued: dict[str, list[str]]
    """By the positions' connections and the channel's name: ``sps:WLAN``. A slot on a pair has P's, then N's."""
    last_number: dict[str, int]


class SavedLine(_Saved):
    line_id: str
    part: int | None
    cells: dict[str, SavedCell]
    comments: dict[str, str]
    refs: list[str]
    ports: list[str]
    mpn_check: str
    retired_because: str
    currency: str = ""


class SavedDesign(_Saved):
    format_version: int
    written_by: str
    round: int
    settings: SavedSettings
    table: SavedTable
    measurements: list[SavedMeasurement]
    multiports: dict[str, SavedMultiport] = {}
    layouts: list[SavedBoard] = []
    catalog: list[SavedCatalogPart]
    parts: list[SavedPart]
    library_digests: dict[str, int]
    """By part number, a checksum of each library row that the design was simulated with."""
    ports: SavedPorts
    designators: SavedDesignators
    lines: list[SavedLine]
    bom_columns: list[str]
    substituted_refs: list[str]
    port_cells: dict[str, dict[str, SavedCell]]
    """Columns that were added to Ports: by header, then by port."""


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


def _from_2(old: Document) -> Document:
    """Format 2 did not say which of the library's models it had used, nor which parts were substitutes.

    All its rows were single-ended.
    """
    return old | {"format_version": 3, "library_digests": {}, "substituted_refs": []}


_STEPS: dict[int, Callable[[Document], Document]] = {1: _from_1, 2: _from_2}


def migrated(document: Document) -> Document:
    """Bring a document of any earlier format up to the present one."""
    while document["format_version"] < FORMAT_VERSION:
        document = _STEPS[document["format_version"]](document)
    return document
