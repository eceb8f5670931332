"""Tells an East Asian code page by the signs around a table's numbers, which may be all its non-ASCII text."""

import codecs
import re

_CODE_PAGES = ("cp1252", "cp932", "gb18030", "cp949", "cp950")
_SIGN = re.compile(r"[±≤≥≦≧∠] ?-?[0-9]|[0-9] ?(?:[km]?[\u03a9\u2126]|[°℃]|[\u00b5\u03bc][HFAm])")


def code_page_by_signs(data: bytes) -> str:
    """Empty unless one of them makes more sense of the signs than every other, and than Western text does."""
    counts = {name: _count_signs(data, name) for name in _CODE_PAGES}
    best, second = sorted(counts, key=counts.__getitem__, reverse=True)[:2]
    return best if counts[best] > counts[second] and best != "cp1252" else ""


def _count_signs(data: bytes, code_page: str) -> int:
    try:
        # The sample may end in the middle of a character.
        return len(_SIGN.findall(codecs.getincrementaldecoder(code_page)().decode(data)))
    except UnicodeDecodeError:
        return 0
