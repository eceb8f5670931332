"""CITIfiles: a list of frequencies, then a block of numbers for each DATA line."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from tbatch.model.arrays import Array
from tbatch.model.limits import MOST_SWEEP_NOTES
from tbatch.reader.sweeps.export_headers import quantity_of
from tbatch.reader.sweeps.lines import FormatError, lines_of
from tbatch.reader.sweeps.traces import ONE_VARIATION, Trace

_PARTS = {"RI": ("re", "im"), "MAGANGLE": ("mag", "deg"), "DBANGLE": ("db", "deg"), "MAG": ("mag",), "DB": ("db",)}


@dataclass
class _Package:
    variables: list[tuple[str, int]] = field(default_factory=list)
    """Each one's name, and its count of values."""
    lists: "list[array[float]]" = field(default_factory=list)
    """Their values, or for a list of segments each one's start, stop and count."""
    segmented: set[int] = field(default_factory=set)
    names: list[tuple[str, str]] = field(default_factory=list)
    blocks: "list[array[float]]" = field(default_factory=list)

    def traces(self) -> Iterator[Trace]:
        if len(self.blocks) != len(self.names):
            raise FormatError(f"it has {len(self.names)} DATA lines and {len(self.blocks)} blocks; is it cut short?")
        for (name, form), block in zip(self.names, self.blocks, strict=True):
            at, parts = self._frequency_place(), _PARTS.get(form)
            if parts is None:
                raise FormatError(f"{name[:40]!r} is in the format {form[:40]!r}. Export it as RI")
            if not block or len(block) != self.variables[at][1] * len(parts):
                raise FormatError(f"{name[:40]!r} does not have the {self.variables[at][1]} points that VAR promises")
            freq_hz = self._hertz(at)
            for part, values in zip(parts, np.frombuffer(block).reshape(-1, len(parts)).T, strict=True):
                yield Trace(f"{name} {part}", quantity_of(f"{name} {part}"), freq_hz, values)

    def _frequency_place(self) -> int:
        at = next((at for at, (name, _) in enumerate(self.variables) if name.upper().startswith("FREQ")), None)
        if at is None or at >= len(self.lists):
            raise FormatError("it does not list its frequencies. Export it with VAR FREQ and a VAR_LIST")
        if swept := [name for place, (name, count) in enumerate(self.variables) if place != at and count > 1]:
            raise FormatError(f"it holds several variations of {swept[0][:40]!r}. {ONE_VARIATION}")
        return at

    def _hertz(self, at: int) -> Array:
        values, count = np.frombuffer(self.lists[at]), self.variables[at][1]
        if at not in self.segmented and len(values) == count:
            return values
        if at in self.segmented and len(values) % 3 == 0:
            counts = values[2::3]
            if counts.sum() == count and (counts >= 1).all() and (counts % 1 == 0).all():
                return np.concatenate([np.linspace(low, high, int(n)) for low, high, n in values.reshape(-1, 3)])
        raise FormatError(f"it does not list the {count} frequencies that VAR promises")


def citi_traces(text: str) -> tuple[list[Trace], list[str]]:
    """The parts of every array, and the lines that are not numbers."""
    packages, notes = [_Package()], []
    target: array[float] | None = None
    for line_number, line in enumerate(lines_of(text), 1):
        if not (words := line.replace(",", " ").split()):
            continue
        keyword, package = words[0].upper(), packages[-1]
        try:
            if target is not None and not keyword.endswith("END") and keyword[0] not in "!#":
                target.extend(map(float, words[keyword == "SEG" :]))
                continue
            if keyword.endswith("END"):
                target = None
            elif keyword == "CITIFILE":
                packages.append(_Package())
            elif keyword == "VAR":
                package.variables.append((words[1], int(words[3])))
            elif keyword == "DATA":
                name, form = line.split(maxsplit=1)[1].rsplit(maxsplit=1)
                package.names.append((name, form.upper()))
            elif keyword in ("BEGIN", "VAR_LIST_BEGIN", "SEG_LIST_BEGIN"):
                if keyword == "SEG_LIST_BEGIN":
                    package.segmented.add(len(package.lists))
                (package.blocks if keyword == "BEGIN" else package.lists).append(target := array("d"))
        except (ValueError, IndexError):
            raise FormatError(f"line {line_number}, {line[:40]!r}, is not as a CITIfile has it. Mend it") from None
        notes.append(line)
        if len(notes) > MOST_SWEEP_NOTES:
            raise FormatError(f"it has more than {MOST_SWEEP_NOTES:,} lines that are not numbers")
    if target is not None:
        raise FormatError("its last block has no END; is it cut short?")
    return [trace for package in packages for trace in package.traces()], notes
