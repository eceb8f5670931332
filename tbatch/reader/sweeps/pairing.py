"""Joins an export's columns into complex values: real with imaginary, or a magnitude with its phase."""

import re
from collections import defaultdict
from itertools import pairwise

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.units import listed
from tbatch.reader.sweeps.export_headers import Quantity, quantity_of
from tbatch.reader.sweeps.lines import FormatError
from tbatch.reader.sweeps.sweep_file import from_polar
from tbatch.reader.sweeps.traces import ONE_VARIATION, Trace

Entry = tuple[str, tuple[str, str]]
"""A quantity's kind and ports."""
Parts = dict[str, list[Trace]]

SIZES = ("mag", "db", "loss", "vswr", "")
_PARAMETER_NOTE = re.compile(r"(?i)\W*(?:s-?)?(?:parameters?|measurements?|meas)\s*[:=,;\t](.*)")


def grouped(traces: list[Trace], notes: list[str]) -> dict[Entry, Parts]:
    """Each quantity's columns, by the part of it that they hold."""
    quantities = [_from_notes(trace, notes) for trace in traces]
    entries: dict[Entry, Parts] = defaultdict(lambda: defaultdict(list))
    for at, (trace, said) in enumerate(zip(traces, quantities, strict=True)):
        owner = _owner(at, quantities, trace.header) if said and not said.kind and said.part == "phase" else said
        if said and owner and owner.kind:
            entries[owner.kind, owner.ports][said.part].append(trace)
    return {entry: dict(parts) for entry, parts in entries.items()}


def _from_notes(trace: Trace, notes: list[str]) -> Quantity | None:
    """``REAL2`` is of the second parameter in a line such as ``!PARAMETER: S11, S22``."""
    said = trace.quantity
    if said is None or said.kind:
        return said
    lists = {found[1] for found in map(_PARAMETER_NOTE.match, notes) if found}
    names = re.findall(r"(?i)\b[a-z]+\d\d\b", lists.pop()) if len(lists) == 1 else []
    number = re.search(r"\d{1,3}", trace.header)
    at = int(number[0]) - 1 if number else 0 if len(names) == 1 else -1
    named = quantity_of(names[at]) if 0 <= at < len(names) else None
    return said._replace(kind=named.kind, ports=named.ports) if named else said


def _owner(at: int, quantities: list[Quantity | None], header: str) -> Quantity | None:
    """Whose a bare ``Phase`` is. Analysers put the reflection's next to |Z| too, so it must be the only taker."""
    phased = {each[:2] for each in quantities if each and each.part == "phase"}
    sizes = {at: each for at, each in enumerate(quantities) if each and each.part in SIZES and each.kind != "ref"}
    phased |= {
        size[:2]
        for size, after in pairwise(quantities)
        if size and after and size.part in SIZES and after.part == "phase" and not after.kind
    }
    takers = {each[:2] for each in sizes.values()}
    owner = sizes.get(at - 1) or (next(iter(sizes.values())) if len(takers) == 1 and None not in quantities else None)
    if owner and owner.kind == "zin" and re.search("(?i)theta|θ", header):
        return owner
    return None if not owner or any(kind != owner.kind for kind, _ in takers - phased) else owner


def joined(parts: Parts) -> Trace | None:
    """The quantity as complex numbers, in ohms or siemens. None if a part is missing."""
    if "" in parts and np.iscomplexobj(parts[""][0].values):
        whole = only(parts[""])
        return whole._replace(values=whole.values * _scale(whole))
    size = next((part for part in SIZES if part in parts), None)
    if "re" in parts and "im" in parts:
        first, second = only(parts["re"]), only(parts["im"])
    elif size is not None and "phase" in parts:
        first, second = only(parts[size]), only(parts["phase"])
    else:
        return None
    if first.variation != second.variation or not np.array_equal(first.freq_hz, second.freq_hz):
        raise FormatError(f"{first.header!r} and {second.header!r} are not of one sweep. Export them together")
    if np.iscomplexobj(first.values) or np.iscomplexobj(second.values):
        raise FormatError(f"{first.header!r} or {second.header!r} holds complex numbers. Name it S11 or Z alone")
    if "re" in parts and "im" in parts:
        return first._replace(values=first.values * _scale(first) + 1j * second.values * _scale(second))
    return first._replace(values=from_polar(_magnitude(first), _degrees(second)))


def only(traces: list[Trace]) -> Trace:
    """One trace, which may be repeated."""
    first = traces[0]
    if first.fault:
        raise FormatError(first.fault)
    if not all(np.array_equal(first.values, other.values, equal_nan=True) for other in traces[1:]):
        names = listed([repr((each.variation or each.header)[:60]) for each in traces], 4)
        raise FormatError(f"it holds {len(traces)} variations or traces of one quantity: {names}. {ONE_VARIATION}")
    return first


def _scale(trace: Trace) -> float:
    return trace.quantity.scale if trace.quantity else 1.0


def _magnitude(trace: Trace) -> Array:
    assert trace.quantity
    part, values = trace.quantity.part, trace.values
    if part == "loss":  # makers differ over its sign, and only one is passive
        return np.asarray(10 ** ((values if np.nanmedian(values) < 0 else -values) / 20))
    if part == "db":
        return np.asarray(10 ** (values / 20))
    if part == "vswr":
        return np.where(values >= 1, (values - 1) / (values + 1), np.nan)
    if (values < 0).any() or (not part and re.search(r"(?i)s\W?\d", trace.header)):
        raise FormatError(f"{trace.header!r} may be in dB or linear. Name it 'S11 (dB)' or 'S11 (mag)'")
    return values * _scale(trace)


def _degrees(trace: Trace) -> Array:
    values = trace.values[np.isfinite(trace.values)]
    # Radians, even unwrapped, start within one turn and never jump by 180.
    if not _scale(trace) and values.size and abs(values[0]) <= 2 * np.pi and not (np.abs(np.diff(values)) > 180).any():
        raise FormatError(f"{trace.header!r} may be in degrees or radians. Add (deg) or (rad) to it")
    return trace.values * (_scale(trace) or 1.0)
