"""Reads Touchstone files, versions 1 and 2.

scikit-rf's reader is not used. It takes thirty times a file's size in memory, misreads version 1 Y parameters, and as
``skrf.Network`` tries to unpickle whatever file it is given.
"""

import re
import warnings
from array import array
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tbatch.model.arrays import Complexes, Floats, Indices, Mask
from tbatch.model.problems import TbatchError
from tbatch.model.termination import Noise
from tbatch.reader.sweeps.noise import NOISE_NUMBERS, noise_of
from tbatch.reader.sweeps.sweep_file import (
    HZ_PER_UNIT,
    OPTIMUM_WORDS,
    FormatError,
    SweepFile,
    Waves,
    checked,
    from_polar,
    is_usable,
    lines_of,
    read_text,
    to_s,
)

_PORT_IMPEDANCE = re.compile(r"[\s!]*port[ \t]*impedances?+[\s:=]*+(?!(?!nan|inf)[a-z]{2})(.*)", re.IGNORECASE)
_NUMBERS = re.compile(r"(?:\s*+[-+]?(?:[\d.,][-+\d.,e]*+(?:#\w+)?|nan(?:\(\w*\))?|inf))++\s*", re.IGNORECASE)


def _words_of(line: str) -> list[str]:
    """Split a line of numbers. A comma is a decimal mark, unless the line has decimal points."""
    return line.replace(",", " " if "." in line else ".").split()


class _PortImpedances:
    """Collects the ``! Port Impedance`` comments, in which a field solver gives each frequency's own references.

    A block is one such comment, with the comment lines that continue its numbers.
    """

    def __init__(self) -> None:
        self._numbers, self._starts = array("d"), array("q")
        self._places = array("q")  # how many numbers of network data came before each block
        self._next_line = -1

    @property
    def follow_data(self) -> bool:
        """Whether a block stands below a line of network data, as a field solver writes them."""
        return any(self._places)

    def add_comment(self, comment: str, line_number: int, place: int) -> None:
        """Keep a comment if it opens or continues a block. ``place`` counts the numbers of network data before it."""
        if opening := _PORT_IMPEDANCE.match(comment):
            comment = opening[1]
            self._starts.append(len(self._numbers))
            self._places.append(place)
        elif line_number != self._next_line or place != self._places[-1] or not _NUMBERS.fullmatch(comment):
            return
        self._next_line = line_number + 1
        for word in _words_of(comment):
            try:
                self._numbers.append(float(word))
            except ValueError:  # 1.#QNAN, -nan(ind)
                self._numbers.append(np.nan)

    def references(
        self, stated: Complexes, frequencies: int, record_size: int, *, is_explicit: bool
    ) -> Complexes | None:
        """Return the references in Ω as (frequencies, ports), or None if the file has no blocks.

        They are NaN where a block is missing or unreadable. ``stated`` has the reference of each port from the option
        line, and ``is_explicit`` is false if that is only the default.
        """
        blocks, is_whole = self._blocks(len(stated))
        rows = (np.array(self._places, int) - 1) // record_size
        is_block = is_whole | (rows >= 0)  # above the data, the rest is prose
        blocks, rows = blocks[is_block], rows[is_block]
        if (rows < 0).all() and len(blocks) != frequencies:
            if (blocks != stated).any():
                raise FormatError(
                    "the '! Port Impedance' above its data differs from the reference in its option line. Make "
                    "them agree, or export it renormalised"
                )
            return None
        if len(blocks) == frequencies and (rows == rows[0]).all():
            return np.asarray(blocks)
        if rows[0] < 0 and rows[-1] < frequencies - 1:  # each block stands above its frequency
            rows = rows + 1
        is_inside = (rows >= 0) & (rows < frequencies)
        blocks, rows = blocks[is_inside], rows[is_inside]
        # A missing block is no loss where the option line and all the other blocks say the same.
        is_plain = is_explicit and len(blocks) and (blocks == stated).all()
        z0 = np.full((frequencies, len(stated)), stated if is_plain else np.nan, complex)
        z0[rows] = blocks
        z0[rows[(z0[rows] != blocks).any(axis=1) & (np.bincount(rows)[rows] > 1)]] = np.nan
        return z0

    def _blocks(self, ports: int) -> tuple[Complexes, Mask]:
        """Return the impedances in Ω as (blocks, ports), and whether each block has a right count of numbers.

        A block lists one impedance for each port, or a whole matrix with those on its diagonal.
        """
        numbers, starts = np.frombuffer(self._numbers), np.array(self._starts, int)
        sizes = np.diff(starts, append=len(numbers))
        blocks = np.full((len(starts), ports), np.nan, complex)
        for size, stride in ((2 * ports, 2), (2 * ports**2, 2 * ports + 2)):
            at = starts[sizes == size, None] + stride * np.arange(ports)
            blocks[sizes == size] = numbers[at] + 1j * numbers[at + 1]
        return blocks, np.isin(sizes, (2 * ports, 2 * ports**2))


TOUCHSTONE_SUFFIX = r"\.(?:[syzgh]\d+p|ts)"

_OPTIONS = {"unit": tuple(HZ_PER_UNIT), "parameter": tuple("syzhg"), "format": ("ma", "db", "ri")}
_DEFAULTS = {"unit": "ghz", "parameter": "s", "format": "ma"}
_MODE_WEIGHTS = {"s": (0.5**0.5, 0.5**0.5), "y": (1.0, 0.5), "z": (0.5, 1.0)}
"""Each pin's share in the differential and the common mode of what a matrix acts on: waves, volts or amperes."""
_HEAD_CHARACTERS = 20_000


class _Contents(NamedTuple):
    """The text of a file, sorted into its options, keywords and numbers."""

    options: dict[str, str]
    keywords: dict[str, str]
    """The text after each of version 2's [Keywords], by its name in lower case."""
    numbers: Floats
    line_starts: Indices
    """Where each line of network data starts in ``numbers``."""
    impedances: _PortImpedances
    noise_lines: list[Floats]
    """The numbers of each line under [Noise Data]. A line that is not numbers has none."""


def read_touchstone(path: Path) -> SweepFile:
    return parse_touchstone(read_text(path), path)


def parse_touchstone(text: str, path: Path) -> SweepFile:
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return checked(_parse(text, path))
    except (ValueError, IndexError, ArithmeticError) as error:
        detail = str(error) if isinstance(error, FormatError) else "its numbers do not fit its header"
        raise TbatchError(f"{path.name} is not a usable Touchstone file: {detail}.") from None


def _parse(text: str, path: Path) -> SweepFile:
    contents = _scan(text)
    options, keywords, parameter = contents.options, contents.keywords, contents.options["parameter"]
    named = re.fullmatch(r"\.[sygzh](\d+)p", path.suffix.lower())
    if (ports_text := keywords.get("number of ports", named[1] if named else None)) is None:
        raise FormatError("neither its name (.s1p, .s2p) nor a [Number of Ports] line gives its ports")
    ports = int(ports_text)
    shape = keywords.get("matrix format", "full").lower()
    if ports < 1 or shape not in ("full", "lower", "upper"):
        raise FormatError("it needs one port or more, and a [Matrix Format] of Full, Lower or Upper")
    if parameter in "hg" and ports != 2:
        raise FormatError("only a two-port has H or G parameters")
    records, trailing = _records(contents, ports, 1 + (2 * ports**2 if shape == "full" else ports * (ports + 1)))
    if int(keywords.get("number of frequencies", len(records))) != len(records):
        raise FormatError(f"it promises {keywords['number of frequencies']} frequencies and has {len(records)}")

    matrices = _matrices(records, options["format"], ports, shape)
    if ports == 2 and "21_12" in keywords.get("two-port data order", "21_12"):
        matrices = matrices.transpose(0, 2, 1)
    comments = " ".join(line.partition("!")[2] for line in text[:_HEAD_CHARACTERS].lower().splitlines())
    z0 = _references(contents, records, ports, comments)
    if "mixed-mode order" in keywords:
        matrices = _single_ended(matrices, keywords["mixed-mode order"], parameter, z0)
    freq_hz = records[:, 0] * HZ_PER_UNIT[options["unit"]]
    file = SweepFile(path.name, freq_hz, matrices, z0, says_optimum=bool(OPTIMUM_WORDS.search(comments)))
    if ports == 2 and (noise_lines := [*trailing, *contents.noise_lines]):
        try:
            file = replace(file, noise=_noise(contents, noise_lines, z0))
        except FormatError as error:  # the network data is still good
            file = replace(file, noise_fault=str(error))
    if parameter == "s":
        return replace(file, waves=_waves(comments), zero_is_data=contents.impedances.follow_data)
    if "version" not in keywords:  # version 1 divides Z by the reference, as travelling waves do
        return replace(file, s=to_s(parameter, matrices, np.ones(z0.shape)), zero_is_data=True)
    # In ohms and siemens a port's own reference does not matter, but the others' are their terminations.
    is_bad = ~is_usable(z0)
    z0 = np.where(is_bad, 50, z0)
    s = to_s(parameter, matrices, z0)
    for port in range(ports):
        s[np.delete(is_bad, port, axis=1).any(axis=1), port] = np.nan
    return replace(file, s=s, z0=z0, waves="power", zero_is_data=True)


def _noise(contents: _Contents, lines: list[Floats], z0: Complexes) -> Noise:
    """Γopt is against the option line's reference, whatever [Reference] says. Version 1 divides Rn by that too."""
    keywords = contents.keywords
    if "mixed-mode order" in keywords:
        raise FormatError("it is not defined for mixed-mode data")
    promised = keywords.get("number of noise frequencies", str(len(lines)))
    if promised.lstrip("0") != str(len(lines)):
        raise FormatError(f"the file promises {promised[:20]} noise frequencies and has {len(lines)}")
    try:
        reference_ohm = float(contents.options["option line's r"].split()[0])
    except ValueError:
        reference_ohm = np.nan
    is_overruled = contents.impedances.follow_data and (z0[is_usable(z0[:, 0]), 0] != reference_ohm).any()
    if is_overruled or not is_usable(np.array(complex(reference_ohm))):
        raise FormatError("Γopt needs one real reference impedance, in the option line")
    rn_unit_ohm = 1.0 if "version" in keywords else reference_ohm
    return noise_of(lines, HZ_PER_UNIT[contents.options["unit"]], reference_ohm, rn_unit_ohm)


def _single_ended(matrices: Complexes, order: str, parameter: str, z0: Complexes) -> Complexes:
    """Return mixed-mode S, Y or Z as that of the single ports. ``order`` names the rows, as in ``D1,2 C1,2 S3``."""
    ports, words = matrices.shape[1], re.sub(r"\s*,\s*", ",", order.lower()).split()
    if parameter not in _MODE_WEIGHTS:
        raise FormatError("mixed-mode data must be S, Y or Z parameters")
    refusal = FormatError(
        f"its [Mixed-Mode Order] must name each of its {ports} ports, alone or in both modes of one pair, as in "
        "'D1,2 C1,2 S3'"
    )
    if len(words) != ports or not all(re.fullmatch(r"s\d{1,4}|[dc]\d{1,4},\d{1,4}", word) for word in words):
        raise refusal
    modes = [(word[0], [int(number) - 1 for number in word[1:].split(",")]) for word in words]
    differential, common = (sorted(sorted(pins) for own, pins in modes if own == mode) for mode in "dc")
    if differential != common or sorted(pin for own, pins in modes if own != "c" for pin in pins) != [*range(ports)]:
        raise refusal
    if any(not np.array_equal(z0[:, plus], z0[:, minus], equal_nan=True) for plus, minus in common):
        raise FormatError("the two ports of a mixed-mode pair must have one reference impedance")
    of_difference, of_sum = _MODE_WEIGHTS[parameter]
    to_modes = np.zeros((ports, ports))
    for row, (mode, pins) in enumerate(modes):
        to_modes[row, pins] = {"s": [1], "d": [of_difference, -of_difference], "c": [of_sum, of_sum]}[mode]
    return np.asarray(to_modes.T @ matrices @ to_modes)


def _scan(text: str) -> _Contents:
    options: dict[str, str] = {}
    keywords: dict[str, str] = {}
    numbers, line_starts, impedances = array("d"), array("q"), _PortImpedances()
    section, reference, noise_lines = "network data", [], []
    for line_number, whole in enumerate(lines_of(text), 1):
        line, _, comment = whole.partition("!")
        line = line.strip()
        if line.startswith("#"):
            options = options or _options(line)
        elif line.startswith("["):
            name, _, rest = line[1:].partition("]")
            section = " ".join(name.lower().split())
            keywords[section] = rest.strip()
        elif line and section == "reference":
            reference.append(line)
        elif line and section == "mixed-mode order":
            keywords[section] += f" {line}"
        elif line and section == "noise data":
            try:
                noise_lines.append(np.array([float(word) for word in _words_of(line)]))
            except ValueError:
                noise_lines.append(np.zeros(0))
        elif line and section == "network data":
            line_starts.append(len(numbers))
            try:
                numbers.extend(map(float, _words_of(line)))
            except ValueError:
                raise FormatError(f"line {line_number}, {line[:40]!r}, is neither numbers nor a ! comment") from None
        if comment:
            impedances.add_comment(comment, line_number, len(numbers))
    if not options:
        raise FormatError("it has no option line, such as '# MHz S RI R 50'")
    options["option line's r"] = options.get("r", "50")
    if stated := " ".join([keywords.get("reference", ""), *reference]).strip():
        options["r"] = stated
    return _Contents(
        options, keywords, np.frombuffer(numbers), np.frombuffer(line_starts, np.int64), impedances, noise_lines
    )


def _options(line: str) -> dict[str, str]:
    """Parse the option line into its unit, parameter, format and, if it gives one, reference ``r``."""
    options, words = dict(_DEFAULTS), re.sub(r"\br(?=\d)", "r ", line[1:].lower().replace(",", ".")).split()
    references = []
    for word in words:
        if key := next((key for key, choices in _OPTIONS.items() if word in choices), None):
            options[key] = word
        elif re.fullmatch(r"\(?[\d.][\d.e+\-j]*\)?", word):
            references.append(word)
        elif word not in ("r", "ohm", "ohms"):
            raise FormatError(f"{word[:40]!r} in its option line is not a unit, a parameter or a format")
    return options | ({"r": " ".join(references)} if references else {})


def _records(contents: _Contents, ports: int, size: int) -> tuple[Floats, list[Floats]]:
    """Return the network data as (frequencies, size), with the frequency first, and any noise lines that follow it."""
    numbers, starts, noise_lines = contents.numbers, contents.line_starts, []
    if ports == 2:  # version 1 marks its noise data only by going back in frequency
        short = starts[(np.diff(starts, append=len(numbers)) == NOISE_NUMBERS) & (starts % size == 0) & (starts > 0)]
        if (noise := short[numbers[short] <= numbers[short - size]]).size:
            noise_lines = np.split(numbers, starts[starts >= noise[0]])[1:]
            numbers, starts = numbers[: noise[0]], starts[starts < noise[0]]
    if not numbers.size or numbers.size % size or np.count_nonzero(starts % size == 0) != numbers.size // size:
        raise FormatError(f"each frequency of a {ports}-port needs {size} numbers; is it cut short?")
    return numbers.reshape(-1, size), noise_lines


def _matrices(records: Floats, form: str, ports: int, shape: str) -> Complexes:
    """Return the records as (frequencies, ports, ports). A lower or upper triangle is mirrored."""
    first, second = records[:, 1::2], records[:, 2::2]
    if form == "ri":
        values = records[:, 1:].copy().view(complex)
    else:
        values = from_polar(10 ** (first / 20) if form == "db" else first, second)
    if shape == "full":
        return values.reshape(-1, ports, ports)
    rows, columns = np.tril_indices(ports) if shape == "lower" else np.triu_indices(ports)
    matrices = np.empty((len(records), ports, ports), complex)
    matrices[:, rows, columns] = matrices[:, columns, rows] = values
    return matrices


def _references(contents: _Contents, records: Floats, ports: int, comments: str) -> Complexes:
    """Return the reference impedances in Ω as (frequencies, ports)."""
    words, is_explicit = contents.options.get("r", "50").replace(",", ".").split(), "r" in contents.options
    if len(words) not in (1, ports):
        raise FormatError(f"it gives {len(words)} reference impedances for a {ports}-port")
    stated = np.broadcast_to([complex(word) for word in words], ports)
    z0 = contents.impedances.references(stated, *records.shape, is_explicit=is_explicit)
    if z0 is None and not is_explicit and contents.options["parameter"] == "s" and "not renormali" in comments:
        raise FormatError(
            "it is not renormalised, and gives no port impedances. Export it renormalised, or end its option line "
            "with the ports' impedance, as in 'R 50'"
        )
    return np.broadcast_to(stated, (len(records), ports)) if z0 is None else z0


def _waves(comments: str) -> Waves:
    """Tell from the comments how S is defined. Field solvers use travelling waves unless they say otherwise."""
    if re.search(r"power[ -]?(wave|definition)", comments):
        return "power"
    return "pseudo" if re.search(r"pseudo[ -]?(wave|definition)", comments) else "travelling"
