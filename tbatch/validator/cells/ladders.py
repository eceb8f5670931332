"""Parsers for a topology: a name, or a ladder such as ``fL sC=47pF pC s(L//C) p? sT@70Ω``."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from tbatch.model.ladder import (
    ACROSS,
    AS_FEED,
    AT_BOTH,
    AT_LOAD,
    AT_SOURCE,
    CHUNG_LADDERS,
    FIRST,
    IN_SERIES,
    IN_SHUNT,
    LINES,
    MOST_FREE,
    MOST_IN_AN_ARM,
    MOST_SLOTS,
    N_LEG,
    P_LEG,
    PREFIXES,
    SIDE_AFTER,
    SINGLE,
    THROUGH,
    TOPOLOGIES,
    TRAPS,
    Ladder,
    Slot,
    free_count,
    joined_legs,
    joints_of,
    positions_of,
    shape_text,
)
from tbatch.model.requirements import StopBand
from tbatch.model.units import KINDS, LETTER, UNIT, Kind
from tbatch.reader.numbers import UNSIGNED, CellError
from tbatch.validator.cells.quantities import (
    LONGEST_LINE,
    Context,
    Length,
    frequency,
    length,
    level,
    part_value,
    si_value,
)

_NAMES = {
    **dict.fromkeys(("t", "tee", "lowpasst", "tlowpass"), "T"),
    **dict.fromkeys(("pi", "π", "lowpasspi", "pilowpass"), "Pi"),
    **dict.fromkeys(("auto", "lowpass", "lp", "lpf"), "auto"),
    **dict.fromkeys(("highpasst", "thighpass", "hpt", "highpasstee"), "highpass-T"),
    **dict.fromkeys(("highpasspi", "pihighpass", "hppi", "highpassπ"), "highpass-Pi"),
    **dict.fromkeys(("highpass", "hp", "hpf"), "highpass"),
    **dict.fromkeys(("l", "lsection"), "L"),
    **dict.fromkeys(("any", "best"), "any"),
    "balun": "balun",
}
_CONNECTION = r"(?:series|shunt|parallel|feed|across) ?|[spfx]"
# A unit may stand apart from its number. ps is a delay, and pS the next position.
_SPACED_UNIT = r"(?<=\d) (?:[fpnum]?[HF]|k|[km]?(?:Ω|ohms?)|[cmu]m|mils?|(?-i:[pn]s)|deg|°)(?![^ ,;@=>-])"
_VALUE_TEXT = rf'"[^"]+"|[^ ,;]+(?:,\d[^ ,;]*)?(?:{_SPACED_UNIT})?'
_IMPEDANCE = rf" ?@ ?[^ ,;=!@>-]+(?:,\d[^ ,;=!@>-]*)?(?:{_SPACED_UNIT})?"
_WORD = re.compile(
    rf'(?i)(?P<connection>{_CONNECTION})(?:(?P<arm>\((?:"[^"]*"|[^"()]|\((?:"[^"]*"|[^"()])*\))*\))'
    rf"|(?P<term>[LCRTOS?](?:{_IMPEDANCE})?(?: ?= ?(?:{_VALUE_TEXT}))?(?:{_IMPEDANCE})?!?))(?:[ ,;>-]+|$)"
)
_TERM = re.compile(r"(?is)(?P<letter>[LCRTOS?])(?P<rest>.*?)(?P<kept>!?)")
# Within an arm, a value ends where an operator is followed by the next part. So a part number may hold + or /.
_ARM_TERM = re.compile(r'(?i)[LCR?](?:=(?:"[^"]+"|[^()]+?))?!?(?=\)|$|(?:\+|//)\(?[LCR?][=!+/)]|(?:\+|//)[LCR?]$)')
_VALUE = re.compile(rf"(?i)-?{UNSIGNED} ?[fpnum]?[HF]?|\d+[pnu]\d+[HF]?")
_OHMS = re.compile(rf"(?i)(?:-?{UNSIGNED} ?(?:[kmr]|meg)?|\d+[rkm]\d+)(?:Ω|ohms?)?")
_ZERO = re.compile(r"0+([.,]0*)? ?([fpnum]?[HF]?|mm|°|R|Ω|ohms?)")
_LIKE_A_LADDER = re.compile(r"//|[|+=]|\b(?:[spfx][LCRTOS(\[]|[LCR][sp]\b)")
_SPACED_WORD = re.compile(r"(?:\([^()]*\)|[+/|] | (?=[+/|!])|\S)+")
"""A word as its author meant it, with any spaces in its brackets and around its operators."""
_EMPTY = ("dnp", "dnf", "nc", "open", "link", "none", "0r", "0ω", "0ohm")
_KINDS: dict[str, Kind | None] = {**{LETTER[kind]: kind for kind in KINDS}, "?": None}
_CONNECTIONS_OF = {"line": (IN_SERIES,), "open stub": (IN_SHUNT,), "shorted stub": (IN_SHUNT, AS_FEED)}
_CONNECTIONS = {"s": IN_SERIES, "series": IN_SERIES, "f": AS_FEED, "feed": AS_FEED, "x": ACROSS, "across": ACROSS}
_LEGS = "[pC sL | pL sC]"
MOST_STOP_BANDS = 12
_STOP_BANDS = "30 dB at 699 MHz; 20 dB at 2400-2500 MHz, say"
_EXAMPLE = "sL pC sL (s is series, p is shunt)"
_EXAMPLES = "words such as sL, pC=1pF, s(L//C), p(L+C), sR=10, fL or sT (s is series, p is shunt, f is a feed)"


def topology(text: str, context: Context) -> str | Ladder:
    key = re.sub("(network|match|filter)$", "", re.sub(r"[ _()-]", "", text.lower()))
    if key in (THROUGH, "thru", "wire"):
        return ()
    if key in _NAMES:
        return _NAMES[key]
    if re.fullmatch(r"[lc]{2,9}", key):
        raise CellError(f"does not say which parts are in series. Write {_readings(key.upper())}.", "ambiguous_value")
    if not (_WORD.match(text) or _LIKE_A_LADDER.search(text)):
        raise CellError(f"is not one of {', '.join(TOPOLOGIES)}, nor a ladder such as {_EXAMPLE}.")
    return ladder(text, context)


def _readings(letters: str) -> str:
    """A ladder of these parts may start in series or in shunt."""
    texts = [" ".join("sp"[(at + start) % 2] + letter for at, letter in enumerate(letters)) for start in (0, 1)]
    names = {shape_text(shape): TOPOLOGIES[code] for code, shape in CHUNG_LADDERS.items()}
    return " or ".join(f"{names[text]} ({text})" if text in names else text for text in texts)


def ladder(text: str, context: Context) -> Ladder:
    """Read a ladder's words. A line that is typed in degrees or picoseconds has a ``Length`` as its fixed value."""
    pieces = _around_legs(text)
    sides = (SINGLE, P_LEG, N_LEG, SINGLE)
    slots = [
        slot._replace(side=side) for side, piece in zip(sides, pieces, strict=False) for slot in _words(piece, context)
    ]
    if pieces[1:] and not any(joined_legs(positions_of(tuple(slots))) if slots else ()):
        raise CellError(
            f"has no series part in either leg, so nothing joins them. Write legs such as {_LEGS}.",
            "conflicting_values",
        )
    if any(slot.connection == ACROSS and slot.side != SINGLE for slot in slots):
        raise CellError(
            f"has a part across the pair inside a leg. Write it outside the brackets: xL {_LEGS}.", "conflicting_values"
        )
    if (count := len(slots)) > MOST_SLOTS:
        raise CellError(f"has {count} parts; the limit is {MOST_SLOTS}.", "out_of_range")
    if (free := free_count(tuple(slots))) > MOST_FREE:
        raise CellError(f"has {free} free parts; the limit is {MOST_FREE}. Fix one, as in sC=47pF.", "out_of_range")
    return tuple(slots)


def _around_legs(text: str) -> list[str]:
    """Return what stands before the legs, in each of them, and after them; or the whole text, if it has no legs."""
    # A bracket right after s, p, f or x is an arm's, typed with the wrong sort.
    marks = [found for found in re.finditer(r'"[^"]*"|\|\||\b[spfx]\[[^][|]*\]|[][|]', text) if found[0] in SIDE_AFTER]
    if not any(found[0] == "[" for found in marks) or not re.search(r"(?<!\|)\|(?!\|)|\[ ?[spf][LCRTOS?(]", text):
        return [text]
    if [found[0] for found in marks] != [*SIDE_AFTER]:
        raise CellError(f"does not have one pair of legs. Write them as {_LEGS}, with P's first.")
    cuts = [-1, *(found.start() for found in marks), len(text)]
    return [text[start + 1 : stop].strip(" ,;>-") for start, stop in pairwise(cuts)]


def _words(text: str, context: Context) -> list[Slot]:
    slots: list[Slot] = []
    at, last, context = 0, 0, context._replace(unit="")
    while at < len(text):
        if not (word := _WORD.match(text, at)):
            typed = _SPACED_WORD.findall(text, last if text[at] in "+/|!" else at)[0][:60]
            raise CellError(f"has '{typed}' where a position should be. Write {nearest_form(typed) or _EXAMPLES}.")
        try:
            slots += _slots(word, context)
        except CellError as error:
            raise CellError(f"has '{word[0].strip(' ,;')}', which {error.message}", error.reason) from None
        last, at = word.span()
    return slots


def fitted_ladder(text: str, context: Context) -> Ladder:
    slots = ladder(text, context)
    if free_count(slots):
        raise CellError("needs each part's value, as in pC=3.3pF sL=4.7nH. =0 is left out.", "missing_value")
    return slots


def nearest_form(typed: str) -> str:
    """Return the right word that a wrong one most likely means; empty if there is none."""
    if swapped := re.fullmatch(r"([LCR])([sp])(=.+)?", typed):
        return swapped.expand(r"\2\1\3")
    prefixes = typed[0].lower() if typed[0].lower() in PREFIXES else "sp"
    body = re.sub(r"[()\[\] ]", "", typed[1:] if len(prefixes) == 1 else typed)
    pieces = re.split(r"(//|\+)", re.sub(r"\|\||(?<=[LCRHF])/+(?=[LCR\d])", "//", body))
    for at in range(0, len(pieces), 2):
        piece = re.sub(r"^[spf](?=[LCR?])", "", pieces[at])
        if _VALUE.fullmatch(piece) and (unit := re.search(r"(?i)[HF]$|[pn](?=\d*$)", piece)):
            piece = f"{'L' if unit[0].lower() in 'hn' else 'C'}={piece}"
        elif _OHMS.fullmatch(piece) and not (at and piece.isdigit()):  # a part number may end in +1
            piece = f"R={piece}"
        if not re.fullmatch(r"(?i)[LCR?](=.+)?!?", piece):
            return ""
        pieces[at] = piece
    arm = f"({''.join(pieces)})" if pieces[1:] else pieces[0]
    return " or ".join(prefix + arm for prefix in prefixes)


def _slots(word: re.Match[str], context: Context) -> list[Slot]:
    name = word["connection"].lower().strip()
    connection = _CONNECTIONS.get(name, IN_SHUNT)
    terms, pattern = [word["term"]], "x"
    if word["arm"]:
        inside = re.sub(r'("[^"]*")| ', r"\1", word["arm"][1:-1]).replace("||", "//")
        terms, pattern = _ARM_TERM.findall(inside), _ARM_TERM.sub("x", inside)
        if not re.fullmatch(r"(x|\(x(\+|//)x\))((\+|//)(x|\(x(\+|//)x\)))*", pattern):
            right = nearest_form(PREFIXES[connection] + word["arm"]) or "s(L//C) or p(L=18nH+C), say"
            raise CellError(f"is not L, C or R joined by + or //. Write {right}.")
    if len(terms) > MOST_IN_AN_ARM:
        raise CellError(f"has {len(terms)} parts in one arm; the limit is {MOST_IN_AN_ARM}.", "out_of_range")
    slots = [
        _slot(connection, term, context)._replace(joint=joint)
        for term, joint in zip(terms, joints_of(pattern), strict=True)
    ]
    if connection == AS_FEED and all(slot.kind in (None, "capacitor") for slot in slots):
        raise CellError("has nothing that is sure to carry DC. Write fL, fR, fS or f(L+C).", "conflicting_values")
    return slots


def _slot(connection: int, term: str, context: Context) -> Slot:
    found = _TERM.fullmatch(term)
    assert found
    kind, rest, z_ohm = _KINDS[found["letter"].upper()], found["rest"].strip(), 0.0
    if kind in _CONNECTIONS_OF:
        if connection not in _CONNECTIONS_OF[kind]:
            raise CellError("is not a way to connect a line. Write sT for one in series, pO or pS for a stub.")
        if impedance := re.search(r"@([^=]*)", rest):
            z_ohm, rest = si_value("Ω")(impedance[1].strip(), context), rest.replace(impedance[0], "").strip()
            if not 1 <= z_ohm <= 1000:
                raise CellError("is not a line of 1 to 1000 Ω.", "out_of_range")
    elif rest.startswith("@"):
        raise CellError("gives an impedance to a part. Only a line or a stub takes @, as in sT@70Ω.")
    slot = Slot(connection, kind, None, FIRST, z_ohm, bool(found["kept"]) and not rest)
    if not rest:
        return slot
    typed = rest.removeprefix("=").strip()
    if typed.lower() in _EMPTY or _ZERO.fullmatch(typed):
        if connection == AS_FEED or found["kept"]:
            raise CellError("is never left out. Give its value, or drop the word.", "conflicting_values")
        return slot._replace(fixed=0.0)
    return _fixed(slot, typed, context)


def _fixed(slot: Slot, typed: str, context: Context) -> Slot:
    """Return a slot with its typed value, length or part number."""
    kind = slot.kind
    if slot.is_line:
        line = length(typed, context)
        if not 0 < line.size < LONGEST_LINE[line.measure]:
            raise CellError("is no line's length.", "out_of_range")
        return slot._replace(fixed=line)  # type: ignore[arg-type]
    if kind == "resistor" and (_OHMS.fullmatch(typed) or _VALUE.fullmatch(typed)):
        value = si_value("Ω")(typed, context)
        if not 1e-3 <= value <= 1e8:
            raise CellError("is no resistor's value.", "out_of_range")
        return slot._replace(fixed=float(f"{value:.9g}"))
    if re.search(r"(?i)\d ?k?(Ω|ohms?)$", typed) and _OHMS.fullmatch(typed):
        raise CellError(f"is a resistance. Write {PREFIXES[slot.connection]}R={typed}.")
    if not _VALUE.fullmatch(typed) or re.fullmatch(r"\d{6,}[A-Za-z]?", typed):  # Würth's numbers are all digits
        return slot._replace(fixed=typed.strip('"'))
    kind, value = (kind, si_value(UNIT[kind])(typed, context)) if kind else part_value(typed, context)
    if not 1e-18 <= value <= 1:
        raise CellError("is no part's value.", "out_of_range")
    return slot._replace(kind=kind, fixed=float(f"{value:.9g}"))


def with_lengths(typed: Ladder, convert: Callable[[Length], Any]) -> Ladder:
    """Return a ladder as it was read, with each ``Length`` of a line converted."""
    return tuple(slot._replace(fixed=convert(slot.fixed)) if isinstance(slot.fixed, tuple) else slot for slot in typed)


def pair_ends(text: str, context: Context) -> int:
    """Read which ends are balanced, as the bits AT_SOURCE and AT_LOAD."""
    bits = {"source": AT_SOURCE, "src": AT_SOURCE, "load": AT_LOAD, "both": AT_BOTH, "no": 0, "neither": 0, "false": 0}
    if (found := bits.get(re.sub(r"(?i)^source ?(and|[+&,]) ?load$", "both", text).lower())) is None:
        raise CellError("does not say which end is between two pins. Write source, load or both.")
    return found


def allowed(text: str, context: Context) -> int:
    """Read ``traps``, ``lines`` or both, as the bits TRAPS and LINES."""
    bits = {"trap": TRAPS, "line": LINES, "stub": LINES, "both": TRAPS | LINES, "and": 0, "no": 0, "neither": 0}
    words = [word.removesuffix("s") for word in re.findall(r"[^\s,;+&/]+", text.lower())]
    if not words or not {*words} <= bits.keys():
        raise CellError("is not traps, lines or both.")
    return sum({bits[word] for word in words} - {TRAPS | LINES}) if "both" not in words else TRAPS | LINES


def stop_bands(text: str, context: Context) -> tuple[StopBand, ...]:
    """Read ``30 dB at 699 MHz; 20 dB at 2400-2500 MHz``."""
    bands = []
    for piece in filter(None, (each.strip() for each in re.split(r";|(?<=[zZ]) ?(?:,|and\b)", text))):
        found = re.fullmatch(r"(?i)(.+?) ?(?:\bat\b|@|\bfrom\b|\bover\b) ?(.+)", piece)
        if not found:
            raise CellError(f"has '{piece[:40]}', which is not a level at a frequency. Write {_STOP_BANDS}.")
        try:
            least_db = level(is_floor=True)(found[1], context._replace(unit=""))
            centre_hz, width_hz = frequency(found[2], context._replace(unit=""))
        except CellError as error:
            why = error.message.partition(". ")[0].rstrip(".")
            raise CellError(f"has '{piece[:40]}', which {why}. Write {_STOP_BANDS}.", error.reason) from None
        half_hz = (width_hz or 0) / 2
        if not (least_db <= 300 and 1 <= centre_hz - half_hz <= centre_hz + half_hz <= 1e12):
            raise CellError(f"has '{piece[:40]}', which is not 0 to 300 dB at 1 Hz to 1000 GHz.", "out_of_range")
        bands.append(StopBand.of(least_db, centre_hz - half_hz, centre_hz + half_hz))
    if not 0 < len(bands) <= MOST_STOP_BANDS:
        raise CellError(f"has {len(bands)} stop bands; give 1 to {MOST_STOP_BANDS}.", "out_of_range")
    return tuple(bands)
