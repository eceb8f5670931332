"""Turns the columns of an instrument's or a solver's export into its ports."""

import re

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.limits import MOST_SWEEP_VALUES
from tbatch.model.units import listed, quantity
from tbatch.reader.sweeps.lines import FormatError
from tbatch.reader.sweeps.pairing import SIZES, Entry, Parts, grouped, joined, only
from tbatch.reader.sweeps.sweep_file import SweepFile, in_order, to_s
from tbatch.reader.sweeps.traces import HOW_TO_NAME, ONE_VARIATION, Trace

_REFERENCE_NOTE = re.compile(
    r"(?i)(?:\bz_?[0o]|\bzref|\b(?:ref(?:erence|\.)?|system|port|characteristic)[ _]?(?:imp(?:edance|\.)?|z)"
    r"|\b(?:re)?normali[sz]ed to)(?: ?[(\[](?:ohms?|Ω)[)\]])?[\s:=,;\"]{1,9}(\d+(?:[.,]\d+)?)( ?[kj+-]?)"
)
_CLEARLY_REACTIVE = 0.01
"""Of a phase's sine or a reflection's imaginary part. Analysers round their columns to about three digits."""


def assemble(name: str, traces: list[Trace], notes: list[str]) -> SweepFile:
    entries = grouped(traces, notes)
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
    return in_order(name, freq_hz, s, z0)


def _port_numbers(entries: dict[Entry, Parts]) -> dict[str, int]:
    """Ports that have names are counted in the order of the columns."""
    names = list(dict.fromkeys(port for kind, ports in entries if kind != "ref" for port in ports))
    if all(re.fullmatch("[1-9][0-9]{0,2}", port) for port in names):
        return {port: int(port) for port in names}
    named = (port for port in names if port != "1")  # a bare VSWR is the first port's
    return {"1": 1} | {port: number for number, port in enumerate(named, 1)}


def _matrix(entries: dict[Entry, Parts], numbers: dict[str, int], kind: str) -> tuple[Array, Array] | None:
    """The frequencies, and this kind's matrix at each, with NaN for what the file lacks. None if it has no port."""
    own = {(numbers[ports[0]], numbers[ports[1]]): parts for (each, ports), parts in entries.items() if each == kind}
    found = {place: trace for place, parts in own.items() if place[0] == place[1] and (trace := joined(parts))}
    if not found:
        return None
    size, freq_hz = max(found)[0], next(iter(found.values())).freq_hz
    if len(freq_hz) * size**2 > MOST_SWEEP_VALUES:
        raise FormatError(f"{size} ports at {len(freq_hz):,} frequencies are too many. Export fewer")
    between = {place: parts for place, parts in own.items() if place[0] != place[1] and max(place) <= size}
    found |= {place: trace for place, parts in between.items() if (trace := joined(parts))}
    values = np.full((len(freq_hz), size, size), np.nan, complex)
    for (row, column), trace in found.items():
        if not np.array_equal(trace.freq_hz, freq_hz):
            raise FormatError("its traces have different frequencies. Export one sweep")
        values[:, row - 1, column - 1] = trace.values
    return freq_hz, values


def _check_single_sweep(freq_hz: Array, values: Array) -> None:
    """A solver lists its variations one after another, or side by side at each frequency."""
    steps = np.sign(np.diff(freq_hz))
    is_turn = steps == -np.sign(steps.sum() + 0.5)
    is_rival = (steps == 0) & (np.abs(np.diff(values, axis=0)) > 0).any(axis=(1, 2))
    if is_turn.any() or 4 * is_rival.sum() > len(freq_hz):
        at = quantity(freq_hz[(is_turn if is_turn.any() else is_rival).argmax() + 1], "Hz")
        raise FormatError(
            f"its frequency goes back to {at}, so it holds several variations or sweeps. {ONE_VARIATION}, with its "
            "rows in order of frequency"
        )


def _references(
    entries: dict[Entry, Parts], numbers: dict[str, int], notes: list[str], freq_hz: Array, ports: int, is_needed: bool
) -> Array:
    """Frequencies by ports: from a column, else from a line of text, else the 50 Ω of every VNA."""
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
            column = joined(parts) or only(parts.get("re") or next(iter(parts.values())))
            is_real = not (np.abs(column.values.imag) > 1e-3 * np.abs(column.values)).any()
            if not is_real or not np.array_equal(column.freq_hz, freq_hz) or parts.keys() <= {"im", "phase"}:
                raise FormatError(
                    f"{column.header!r} is not a real reference at each frequency. Export Z, or a Touchstone file"
                )
            at = numbers.get(port, 0)
            z0[:, slice(at - 1, at) if port else slice(None)] = column.values.real[:, None]
    return z0


def _check_sign(traces: list[Trace], freq_hz: Array, gamma: Array) -> None:
    """Some analysers give X without its sign. The phase of Z and that of S both have the sign of X."""
    if (gamma.imag < 0).any():
        return
    for trace in traces:
        said = trace.quantity
        if said and said.part == "phase" and said.kind[:1] != "y" and np.array_equal(trace.freq_hz, freq_hz):
            sine = np.sin(np.radians(trace.values.real * (said.scale or 1)))
            if ((sine < -_CLEARLY_REACTIVE) & (gamma.imag > _CLEARLY_REACTIVE)).any():
                raise FormatError(
                    f"its reactance is positive where {trace.header!r} is negative, so it may have lost its sign. "
                    "Delete the columns that are wrong, or export a Touchstone file"
                )


def _what_is_missing(traces: list[Trace], entries: dict[Entry, Parts]) -> str:
    def named(some: list[Trace]) -> str:
        return listed([repr(trace.header[:60]) for trace in some], 4)

    unread = [trace for trace in traces if not (trace.quantity and trace.quantity.kind)]
    own = [parts for (kind, (row, column)), parts in entries.items() if row == column and kind != "ref"]
    others = f" Not understood: {named(unread)}." if unread else ""
    export = "Export real and imaginary parts, or magnitude and phase, or a Touchstone file"
    if own:
        lack = "no phase that is clearly its own" if own[0].keys() & set(SIZES) else "only one of its two parts"
        advice = HOW_TO_NAME if unread else export
        return f"it has {named([trace for part in own[0].values() for trace in part])}, but {lack}.{others} {advice}"
    if not unread:
        return f"it has no port's own reflection or impedance, such as S11 or Z. It has {named(traces) or 'no data'}"
    if not np.iscomplexobj(traces[0].values) and not any(trace.values.any() for trace in traces[1:]):
        return f"it has one value for each frequency, so no phase. {export}"
    return f"its headers do not say what its columns are: {named(unread)}. {HOW_TO_NAME}"
