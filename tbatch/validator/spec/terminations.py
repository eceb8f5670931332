"""Turns a row's source or load, as its cell gives it, into a termination, and reads the files that it names."""

import cmath
import posixpath
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

import numpy as np

from tbatch.model.problems import TbatchError
from tbatch.model.termination import (
    MOST_COUPLED_PORTS,
    Combined,
    Element,
    Measured,
    MeasuredPair,
    Multiport,
    Optimum,
    Sweep,
    Termination,
    covers,
)
from tbatch.model.units import ohms, quantity
from tbatch.reader.numbers import CellError
from tbatch.reader.sweeps.opening import read_sweeps
from tbatch.reader.sweeps.sweep_file import OPTIMUM_WORDS, SweepFile
from tbatch.reader.tables.files import file_identity, on_disk
from tbatch.validator.cells.circuits import Differential, FilePort, Given, Group, files_in
from tbatch.validator.spec.port import OHM_RANGE

_OTHER_MODES: Final = ("cc", "dc", "cd")


def beside(folder: Path, typed: str) -> Path:
    """Return the path of a file that a cell names. Either slash will do, and any case, as on Windows."""
    relative = Path(on_disk(typed).replace("\\", "/"))
    with suppress(OSError, ValueError, StopIteration):  # reading the file reports it
        path = folder
        for name in relative.parts:
            if (path / name).exists():
                path = path / name
            else:
                path = next(other for other in sorted(path.iterdir()) if other.name.lower() == name.lower())
        return path
    return folder / relative


@dataclass
class Measurements:
    """The files that a spec's cells name. Each is read once, by whatever paths the cells reach it.

    Each device of a file has one name. That is the first of those paths as it was typed, with any ``#2``, so a
    saved design tells nothing more of the machine.
    """

    folder: Path
    saved_sweeps: dict[FilePort, Sweep] = field(default_factory=dict)
    """A returned workbook brings its own data, and needs no files."""
    saved_multiports: dict[str, Multiport] = field(default_factory=dict)
    reads_files: bool = True
    used: dict[FilePort, Sweep] = field(default_factory=dict)
    """The data of each port that a row has named."""

    def __post_init__(self) -> None:
        self._ports = {each._replace(same_as=None): (each, sweep) for each, sweep in self.saved_sweeps.items()}
        self._by_path: dict[Path, SweepFile | TbatchError] = {}
        self._by_identity: dict[object, SweepFile] = {}
        self._names: dict[tuple[SweepFile, int], str] = {}
        self._files: dict[str, SweepFile] = {}
        self._row_hz: dict[str, set[float]] = {}

    @property
    def paths(self) -> list[Path]:
        return list(self._by_path)

    def measured(self, named: FilePort, freq_hz: float | None) -> Measured:
        """Return the port that a cell names, or raise ``CellError`` if it is of no use at the row's frequency."""
        found, sweep = self._use(named)
        if freq_hz is not None:
            _check_covered(sweep, freq_hz)
            self._row_hz.setdefault(found.origin[0], set()).add(freq_hz)
        if named.port is None or named.minus is None or named.mode != "dd":
            return Measured(sweep, found.origin)
        common, s_dc, s_cd = (self._use(named._replace(mode=mode))[1] for mode in _OTHER_MODES)
        return Measured(sweep, found.origin, MeasuredPair(frozenset((named.port, named.minus)), common, (s_dc, s_cd)))

    def optimum(self, named: FilePort, freq_hz: float | None) -> Optimum:
        sweep = self._use(named)[1]
        if freq_hz is not None:
            _check_covered(sweep, freq_hz)
        return Optimum(sweep)

    def seems_optimum(self, named: FilePort) -> bool:
        """Whether a one-port's name or text says that it is what a device wants to see, and not the device's own."""
        file = self._files.get(self._ports[named][0].origin[0])
        says_so = OPTIMUM_WORDS.search(posixpath.basename(named.plain_path)) or (file and file.says_optimum)
        return bool(says_so) and not self.has_several_ports(named)

    def _use(self, named: FilePort) -> tuple[FilePort, Sweep]:
        if named not in self._ports:
            self._ports[named] = self._read(named)
        found, sweep = self._ports[named]
        self.used[found] = sweep
        return found, sweep

    def has_several_ports(self, named: FilePort) -> bool:
        file = self._files.get(self._ports[named][0].origin[0])
        return file.ports > 1 and file.only_port is None if file else named.names_multiport

    def multiports(self) -> dict[str, Multiport]:
        """Return the S matrix of each two-port, and of each file of which several ports are named, by its name.

        A file is left out if its matrix is not known at a row's frequency. Its rows are then told so.
        """
        by_name: dict[str, list[FilePort]] = {}
        for each in (each for each in self.used if each.mode != "optimum"):
            by_name.setdefault(each.origin[0], []).append(each)
        found = {}
        for name, uses in by_name.items():
            ports = tuple(sorted({each.origin[1] for each in uses}))
            if multiport := self._multiport(name, uses[0], ports):
                file_hz, row_hz = self.used[uses[0]].freq_hz, np.array([*self._row_hz.get(name, ())])
                known = Sweep(file_hz, np.where(np.isin(file_hz, multiport.freq_hz), 0.0, np.nan))
                if len(ports) == 1 or not np.isnan(known.gamma_at(row_hz)).any():
                    found[name] = multiport
        return found

    def _multiport(self, name: str, named: FilePort, ports: tuple[int, ...]) -> Multiport | None:
        if (saved := self.saved_multiports.get(name)) and {*ports} <= {*saved.ports}:
            return saved
        if len(ports) == 1 and name not in self._files:
            return None
        try:
            file = self._files.get(name) or self._file(named)
            ports = (1, 2) if file.ports == 2 else ports
            return file.multiport(ports) if 1 < len(ports) <= MOST_COUPLED_PORTS and ports[-1] <= file.ports else None
        except (CellError, TbatchError):
            return None

    def _file(self, named: FilePort) -> SweepFile:
        if not self.reads_files:
            raise CellError(
                "could not be read when the design was made. Give the spec again with --spec.", "bad_touchstone"
            )
        path = beside(self.folder, named.path)
        if path not in self._by_path:
            identity = file_identity(path)
            try:
                self._by_path[path] = self._by_identity[identity] = self._by_identity.get(identity) or read_sweeps(path)
            except TbatchError as error:
                self._by_path[path] = error
        file = self._by_path[path]
        if isinstance(file, TbatchError):
            raise CellError(f"cannot be used: {str(file).replace(str(path), named.path)}", "bad_touchstone")
        return file

    def _read(self, named: FilePort) -> tuple[FilePort, Sweep]:
        """Return the cell's port with its true origin, and its data."""
        file = self._file(named)
        port = (file.only_port or 1) if named.port is None else named.port
        ports = [port] if named.minus is None else [port, named.minus]
        for each in ports:
            if not 1 <= each <= file.ports:
                raise CellError(f"asks for port {each}, but the file's ports are 1 to {file.ports}.", "bad_touchstone")
        try:
            sweep = _sweep_of(file, named, port)
        except TbatchError as error:
            raise CellError(f"cannot be used: {error}", "bad_touchstone") from None
        if (device := (file, named.device)) not in self._names:
            self._names[device] = self._saved_name(named, file) or self._new_name(named)
            self._files[self._names[device]] = file
        origin = self._names[device], min(ports)
        return (named if origin == named.origin else named._replace(same_as=origin)), sweep

    def _saved_name(self, named: FilePort, file: SweepFile) -> str | None:
        """Return the name under which the saved design holds this device, if it does."""
        identity = file_identity(beside(self.folder, named.path))
        for saved, sweep in self.saved_sweeps.items():
            name, port = saved.origin
            if saved.device != named.device:
                continue
            if (saved_identity := file_identity(beside(self.folder, saved.path))) is not None:
                if saved_identity == identity:
                    return name
            elif posixpath.basename(saved.plain_path) == posixpath.basename(named.plain_path):
                # The saved path leads nowhere from here, so the file is known by its name and its data.
                with suppress(TbatchError, IndexError):
                    if _sweep_of(file, saved, port) == sweep:
                        return name
        return None

    def _new_name(self, named: FilePort) -> str:
        """Two files may have one plain path: ``A.s2p`` and ``a.s2p`` on Linux, say."""
        saved_names = {each.origin[0] for each in self.saved_sweeps}
        name = named.origin[0]
        while name in self._files or name in saved_names:
            name += "+"
        return name


def _sweep_of(file: SweepFile, named: FilePort, port: int) -> Sweep:
    if named.mode == "optimum":
        return file.conjugate_of_optimum(port)
    if named.port is None or named.minus is None:
        return file.termination(port)
    return file.pair(named.port, named.minus)[named.mode]


def resolve(
    given: Given | Differential, freq_hz: float | None, measurements: Measurements
) -> tuple[complex, Termination | None]:
    """Return the impedance in Ω at the row's frequency, and the termination unless it is one typed impedance.

    The impedance is NaN if the row has no frequency.
    """
    if isinstance(given, Differential):
        raise CellError("names a pair. Put that in z_source or z_load, which takes its common mode too.")
    termination = None if isinstance(given, complex) else _termination(given, freq_hz, measurements)
    if isinstance(given, complex):
        z = given
    elif freq_hz is None or termination is None:
        return complex("nan"), termination
    else:
        z = complex(termination.at(np.array(freq_hz), np.array(freq_hz)))
    if not (cmath.isfinite(z) and max(abs(z.real), abs(z.imag)) <= OHM_RANGE[1]):
        raise CellError("is not a finite impedance of at most 1 GΩ.", "out_of_range")
    if z.real < OHM_RANGE[0]:
        cause = "is not passive" if z.real < 0 else "takes no power, so nothing can match it"
        raise CellError(f"is {ohms(z)}, which {cause}. Its resistance must be above 0 Ω.", "not_passive")
    return z, termination


def resolve_optimum(
    given: Given, freq_hz: float | None, measurements: Measurements
) -> tuple[complex, Termination | None]:
    """Resolve the termination of a device that wants to see this impedance, or this table of them."""
    if not files_in(given):
        return resolve(given, freq_hz, measurements)[0].conjugate() + 0j, None
    if not isinstance(given, FilePort):
        raise CellError("has a table in a circuit. Name the table alone, and put the other parts in topology.")
    if given.minus is not None:
        raise CellError("names a pair of a device's own ports, which is no optimum. Name it in z_source or z_load.")
    return resolve(given._replace(mode="optimum"), freq_hz, measurements)


def _termination(given: Given, freq_hz: float | None, measurements: Measurements) -> Termination:
    if isinstance(given, Group):
        return Combined(given.in_parallel, tuple(_termination(term, freq_hz, measurements) for term in given.terms))
    if isinstance(given, FilePort):
        return (measurements.optimum if given.mode == "optimum" else measurements.measured)(given, freq_hz)
    return Element("Ω", given) if isinstance(given, complex) else given


def _check_covered(sweep: Sweep, freq_hz: float) -> None:
    gamma = complex(sweep.gamma_at(np.array(freq_hz)))
    at = quantity(freq_hz, "Hz")
    if cmath.isnan(gamma) and covers(sweep.freq_hz, np.array(freq_hz)):
        message = f"has no usable value or reference impedance next to {at}. Export it renormalised to 50 Ω."
        raise CellError(message, "bad_touchstone")
    if cmath.isnan(gamma):
        low, high = (quantity(sweep.freq_hz[end], "Hz") for end in (0, -1))
        raise CellError(f"covers {low} to {high}, not {at}. Change freq, or sweep wider.", "outside_sweep")
    if abs(gamma) >= 1:
        raise CellError(f"has |S| = {abs(gamma):.4g} at {at}; a passive port has less than 1.", "not_passive")
