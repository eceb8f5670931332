"""Settles the headers of a spec that could mean two things, and hints at those that nearly name a column.

Many come from an analyser or a field solver, where ``Rs`` is the load's series resistance and ``|Z|`` lacks its
angle.
"""

import cmath
import math
import re

from tbatch.model.problems import Problem, TbatchError
from tbatch.model.requirements import HARMONICS
from tbatch.reader.numbers import CellError
from tbatch.reader.sweeps.headers import VARIATION
from tbatch.validator.spec.columns import forms
from tbatch.validator.tables import polar
from tbatch.validator.tables.finder import Layout, Settled, settle
from tbatch.validator.tables.headers import Meaning, Vocabulary, is_power_level, key

Candidates = list[list[Meaning]]
"""For each header, the columns that it may still mean."""

_ROWS_COMPARED = 20
_UNSPECIFIC = r"(z|z11|impedance|gamma|rl)(ohms?)?"
"""The names that an analyser gives to its one port, which say neither source nor load."""
_OWN_TERMINAL = re.compile(r"\bZt?\((\w*[^\W\d]\w*), ?\1\)")
"""A field solver's name for the impedance at one terminal, such as ``Zt(feed,feed)``."""
_RESULT_NAME = re.compile(r".*_(built|ideal|input)(_.*)?|.*margin_db|q0_min|column_[A-Z]+")
_SOURCE_LIKE = re.compile(
    r"[zrx] ?(out|in|pa|tx|s|src|source|chip|ic|opt)\b.*|.*\b(source|src|output|pa|driver|chip|ic) ?(z|imp).*"
)
_LOOKALIKES = {
    "return_loss_db": r".*s11.*|match(ing)?db",
    "insertion_loss_db": r".*s21.*|(max)?lossdb",
    "bandwidth": r"band([kmg]?hz)?|(f|freq)(min|max|low|high|start|stop)([kmg]?hz)?",
    "package": r"size|case",
    "q0": r"q",
    **{f"h{n}_db": rf"(harm|atten|rej|supp)\D*{n}\D*" for n in HARMONICS[1:]},
    "h2_db": r"(harm|atten|rej|supp)\D*2\D*|harmonic\D*",
}
"""For each column, the headers (by ``key``) that often mean it but sometimes do not. They only get a hint."""


class SpecVocabulary(Vocabulary):
    """Also knows field solvers' names for a port, and tells a magnitude or an angle from the whole value."""

    def meanings(self, text: str) -> list[Meaning]:
        if self.override(text) is not None:
            return super().meanings(text)
        text = _OWN_TERMINAL.sub("Z(1,1)", VARIATION.split(text)[0][:200])
        found = super().meanings(text)
        if polar.is_magnitude(text):
            sizes = super().meanings(polar.without_magnitude(text))
            return [each._replace(is_weak=True) for each in sizes if _is_complex(each)] or found
        return [each for each in found if not (_is_complex(each) and polar.is_angle(text))]


def _is_complex(meaning: Meaning) -> bool:
    return meaning.column.startswith(polar.POLAR_COLUMNS)


def settle_spec(layout: Layout) -> Settled:
    """Choose the meaning of each of a spec's headers, and warn of what was assumed or left unused."""
    candidates, assumed = _with_series_load(layout, layout.header.meanings)
    candidates, on_magnitudes = _with_magnitudes(layout, candidates)
    candidates, on_loads = _with_load_found(layout, candidates)
    meanings, problems = settle(layout, candidates)
    return meanings, problems + assumed + on_magnitudes + on_loads + _near_misses(layout, meanings)


def _with_load_found(layout: Layout, candidates: Candidates) -> tuple[Candidates, list[Problem]]:
    """Read ``RL`` and ``Zopt`` as the load where no other column gives it. Otherwise ``RL`` is the return loss."""
    certain = {found[0].column for found in candidates if len(found) == 1}
    has_load = bool(certain & {*forms("load")})
    lacks_only_load = not has_load and certain & {"z_source", "r_source"}
    settled, problems = list(candidates), []
    for at, (text, found) in enumerate(zip(layout.header.texts, candidates, strict=True)):
        if len(found) > 1:  # only RL has two meanings
            if not has_load and not certain & {"x_load", "r_source", "return_loss_db"}:
                raise TbatchError(
                    f"{layout.where}: '{text}' may be the load's resistance or a return loss. Add (ohm) or "
                    f'(dB) to it, or use --column "{text}=r_load".'
                )
            settled[at] = [Meaning("return_loss_db" if has_load else "r_load")]
            if has_load:
                problems.append(layout.warning("assumed_meaning", f"Column '{text}' is read as return loss.", at))
        elif found and lacks_only_load and key(text).startswith("zopt") and layout.vocabulary.override(text) is None:
            settled[at] = [found[0]._replace(column="z_load_opt")]
    return settled, problems


def _near_misses(layout: Layout, meanings: list[Meaning | None]) -> list[Problem]:
    """Return a warning for each unused header that was probably meant for a column."""
    has_source = any(meaning and meaning.column in forms("source") for meaning in meanings)
    sizes = (at for at, meaning in enumerate(meanings) if meaning and _is_complex(meaning))
    angles = {polar.angle_place(layout.header.texts, at) for at in sizes}
    problems = []
    for at, (text, found) in enumerate(zip(layout.header.texts, layout.header.meanings, strict=True)):
        if found or not text or _RESULT_NAME.fullmatch(text) or layout.vocabulary.override(text) is not None:
            continue
        lookalikes = (name for name, pattern in _LOOKALIKES.items() if re.fullmatch(pattern, key(text[:100])))
        close = next(lookalikes, None) or layout.vocabulary.suggestion(text)
        if not has_source and _SOURCE_LIKE.fullmatch(text[:100].lower().replace("_", "")):
            close = "z_source"
        if close and close.startswith(polar.POLAR_COLUMNS) and at in angles:
            continue
        if re.fullmatch(r"hd?\d+(dbc?)?", key(text)):
            message = f"Column '{text}' is not used: harmonics run from h2_db to h9_db."
        elif close and is_power_level(text):
            message = f"Column '{text}' is not used: it is a power level. Give {close} in dB, relative to the carrier."
        elif close == "bandwidth" and key(text).startswith("f"):
            message = f"Column '{text}' is not used. Give a band as a range in freq, such as 902-928 MHz."
        elif close and close.startswith(("z_", "r_", "x_")) and re.search(r"\b[pnu][FH]\b", text):
            message = f"Column '{text}' is not used. A termination's circuit goes in one cell: 1300Ω // 1.6pF."
        elif close:
            message = (
                f"Column '{text}' is not used. Did you mean {close}? Rename it, or add --column \"{text}={close}\"."
            )
        else:
            continue
        problems.append(layout.warning("unknown_header", message, at))
    return problems


def _numbers(layout: Layout, at: int) -> list[float]:
    """Return the first cells of the sheet's column ``at``, with NaN for any that is not a real number."""
    numbers = []
    for row in layout.grid.rows[layout.header.last_row + 1 :][:_ROWS_COMPARED]:
        try:
            found = polar.bare_number(row[at], "comma" if "," in str(row[at]) else "point") if at < len(row) else None
        except CellError:
            found = None
        numbers.append(found[0] if found else math.nan)
    return numbers


def _with_series_load(layout: Layout, candidates: Candidates) -> tuple[Candidates, list[Problem]]:
    """Read ``Rs`` and ``Xs`` as the load's series R and X where the other columns only repeat them.

    That is how an analyser exports one port. Where they might as well be the source's, TbatchError is raised.
    """
    texts = layout.header.texts
    own = {at: found for at, found in enumerate(candidates) if found and layout.vocabulary.override(texts[at]) is None}
    series = {key(texts[at])[0]: at for at in own if re.fullmatch("[rx]s(ohms?)?", key(texts[at]))}
    loads = [at for at, found in enumerate(candidates) if found and "_load" in found[0].column]
    unspecific = {at for at in own if re.fullmatch(_UNSPECIFIC, key(polar.without_magnitude(texts[at])))}
    if "r" not in series or not unspecific.issuperset(loads):
        return candidates, []
    parts = [_numbers(layout, series[letter]) for letter in "rx" if letter in series]
    z = [complex(*pair) for pair in zip(*parts, strict=True)]
    repeats = [at for at, found in own.items() if _repeats(found, _numbers(layout, at), z)]
    magnitudes = [at for at in loads if polar.is_magnitude(texts[at])]
    if not magnitudes and not (set(loads) & set(repeats) and any(each.imag for each in z if not cmath.isnan(each))):
        return candidates, []
    if magnitudes and "x" in series and set(loads) <= set(repeats) and not _lacks_sign(layout, magnitudes[0], z):
        settled = [[] if at in repeats else found for at, found in enumerate(candidates)]
        for letter, at in series.items():
            settled[at] = [candidates[at][0]._replace(column=f"{letter}_load")]
        message = (
            f"Columns '{texts[series['r']]}' and '{texts[series['x']]}' are read as the load's series R and X, "
            f"since '{texts[magnitudes[0]]}' is their magnitude."
        )
        return settled, [layout.warning("assumed_meaning", message, series["r"])]
    if not magnitudes and {number for at in loads for number in _numbers(layout, at) if not math.isnan(number)} == {50}:
        return candidates, []  # 30+j40 into 50 Ω
    raise TbatchError(
        f"{layout.where}: beside '{texts[(magnitudes or loads)[0]]}', '{texts[series['r']]}' may be the source's "
        "resistance or, as analysers have it, the load's. Rename Rs and Xs to r_source and x_source, or to r_load "
        "and x_load and remove the load's other columns."
    )


def _repeats(found: list[Meaning], numbers: list[float], z: list[complex]) -> bool:
    """Whether a column's numbers are the magnitude, reflection, return loss or VSWR of the impedances ``z``."""
    pairs = [(abs(size), each) for size, each in zip(numbers, z, strict=True) if not math.isnan(size) and each.real > 0]
    return bool(pairs) and any(
        all(math.isclose(size, _figures(each).get(meaning.column, math.nan), rel_tol=0.02) for size, each in pairs)
        for meaning in found
    )


def _figures(z: complex) -> dict[str, float]:
    gamma = min(max(abs((z - 50) / (z + 50)), 1e-9), 1 - 1e-9)
    loss_db, vswr = -20 * math.log10(gamma), (1 + gamma) / (1 - gamma)
    return {"z_load": math.hypot(z.real, z.imag), "gamma_load": gamma, "return_loss_db": loss_db, "vswr": vswr}


def _lacks_sign(layout: Layout, magnitude_at: int, z: list[complex]) -> bool:
    """Whether ``z`` has a positive reactance where the angle is negative, as from an analyser that gives |X|."""
    angle_at = polar.angle_place(layout.header.texts, magnitude_at)
    angles = [] if angle_at is None else _numbers(layout, angle_at)
    return any(-180 < angle < 0 < each.imag for angle, each in zip(angles, z, strict=False))


def _end_of(meaning: Meaning) -> str:
    return "source" if "source" in meaning.column else "load"


def _with_magnitudes(layout: Layout, candidates: Candidates) -> tuple[Candidates, list[Problem]]:
    """Drop the magnitude of a termination that other columns give whole, and check the angles of the rest."""
    texts, settled, problems = layout.header.texts, list(candidates), []
    whole = {found[0].column for at, found in enumerate(candidates) if found and not polar.is_magnitude(texts[at])}
    for at, found in enumerate(candidates):
        if found and found[0].column.startswith("x_") and polar.is_magnitude(texts[at]):
            raise TbatchError(
                f"{layout.where}: '{texts[at]}' has no sign. Give the reactance as {found[0].column}, negative "
                "where it is capacitive."
            )
        if found and _is_complex(found[0]):
            end = _end_of(found[0])
            is_given = whole & (set(forms(end)) - {f"r_{end}"}) or {f"r_{end}", f"x_{end}"} <= whole
            if is_given and polar.is_magnitude(texts[at]):
                settled[at] = []
            else:
                problems += _angle_warnings(layout, settled, at)
    return settled, problems


def _angle_warnings(layout: Layout, candidates: Candidates, at: int) -> list[Problem]:
    """For a complex column that holds real numbers, say which column is taken for its angle, or might be it."""
    texts, meaning = layout.header.texts, candidates[at][0]
    firm_columns = [[each.column for each in found if not each.is_weak] for found in candidates]
    is_outranked = meaning.is_weak and [meaning.column] in firm_columns
    is_real = [not math.isnan(number) for number in _numbers(layout, at)]
    if is_outranked or not any(is_real):
        return []
    if (angle_at := polar.angle_place(texts, at)) is not None:
        unit = "radians" if "rad" in texts[angle_at].lower() else "degrees"
        message = f"Columns '{texts[at]}' and '{texts[angle_at]}' are read as a magnitude and its angle in {unit}."
        return [layout.warning("assumed_meaning", message, at)]
    following = texts[at + 1] if at + 1 < len(texts) else ""
    is_next = polar.is_angle(following) and layout.vocabulary.override(following) is None
    if is_next and any(abs(angle) > 0 for angle in _numbers(layout, at + 1)):
        doubt = f"'{following}' may be the angle of '{texts[at]}'. If so, rename that one '|{texts[at]}|'"
        if meaning.is_weak and _end_of(meaning) not in key(texts[at]):
            raise TbatchError(f"{layout.where}: {doubt}; if not, {meaning.column}.")
        return [layout.warning("unknown_header", f"Column {doubt}. It is not used.", at + 1)]
    return []
