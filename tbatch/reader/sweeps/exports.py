"""Turns the columns of an instrument's or a solver's export into its ports."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tbatch.model.arrays import Complexes, Floats
from tbatch.model.limits import MOST_SWEEP_VALUES
from tbatch.model.units import listed, quantity
from tbatch.reader.sweeps.headers import Quantity, quantity_of
from tbatch.reader.sweeps.sweep_file import OPTIMUM_WORDS, FormatError, SweepFile, checked, from_polar, to_s
from tbatch.reader.sweeps.traces import HOW_TO_NAME, ONE_VARIATION, Trace

_REFERENCE_NOTE = re.compile(
    r"(?i)(?:\bz_?[0o]|\bzref|\b(?:ref(?:erence|\.)?|system|port|characteristic)[ _]?(?:imp(?:edance|\.)?|z)"
    r"|\b(?:re)?normali[sz]ed to)(?: ?[(\[](?:ohms?|Ω)[)\]])?[\s:=,;\"]{1,9}(\d+(?:[.,]\d+)?)( ?[kj+-]?)"
)
_CLEARLY_REACTIVE = 0.01
"""Above this, a phase's sine or a reflection's imaginary part has a sure sign. Analysers round to three digits."""
_Key = tuple[str, tuple[str, str]]
"""A quantity's kind and ports, such as ``("s", ("1", "1"))`` for S11."""
_Parts = dict[str, list[Trace]]
"""The columns of one quantity, by the part of it that they hold: ``re``, ``phase`` and so on."""

_NAMES_ENTRY = re.compile(r"(?i)[szy]\W?\d")
_MAGNITUDES = ("mag", "db", "loss", "vswr", "")
_OPTIMUM_MARK = re.compile(r"(?i)opt(?:imum|imal)?(?![a-z])|source|src|load")
"""What a datasheet adds to Z, R, X or Γ for an impedance that is to be presented."""
_PARAMETER_NOTE = re.compile(r"(?i)\W*(?:s-?)?(?:parameters?|measurements?|meas)\s*[:=,;\t](.*)")


def assemble(name: str, traces: list[Trace], notes: list[str]) -> SweepFile:
    """Make the S matrix of an export from its columns, whether they hold S, Z or Y.

    ``name`` is the file's name, and ``notes`` are its lines of text, which may give a reference impedance.
    """
    has_plain = any(trace.quantity and trace.quantity.kind not in ("", "ref") for trace in traces)
    if not has_plain:  # where a file has both, the device's own impedance is the one that is read
        traces = [trace if trace.quantity else trace._replace(quantity=_marked(trace.header)) for trace in traces]
    unknown = [trace.header for trace in traces if not trace.quantity]
    unread = tuple(header for header in unknown if _marked(header) or re.match(r"(?i)\W*z", header))
    is_marked = any("opt" in trace.header.lower() for trace in traces if trace.quantity)
    says_optimum = is_marked or (not unread and any(map(OPTIMUM_WORDS.search, notes)))
    return replace(_assembled(name, traces, notes), says_optimum=says_optimum, unread_optima=unread)


def _marked(header: str) -> Quantity | None:
    """Return what a column holds, if its header is as a datasheet's ``Zopt`` or ``Xsource``."""
    return quantity_of(_OPTIMUM_MARK.sub(" ", header)) if _OPTIMUM_MARK.search(header) else None


def _assembled(name: str, traces: list[Trace], notes: list[str]) -> SweepFile:
    entries = _with_unmarked_db(_by_quantity(traces, notes))
    numbers = _port_numbers(entries)
    is_one_port = all(numbers[port] == 1 for kind, ports in entries if kind != "ref" for port in ports)
    # Z and Y need no reference. A multiport's S comes first, as its diagonal alone gives each port.
    kinds = ("zin", "z", "yin", "y", "s") if is_one_port else ("s", "zin", "yin", "z", "y")
    for kind in kinds:
        if matrix := _matrix(entries, numbers, kind):
            break
    else:
        raise FormatError(_what_is_missing(traces, entries))
    freq_hz, values = matrix
    _check_single_sweep(freq_hz, values)
    z0 = _references(entries, numbers, notes, freq_hz, values.shape[1], is_needed=kind == "s")
    if kind in ("z", "y") and not is_one_port:
        if np.isnan(values).all(axis=0).any() or values.shape[1] < max(numbers.values()):
            raise FormatError(f"it has only part of a multiport's {kind.upper()} matrix. Export all of it, or S")
        try:
            s = to_s(kind, values, z0)
        except np.linalg.LinAlgError:
            raise FormatError(f"its {kind.upper()} matrix has no S-parameters. Export S") from None
    elif kind == "s":
        s = values
    else:
        ohms = z0[:, :, None].real
        s = (values - ohms) / (values + ohms) if kind[0] == "z" else (1 - values * ohms) / (1 + values * ohms)
        if is_one_port and kind[0] == "z":
            _check_sign(traces, freq_hz, s[:, 0, 0])
    ports = {numbers[row] for each, (row, column) in entries if row == column and each != "ref"}
    may_have_more = any(trace.quantity is None and _NAMES_ENTRY.search(trace.header) for trace in traces)
    only_port = ports.pop() if len(ports) == 1 and not may_have_more else None
    return checked(SweepFile(name, freq_hz, s, z0, zero_is_data=kind != "s", only_port=only_port))


def _port_numbers(entries: dict[_Key, _Parts]) -> dict[str, int]:
    """Return the number of each port by its name. Ports with words as names are counted in the order of the columns."""
    names = list(dict.fromkeys(port for kind, ports in entries if kind != "ref" for port in ports))
    if all(re.fullmatch("[1-9][0-9]{0,2}", port) for port in names):
        return {port: int(port) for port in names}
    named = (port for port in names if port != "1")  # a bare VSWR is the first port's
    return {"1": 1} | {port: number for number, port in enumerate(named, 1)}


def _matrix(entries: dict[_Key, _Parts], numbers: dict[str, int], kind: str) -> tuple[Floats, Complexes] | None:
    """Return the frequencies and this kind's matrix, shaped (frequencies, ports, ports), with NaN for what is missing.

    The result is None if the file has no whole entry on the diagonal.
    """
    own = {(numbers[ports[0]], numbers[ports[1]]): parts for (each, ports), parts in entries.items() if each == kind}
    found = {place: trace for place, parts in own.items() if place[0] == place[1] and (trace := _as_complex(parts))}
    if not found:
        return None
    size, freq_hz = max(found)[0], next(iter(found.values())).freq_hz
    if len(freq_hz) * size**2 > MOST_SWEEP_VALUES:
        raise FormatError(f"{size} ports at {len(freq_hz):,} frequencies are too many. Export fewer")
    between = {place: parts for place, parts in own.items() if place[0] != place[1] and max(place) <= size}
    found |= {place: trace for place, parts in between.items() if (trace := _as_complex(parts))}
    values = np.full((len(freq_hz), size, size), np.nan, complex)
    for (row, column), trace in found.items():
        if not np.array_equal(trace.freq_hz, freq_hz):
            raise FormatError("its traces have different frequencies. Export one sweep")
        values[:, row - 1, column - 1] = trace.values
    return freq_hz, values


def _check_single_sweep(freq_hz: Floats, values: Complexes) -> None:
    """Refuse a solver's several variations, which it lists one after another or side by side at each frequency."""
    steps = np.sign(np.diff(freq_hz))
    goes_back = steps < 0 if steps.sum() >= 0 else steps > 0
    is_second_value = (steps == 0) & (np.abs(np.diff(values, axis=0)) > 0).any(axis=(1, 2))
    if goes_back.any() or 4 * is_second_value.sum() > len(freq_hz):
        at = quantity(freq_hz[(goes_back if goes_back.any() else is_second_value).argmax() + 1], "Hz")
        raise FormatError(
            f"its frequency goes back to {at}, so it holds several variations or sweeps. {ONE_VARIATION}, with its "
            "rows in order of frequency"
        )


def _references(
    entries: dict[_Key, _Parts], numbers: dict[str, int], notes: list[str], freq_hz: Floats, ports: int, is_needed: bool
) -> Complexes:
    """Return the references in Ω as (frequencies, ports): from a column, else from a note, else the 50 Ω of a VNA."""
    if not is_needed and ports == 1:
        return np.broadcast_to(50 + 0j, (len(freq_hz), 1))
    stated = {
        (float(found[1].replace(",", ".")), found[2].strip())
        for note in notes
        if "{" not in note  # a model's own variables
        for found in _REFERENCE_NOTE.finditer(note)
    }
    if len(stated) > 1 or any(more for _, more in stated):
        raise FormatError("its text does not give one real reference impedance, as in '! Z0 = 50'. Export Z instead")
    z0 = np.full((len(freq_hz), ports), stated.pop()[0] if stated else 50, complex)
    for (kind, (port, _)), parts in entries.items():
        if kind == "ref":
            column = _as_complex(parts) or _single(parts.get("re") or next(iter(parts.values())))
            is_real = not (np.abs(column.values.imag) > 1e-3 * np.abs(column.values)).any()
            if not is_real or not np.array_equal(column.freq_hz, freq_hz) or parts.keys() <= {"im", "phase"}:
                raise FormatError(
                    f"{column.header!r} is not a real reference at each frequency. Export Z, or a Touchstone file"
                )
            at = numbers.get(port, 0)
            z0[:, slice(at - 1, at) if port else slice(None)] = column.values.real[:, None]
    return z0


def _check_sign(traces: list[Trace], freq_hz: Floats, gamma: Complexes) -> None:
    """Refuse a reactance that an analyser gave without its sign. The phases of Z and of S both have the sign of X."""
    if (gamma.imag < 0).any():
        return
    for trace in traces:
        is_phase = trace.quantity and trace.quantity.part == "phase" and not trace.quantity.kind.startswith("y")
        if is_phase and np.array_equal(trace.freq_hz, freq_hz):
            sine = np.sin(np.radians(trace.values.real * (_scale(trace) or 1)))
            if ((sine < -_CLEARLY_REACTIVE) & (gamma.imag > _CLEARLY_REACTIVE)).any():
                raise FormatError(
                    f"its reactance is positive where {trace.header!r} is negative, so it may have lost its sign. "
                    "Delete the columns that are wrong, or export a Touchstone file"
                )


def _what_is_missing(traces: list[Trace], entries: dict[_Key, _Parts]) -> str:
    def named(some: list[Trace]) -> str:
        return listed([repr(trace.header[:60]) for trace in some], 4)

    unread = [trace for trace in traces if not (trace.quantity and trace.quantity.kind)]
    own = [parts for (kind, (row, column)), parts in entries.items() if row == column and kind != "ref"]
    others = f" Not understood: {named(unread)}." if unread else ""
    export = "Export real and imaginary parts, or magnitude and phase, or a Touchstone file"
    if own:
        lack = "no phase that is clearly its own" if own[0].keys() & set(_MAGNITUDES) else "only one of its two parts"
        advice = HOW_TO_NAME if unread else export
        return f"it has {named([trace for part in own[0].values() for trace in part])}, but {lack}.{others} {advice}"
    if not unread:
        return f"it has no port's own reflection or impedance, such as S11 or Z. It has {named(traces) or 'no data'}"
    if not np.iscomplexobj(traces[0].values) and not any(trace.values.any() for trace in traces[1:]):
        return f"it has one value for each frequency, so no phase. {export}"
    return f"its headers do not say what its columns are: {named(unread)}. {HOW_TO_NAME}"


def _by_quantity(traces: list[Trace], notes: list[str]) -> dict[_Key, _Parts]:
    """Sort the columns by the quantity and the part that they hold, and leave out those that are not understood."""
    quantities = [_from_notes(trace, notes) for trace in traces]
    entries: dict[_Key, _Parts] = defaultdict(lambda: defaultdict(list))
    for at, (trace, meaning) in enumerate(zip(traces, quantities, strict=True)):
        is_bare_phase = meaning and not meaning.kind and meaning.part == "phase"
        owner = _owner_of_phase(at, quantities, trace.header) if is_bare_phase else meaning
        if meaning and owner and owner.kind:
            entries[owner.kind, owner.ports][meaning.part].append(trace)
    return {entry: dict(parts) for entry, parts in entries.items()}


def _with_unmarked_db(entries: dict[_Key, _Parts]) -> dict[_Key, _Parts]:
    """Mark as dB a magnitude of S that is always negative, since no linear one is.

    Headers that differ from its own only in their digits are in dB too: an amplifier's ``S21_Magnitude`` is positive.
    """
    unmarked = [
        trace
        for (kind, _), parts in entries.items()
        if kind == "s"
        for trace in parts.get("mag", []) + parts.get("", [])
        if not np.iscomplexobj(trace.values) and "lin" not in trace.header.lower()
    ]

    def wording(trace: Trace) -> str:
        return re.sub(r"\d", "", trace.header)

    def is_negative(values: Floats) -> bool:
        return bool((values < 0).any() and (values[np.isfinite(values)] <= 0).all())

    in_db = {wording(trace) for trace in unmarked if is_negative(trace.values)}

    def marked(trace: Trace) -> Trace:
        if trace.quantity and wording(trace) in in_db:
            return trace._replace(quantity=trace.quantity._replace(part="db"))
        return trace

    return {key: {part: list(map(marked, traces)) for part, traces in parts.items()} for key, parts in entries.items()}


def _from_notes(trace: Trace, notes: list[str]) -> Quantity | None:
    """Return what a column holds, with help from the notes: under ``!PARAMETER: S11, S22``, ``REAL2`` is of S22."""
    meaning = trace.quantity
    if meaning is None or meaning.kind:
        return meaning
    lists = {found[1] for found in map(_PARAMETER_NOTE.match, notes) if found}
    names = re.findall(r"(?i)\b[a-z]+\d\d\b", lists.pop()) if len(lists) == 1 else []
    number = re.search(r"\d{1,3}", trace.header)
    if not number and len(names) != 1:
        return meaning
    at = int(number[0]) - 1 if number else 0
    named = quantity_of(names[at]) if 0 <= at < len(names) else None
    return meaning._replace(kind=named.kind, ports=named.ports) if named else meaning


def _owner_of_phase(at: int, quantities: list[Quantity | None], header: str) -> Quantity | None:
    """Return the quantity to which the bare ``Phase`` in column ``at`` belongs, or None if that is in doubt.

    Analysers put the phase of the reflection next to |Z| too, so no other kind of magnitude may be in need of a phase.
    """
    with_phase = {each[:2] for each in quantities if each and each.part == "phase"}
    sizes = {at: each for at, each in enumerate(quantities) if each and each.part in _MAGNITUDES and each.kind != "ref"}
    with_phase |= {
        size[:2]
        for size, after in pairwise(quantities)
        if size and after and size.part in _MAGNITUDES and after.part == "phase" and not after.kind
    }
    candidates = {each[:2] for each in sizes.values()}
    only_size = next(iter(sizes.values())) if len(candidates) == 1 and None not in quantities else None
    owner = sizes.get(at - 1) or only_size
    if owner and owner.kind == "zin" and re.search("(?i)theta|θ", header):
        return owner
    return None if not owner or any(kind != owner.kind for kind, _ in candidates - with_phase) else owner


def _as_complex(parts: _Parts) -> Trace | None:
    """Join real with imaginary, or magnitude with phase, in ohms or siemens. Return None if a part is missing."""
    if "" in parts and np.iscomplexobj(parts[""][0].values):
        whole = _single(parts[""])
        return whole._replace(values=whole.values * _scale(whole))
    size = next((part for part in _MAGNITUDES if part in parts), None)
    if "re" in parts and "im" in parts:
        first, second = _single(parts["re"]), _single(parts["im"])
    elif size is not None and "phase" in parts:
        first, second = _single(parts[size]), _single(parts["phase"])
    else:
        return None
    if first.variation != second.variation or not np.array_equal(first.freq_hz, second.freq_hz):
        raise FormatError(f"{first.header!r} and {second.header!r} are not of one sweep. Export them together")
    if np.iscomplexobj(first.values) or np.iscomplexobj(second.values):
        raise FormatError(f"{first.header!r} or {second.header!r} holds complex numbers. Name it S11 or Z alone")
    if "re" in parts and "im" in parts:
        return first._replace(values=first.values * _scale(first) + 1j * second.values * _scale(second))
    return first._replace(values=from_polar(_magnitude(first), _degrees(second)))


def _single(traces: list[Trace]) -> Trace:
    """Return the one trace of a part. Exact repeats are let pass, and different traces are refused."""
    first = traces[0]
    if first.fault:
        raise FormatError(first.fault)
    if not all(np.array_equal(first.values, other.values, equal_nan=True) for other in traces[1:]):
        names = listed([repr((each.variation or each.header)[:60]) for each in traces], 4)
        raise FormatError(f"it holds {len(traces)} variations or traces of one quantity: {names}. {ONE_VARIATION}")
    return first


def _scale(trace: Trace) -> float:
    return trace.quantity.scale if trace.quantity else 1.0


def _magnitude(trace: Trace) -> Floats:
    """Return the linear magnitude of a column in dB, of a return loss, of a VSWR or of a magnitude."""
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


def _degrees(trace: Trace) -> Floats:
    values = trace.values[np.isfinite(trace.values)]
    # Radians, even unwrapped, start within one turn and never jump by 180.
    if not _scale(trace) and values.size and abs(values[0]) <= 2 * np.pi and not (np.abs(np.diff(values)) > 180).any():
        raise FormatError(f"{trace.header!r} may be in degrees or radians. Add (deg) or (rad) to it")
    return trace.values * (_scale(trace) or 1.0)
