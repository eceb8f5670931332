"""What a header in an instrument's or a solver's export says that its column holds.

Every word of a header must be known. One that is not may change the meaning (``1/Z``, ``Z normalised``), so
such a column is left unread.
"""

import math
import re
import unicodedata
from typing import NamedTuple

from tbatch.reader.sweeps.sweep_file import HZ_PER_UNIT

VARIATION = re.compile(r" - (?=\$?\w+ ?=)")
"""What stands between a field solver's header and the values of its variables: `` - len='31mm'``."""


class Quantity(NamedTuple):
    """What one column holds, such as the real part of S11."""

    kind: str
    """``s``, ``z`` or ``y`` of a matrix; ``zin`` or ``yin`` looking into a port; ``ref``; or empty if unsaid."""
    ports: tuple[str, str]
    part: str
    """``re``, ``im``, ``mag``, ``db``, ``loss``, ``vswr`` or ``phase``; empty if unsaid."""
    scale: float = 1.0
    """The factor that gives ohms, siemens or degrees. It is 0 for a phase with no unit."""


def _by_word(meanings: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in meanings.items() for word in words.split()}


_KINDS = _by_word({
    "s": "s gamma rho refl reflection",
    "zin": "z zl zs impedance",
    "yin": "y admittance",
    "ref": "zo zref refimp referenceimpedance portimpedance portz",
})  # fmt: skip
_PARTS = _by_word({
    "re": "re real",
    "im": "im imag imaginary",
    "mag": "mag magnitude abs mod modulus amplitude ampl amp lin linear",
    "db": "db logmag",
    "phase": "phase ph pha ang angle cang arg theta phi deg degree degrees rad radian radians",
})  # fmt: skip
_KINDS_WITH_PARTS = _by_word({
    "zin re": "r rs resistance",
    "zin im": "x xs jx reactance",
    "yin re": "g conductance",
    "yin im": "b jb susceptance",
    "s loss": "returnloss rl",
    "s vswr": "swr vswr",
})  # fmt: skip
_OHMS = {"ohm": 1.0, "ohms": 1.0, "kohm": 1e3, "kohms": 1e3, "megohm": 1e6, "mohm": 1e-3, "mohms": 1e-3}
_SIEMENS = {"siemens": 1.0, "sie": 1.0, "mho": 1.0, "ms": 1e-3, "msie": 1e-3, "us": 1e-6, "usie": 1e-6}
_FILLERS = (
    *("entry", "in", "of", "part", "trc", "tr", "trace", "mem", "ch", "data", "u", "units", "log", "series"),
    *("input", "load", "ant", "antenna", "port", "coefficient", "coeff", "unwrapped"),
)
_WORD = re.compile(
    "|".join(sorted([*_KINDS, *_PARTS, *_KINDS_WITH_PARTS, *_OHMS, *_SIEMENS, *_FILLERS], key=len, reverse=True))
)
_ENTRY = re.compile(
    r"(?:(?<![a-z])|(?<=re|im|db)|(?<=mag|ang|abs)|(?<=real|imag))([szy])"
    r"(?:t? ?[(\[] ?([\w.:]+) ?, ?([\w.:]+) ?[)\]]|(\d+)(?:\(1\))?,(\d+)(?:\(1\))?|_?(\d)_?(\d)(?!\d))"
)
# Arithmetic; 10 log; and a letter with one index, which is a solver's port impedance or propagation constant.
_OTHER_MEANING = re.compile(
    r"[*^+=%']|(?:^|[(\[ ])-[a-z(]|\d ?/ ?[a-z(]|/ ?(?:[\d(]|mem)|db10|(?<![a-z])(?:[rxzy]|gamma)[_(]?\d"
)
_FREQUENCY = re.compile(
    r"(?:data |ac|sp |test |measured )?(?:freq(?:uency|uencies|uenz|uence|s)?|f|fq|stimulus|(?=[kmgt]?hz))"
    r" ?\d* ?(?:in )?(?P<unit>[kmgt]?hz)?"
)


def _plain(header: str) -> str:
    """Return a header in lower case, with words for its symbols and without the values of any variables."""
    text = unicodedata.normalize("NFKC", VARIATION.split(header)[0][:200].replace("º", "°"))
    text = re.sub(r"M ?(?:Ω|[oO]hms?)", " megohm ", text)
    for symbol, word in (("Ω", "ohm"), ("°", " deg "), ("∠", " ang "), ("Γ", " gamma "), ("θ", " theta "), ("μ", "u")):
        text = text.replace(symbol, word)
    return " ".join(text.lower().replace("(ω)", "(ohm)").split())


def frequency_scale(header: str) -> float | None:
    """Return the size of a frequency column's unit in Hz, 0 if it names none, or None for any other column."""
    found = _FREQUENCY.fullmatch(" ".join(re.findall(r"[^\W_]+", _plain(header))))
    return HZ_PER_UNIT.get(found["unit"], 0.0) if found else None


def quantity_of(header: str) -> Quantity | None:
    """Return what a column holds, or None if its header is not wholly understood."""
    text = re.sub(r"^(re|im|db|mag|ang):.*_(?=[szy]\d\d)", r"\1 ", _plain(header))  # a trace's own name
    text = re.sub(r"\|([^|]*)\|", r" mag \1 ", text).replace("db20", "db")
    text = re.sub(r"(?<![a-z])z_?0|ref\.? ?imp(?:edance)?|(?:reference|port) impedance", " zref ", text)
    kind, ports = "", ("1", "1")
    if entry := _ENTRY.search(text):
        row, column = (name.removesuffix(":1") for name in entry.groups()[1:] if name)
        kind, ports, text = entry[1], (row, column), f"{text[: entry.start()]} entry {text[entry.end() :]}"
        if "ohm" not in text or kind != "s":  # Qucs writes "r S[1,1]" and "i S[1,1]"
            text = re.sub(r"^ ?i\b", "im", re.sub(r"^ ?r\b", "re", text))
    if re.search(r"[szy] ?[(\[]?\d+[, ]?\d", text) or _OTHER_MEANING.search(text):
        return None
    runs = re.findall(r"[^\W\d_]+", re.sub(r"return[ _]loss", "returnloss", text))
    words = [word for run in runs for word in _WORD.findall(run)]
    if "".join(words) != "".join(runs):
        return None
    found = _meaning(words, kind, ports)
    if found and found.kind == "ref":
        port = re.search(r"(?:zo|zref|portz) ?[(\[] ?(\d+)", text)
        return found._replace(ports=(port[1], port[1]) if port else ("", ""))
    return found


def _meaning(words: list[str], kind: str, ports: tuple[str, str]) -> Quantity | None:
    """Combine a header's words with the matrix entry that it names, if any. Return None if they disagree."""
    pairs = [_KINDS_WITH_PARTS[word].split() for word in words if word in _KINDS_WITH_PARTS]
    kinds = {_KINDS[word] for word in words if word in _KINDS} | {pair[0] for pair in pairs}
    parts = {_PARTS[word] for word in words if word in _PARTS} | {pair[1] for pair in pairs}
    if "s" in words and (kind == "y" or "yin" in kinds):  # siemens
        kinds.discard("s")
    scales = {(_OHMS | _SIEMENS)[word] for word in words if word in _OHMS or word in _SIEMENS}
    if not _OHMS.keys().isdisjoint(words) and "ref" not in kinds:
        kinds.add("zin")
    if not _SIEMENS.keys().isdisjoint(words):
        kinds.add("yin")
    if "db" in parts or ("log" in words and "mag" in parts):
        parts = (parts - {"mag", "db"} | {"db"}) if "loss" not in parts else parts - {"mag", "db"}
    elif "rl" in words:  # may be a load's resistance
        return None
    if len(kinds) > 1 or len(parts) > 1 or len(scales) > 1 or not (kind or kinds or parts):
        return None
    named_kind, part = next(iter(kinds), ""), next(iter(parts), "")
    if kind == "s" and named_kind in ("zin", "yin") and ports[0] == ports[1]:  # a Smith chart's readout
        kind = named_kind
    elif kind and named_kind and not named_kind.startswith(kind):
        return None
    kind = kind or named_kind
    if part == "phase":
        for unit, scale in (("deg", 1.0), ("rad", math.degrees(1))):
            if any(word.startswith(unit) for word in words):
                return Quantity(kind, ports, part, scale)
        return Quantity(kind, ports, part, 0.0)
    return None if part == "db" and kind not in ("s", "") else Quantity(kind, ports, part, max(scales, default=1.0))
