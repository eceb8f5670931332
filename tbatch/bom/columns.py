"""The BOM's columns, declared once for the writer and the reader, and how a buyer's words in them are read."""

import re

from tbatch.reader.numbers import CellError, clean
from tbatch.reader.tables.grid import Cell, NotANumber, as_text
from tbatch.validator.cells import quantities
from tbatch.validator.tables.headers import Column

AVAILABLE, UNAVAILABLE, ORDERED, INFORMATION, DO_NOT_POPULATE = "ok", "unavailable", "ordered", "information", "DNP"

_PIECES = r"(?:pcs?|pieces|units|ea|stk|left|only|available|avail|in stock|on hand|stock)"
_COUNT = rf"(?:(?:stock|qty|only|in stock):? ?)?[<>~]? ?(\d+(?:[.,' ]\d{{3}})*|\d+(?:\.\d+)? ?k)\+?(?: ?{_PIECES})*"
_WORDS = {
    UNAVAILABLE: (
        r"un ?avail(?:able)?|(?:not|no longer) ?(?:avail(?:able)?|in stock|stocked|made|manufactured|found|orderable)"
        r"|out ?of ?(?:stock|production)|(?:no|zero|nil) ?stock(?: anywhere)?|none (?:in stock|available|left)"
        r"|sold ?out|stock ?out|no|false|eol|end ?of ?life|oos|nla|obsolete|obs|discontinued|unobtainable"
        r"|can(?:not|'t) (?:be had|get|source|buy)|nicht (?:lieferbar|verfügbar)|abgekündigt|ausverkauft"
        r"|indisponible|épuisé|rupture de stock|agotado|缺货|无货|没货|停产|断货|在庫なし|生産終了|단종|품절"
    ),
    ORDERED: r"(?:ordered|on order|order placed|po (?:placed|issued|sent)|purchased|bought|received|bestellt|已下单)"
    r"(?: (?:on |po ?)?[#\d][\d./ ]*)?",
    AVAILABLE: r"ok(?:ay)?|avail(?:able)?|in ?stock|stock(?:ed)?|yes|y|true|active|lieferbar|有货|现货",
    DO_NOT_POPULATE: (
        r"d\.?n\.?[pfim]|(?:do ?not|don't) (?:populate|fit|place|install|mount)|not (?:populated|fitted|mounted)"
        r"|no ?(?:pop|fit)|nicht bestück(?:en|t)|不贴"
    ),
    INFORMATION: (
        r"nrnd|nrfnd|not recommended.*|ltb\b.*|last time buy.*|back ?order(?:ed)?\b.*|(?:on )?allocation|low(?: stock)?"
        r"|limited(?: stock)?|(?:lead ?time|lt|eta|due|moq)\b.*"
        r"|.*\d ?(?:w|wks?|weeks?|d|days?|months?|wochen|周|天)\b.*|\d{1,4}[./ ]\d\d?[./ ]\d{1,4}"
    ),
}


def _clauses(cell: Cell) -> list[str]:
    """Split a cell at its punctuation, in lower case: ``OOS, 20 weeks`` has two clauses."""
    text = clean(as_text(cell)).lower().replace("_", " ")
    pieces = re.split(r"[;()!]|,(?!\d{3})| [-/] |(?<=[a-z]{2})/|\.(?: |$)", text)
    return [clause for piece in pieces if (clause := piece.replace("-", " ").strip())]


def _count(clause: str) -> float | None:
    """The number of pieces that a clause such as ``1,200 pcs`` or ``5k`` gives; None if it is no count."""
    found = re.fullmatch(_COUNT, clause)
    if not found:
        return None
    return float(found[1][:-1]) * 1000 if found[1].endswith("k") else float(re.sub(r"\D", "", found[1]))


def stock_count(cell: Cell) -> float | None:
    """How many pieces an availability cell says can be had; None if it gives no count."""
    return next((count for count in map(_count, _clauses(cell)) if count is not None), None)


def _meaning(clause: str) -> str:
    """One clause's meaning; empty if it is not understood."""
    if (count := _count(clause)) is not None:
        return AVAILABLE if count else UNAVAILABLE
    return next((meaning for meaning, words in _WORDS.items() if re.fullmatch(words, clause)), "")


def says_dnp(cell: Cell) -> bool:
    """Whether all that a cell says is that the part is not to be fitted."""
    return set(map(_meaning, _clauses(cell))) == {DO_NOT_POPULATE}


def availability(cell: Cell) -> str:
    """What an availability cell means: AVAILABLE, UNAVAILABLE, ORDERED, DO_NOT_POPULATE or INFORMATION.

    INFORMATION asks for nothing, and is also the meaning of a blank. Raises CellError if the cell is unclear.
    """
    clauses = _clauses(cell)
    if not clauses or (isinstance(cell, NotANumber) and cell not in ("TRUE", "FALSE")):
        return INFORMATION
    meanings = set(map(_meaning, clauses))
    if clauses in (["n/a"], ["na"], ["none"]) or (UNAVAILABLE in meanings and meanings & {AVAILABLE, ORDERED}):
        raise CellError("could mean either. Write ok, ordered or unavailable.", "ambiguous_value")
    if DO_NOT_POPULATE in meanings:
        if len(meanings) > 1:
            raise CellError("says more than DNP. Write that alone, and the rest under notes.", "ambiguous_value")
        return DO_NOT_POPULATE
    if UNAVAILABLE in meanings:
        return UNAVAILABLE
    if "" in meanings and ORDERED not in meanings:
        raise CellError("is not understood. Write ok, ordered, unavailable, DNP, a lead time or a stock count.")
    return next(meaning for meaning in (ORDERED, AVAILABLE, INFORMATION) if meaning in meanings)


_SIGNS = {"$": "USD", "US$": "USD", "€": "EUR", "£": "GBP", "RMB": "CNY", "CN¥": "CNY", "JP¥": "JPY"}


def currency_in(text: str) -> str:
    """The currency that a typed price names, or empty text. ¥ stays as it is, since it may be yen or yuan."""
    found = re.search(r"[A-Z]{0,3}[$€£¥₹₩]|\b[A-Z]{3}(?![A-Za-z])|(?<=\d)[A-Z]{3}\b", text.replace("￥", "¥"))
    return _SIGNS.get(found[0], found[0]) if found else ""


def currency_of_format(code: str) -> str:
    """The currency that a spreadsheet's number format shows, as in ``"$"0.00`` or ``[$€-407]0.00``."""
    return currency_in(re.sub(r"\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|_.", lambda found: f" {found[1] or ''} ", code))


_COLUMNS = [
    Column("line_id", help="Identifies the line from round to round. Do not change it."),
    Column("refs", help="Every designator that takes this part."),
    Column("kind", help="inductor, capacitor, resistor, or link: a 0 Ω part in a series footprint that is left out."),
    Column("value", help="The nominal value. To offer another, use substitute_value."),
    Column("tolerance", help="The tolerance that the design was checked with. Buy this or tighter."),
    Column("package", help="The imperial chip size. Blank means that the parts were treated as ideal."),
    Column("qty_per_board", help="Parts on one board."),
    Column("qty_total", help="qty_per_board times the number of boards. No spares are added."),
    Column("manufacturer", help="The maker."),
    Column("mpn", help="The maker's part number. One that the catalog or the library knows is checked as that part."),
    Column("supplier", help="Who sells it."),
    Column("supplier_pn", help="The supplier's order number."),
    Column("unit_price", quantities.price, help="The price of one."),
    Column("availability", choices=(AVAILABLE, UNAVAILABLE, ORDERED),
           help="unavailable has its ports redesigned without the part. A redesign spares an ordered line."),
    Column("substitute_value", help="A value that can be had instead, with its unit: 4.3 nH. It is simulated."),
    Column("substitute_tolerance", help="A tolerance that can be had instead: 5%, or 0.2 nH. It is simulated."),
    Column("notes", help="Free text. It stays with the line."),
    Column("line_total", help="unit_price times qty_total."),
    Column("mpn_check", help="catalog: the very part that was simulated. wrong part: not ordered. Else not verified."),
    Column("ports", help="The ports that use this part."),
    Column("substitute_mpn", help="The part number of a substitute that can be had instead. It is simulated."),
    Column("qty_order", help="With --spares: qty_total and the spares, rounded up. Supplier files order this many."),
    Column("round_change", help="new, or changed where its designators are others than in the last round."),
    Column("retired_because", help="Why the line left the BOM. Clear its availability to lift a ban."),
]  # fmt: skip
BOM_COLUMNS = {column.name: column for column in _COLUMNS}
OCCASIONAL_COLUMNS = ("qty_order", "round_change", "retired_because")
"""The columns that a sheet of BOM lines has only when they apply."""
