"""Parses a termination's cell: an impedance, a file, or a circuit of them such as ``(50Ω + 0.3nH) // 40fF``."""

import posixpath
import re
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from tbatch.model.termination import Element
from tbatch.reader.numbers import UNSIGNED, CellError, clean
from tbatch.reader.sweeps.opening import SWEEP_SUFFIX
from tbatch.validator.cells.impedance import complex_ohms
from tbatch.validator.cells.quantities import Context, si_value

MOST_NESTING, MOST_TERMS = 6, 24
_FILE = re.compile(rf'(?i)(.+{SWEEP_SUFFIX})"?(?: ?# ?(\d{{1,4}}))?(?: ?: ?(\d{{1,4}})(?: ?[-–−] ?(\d{{1,4}}))?)?')
_HAS_FILE = re.compile(rf"(?i){SWEEP_SUFFIX}\b")
_REACTIVE = re.compile(rf"(?:{UNSIGNED} ?[fpnum]?|\d+[pnu]\d+)([HF])")
_HAS_REACTIVE = re.compile(r"\d ?[fpnum]?[HF]\b")
_DIFFERENTIAL = re.compile(
    r"(?i)^(?:diff(?:erential)?|bal(?:anced)?)\b[.:]? ?|,? ?\(?(?<![a-z.])(?:diff(?:erential)?|bal(?:anced)?)\.?\)?$"
)
_PARALLEL = re.compile(r"//|\|\||∥|‖")
_ENDS_A_TERM = re.compile(
    rf"""(?i)(?:{SWEEP_SUFFIX}(?: ?# ?\d+)?(?: ?: ?[\d–−-]+)?|[)\]"]|"""
    r"(?:^|[+/|∥‖] ?)[\d.,j -]+(?:[kfpnum]?(?:[HFΩ]|ohms?)|k? )) ?$"
)
# A plus that belongs to 35+j12 or to 1e+3 joins no two terms.
_SERIES = re.compile(r"(?<![\d.][eE])\+(?! ?(?:[jJiI] ?[*(]? ?[-+]?[\d.]|[\d.,]+ ?[kKMm]? ?\*? ?[jJiI](?![\w.])))")


class FilePort(NamedTuple):
    """A file as a cell names it, and the number after its colon if there is one."""

    path: str
    port: int | None
    same_as: tuple[str, int] | None = None
    """The ``origin``, if reading the file showed that it is not what the cell spells. It is saved with the data."""
    minus: int | None = None
    """In ``file.s2p:1-2``, the port of N. ``port`` is then that of P."""
    mode: Literal["dd", "dc", "cd", "cc", "optimum"] = "dd"
    """Which entry of a pair's mixed-mode S matrix is meant; or that the file is a table of optimum impedances."""
    device: int = 1
    """In ``fet.s2p#2:1``, the 2. Devices with different numbers have the same data, and are not coupled."""

    @property
    def device_mark(self) -> str:
        return f"#{self.device}" if self.device > 1 else ""

    @property
    def names_multiport(self) -> bool:
        """Whether the file's name says that it has several ports, as ``.s2p`` does."""
        return bool(re.search(r"(?i)\.[a-z](?!1p)\d+p$", self.path))

    @property
    def plain_path(self) -> str:
        """The path in one spelling of its slashes, dots and case."""
        return posixpath.normpath(self.path.replace("\\", "/")).casefold()

    @property
    def origin(self) -> tuple[str, int]:
        """A name for the device and the number of the port, which are the same for every way to name that port."""
        return self.same_as or (self.plain_path + self.device_mark, min(self.port or 1, self.minus or self.port or 1))


class Group(NamedTuple):
    """Terms in parallel or in series."""

    in_parallel: bool
    terms: tuple["Given", ...]
    reading: str = ""
    """If the cell mixes series and parallel without brackets, its text with the brackets that were assumed."""


Given = complex | Element | FilePort | Group
"""A termination as its cell gives it, before any file is read."""


class Differential(NamedTuple):
    """A termination whose cell says that it lies between two pins, as ``100 ohm diff`` does."""

    given: Given


def or_differential(read: Callable[[str, Context], Any]) -> Callable[[str, Context], Any]:
    """Return a parser that also takes a word for "differential" before or after the impedance."""

    def parse(text: str, context: Context) -> Any:
        if text == "?":  # tbatch import leaves that for the user, or --set, to fill in
            return None
        bare = _DIFFERENTIAL.sub("", text)
        return read(text, context) if bare in (text, "") else Differential(read(bare, context))

    return parse


def files_in(given: Given) -> list[FilePort]:
    if isinstance(given, Group):
        return [named for term in given.terms for named in files_in(term)]
    return [given] if isinstance(given, FilePort) else []


def pairs_in(given: Given) -> list[FilePort]:
    return [named for named in files_in(given) if named.minus is not None]


def impedance(text: str, context: Context) -> Given:
    """Parse a cleaned cell that names no file: one impedance in Ω, or a circuit."""
    if _HAS_FILE.search(text):
        raise CellError("names a file.")  # with_files reads it again, as it was typed
    if not (_PARALLEL.search(text) or _HAS_REACTIVE.search(text)):
        return complex_ohms(text, context)
    return _circuit(text, context, 0)


def with_files(text: str, context: Context) -> Given | Differential | None:
    """Parse a cell that names a file, or return None if it names none.

    The text is not cleaned, since a file's name must keep its own dashes and spaces.
    """
    if not _HAS_FILE.search(text) or len(text) >= 2000:
        return None
    given = _circuit(text, context, 0)
    if not (pairs := pairs_in(given)):
        return given
    if len(pairs) > 1:
        raise CellError("names more than one pair. Export them together as one two-port.")
    if _is_in_series(pairs[0], given):
        raise CellError(
            "has something in series with a pair, which could be on either pin. Put it in topology, as in sL=1nH. "
            "Only what lies across the pair may stand here, after //."
        )
    return Differential(given)


def _is_in_series(named: FilePort, given: Given) -> bool:
    if not isinstance(given, Group) or named not in files_in(given):
        return False
    return not given.in_parallel or any(_is_in_series(named, term) for term in given.terms)


def _circuit(text: str, context: Context, depth: int) -> Given:
    text = text.strip()
    if depth > MOST_NESTING:
        raise CellError(f"nests brackets more than {MOST_NESTING} deep.", "out_of_range")
    # As in the usual notation, // binds more tightly than +.
    for operator in (_SERIES, _PARALLEL):
        if len(pieces := _split(text, operator)) > MOST_TERMS:
            raise CellError(f"has more than {MOST_TERMS} terms.", "out_of_range")
        if len(pieces) > 1:
            marked = [f"({each.strip()})" if len(_split(each, _PARALLEL)) > 1 else each.strip() for each in pieces]
            reading = " + ".join(marked) if marked != [each.strip() for each in pieces] else ""
            return Group(operator is _PARALLEL, tuple(_circuit(each, context, depth) for each in pieces), reading)
    inside = text[1:-1]
    is_bracketed = text[:1] + text[-1:] in ("()", "[]")
    if is_bracketed and any(each.search(inside) for each in (_PARALLEL, _HAS_REACTIVE, _HAS_FILE)):
        return _circuit(inside, context, depth + 1)
    if named := _FILE.fullmatch(text.strip('"')):
        device, port, minus = (int(number) if number else None for number in named.groups()[1:])
        if device == 0:
            raise CellError("names device #0. The plain name is #1, and a second device is #2.")
        if minus is not None and minus == port:
            raise CellError(f"names port {port} for both pins of a pair. Name P's port and N's, as in :1-2.")
        return FilePort(named[1].strip('"'), port, minus=minus, device=device or 1)
    if re.search(rf"(?i){SWEEP_SUFFIX}[ :\d-]*#", text):
        raise CellError("has a # that numbers no device. Port 1 of a second device is written as in fet.s2p#2:1.")
    return _element(clean(text), context)


def _split(text: str, operator: re.Pattern[str]) -> list[str]:
    """Split the text at each operator that stands outside brackets, quotes and the names of files."""
    pieces, start = [], 0
    for found in operator.finditer(text):
        before = text[: found.start()]
        is_outside = sum(map(before.count, "([")) == sum(map(before.count, ")]")) and not before.count('"') % 2
        # A file's name may hold a sign of its own, as in rev+2.s1p.
        cleaned = f"{clean(before)} " if before.endswith(" ") else clean(before)
        is_in_name = _HAS_FILE.search(text, found.end()) and not _ENDS_A_TERM.search(cleaned)
        if is_outside and before.strip() and not is_in_name:
            pieces.append(text[start : found.start()])
            start = found.end()
    return [*pieces, text[start:]]


def _element(text: str, context: Context) -> Element:
    reactive = _REACTIVE.fullmatch(text)
    element = (
        Element(reactive[1], si_value(reactive[1])(text, context))
        if reactive
        else Element("Ω", complex_ohms(text, context))
    )
    if not 1e-30 < abs(element.size) < 1e30:
        raise CellError("has an element of no size, or of an impossible one.", "out_of_range")
    if element.size.real < 0:
        raise CellError("has a negative element, which is not passive.", "not_passive")
    return element
