"""Port names as file names that are safe and distinct on every system."""

import re
import unicodedata
from collections.abc import Sequence

_MOST_CHARACTERS = 56  # of up to four bytes each, within a limit of 255
_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?")


def _safe(name: str) -> str:
    stem = re.sub(r"[^\w.+-]+|\.{2,}", "_", unicodedata.normalize("NFKC", name))[:_MOST_CHARACTERS].strip(".-")
    return f"_{stem}" if not stem or _DEVICE.fullmatch(stem) else stem


def file_stems(names: Sequence[str]) -> list[str]:
    """A name that is safe as it stands keeps it. Names that differ only in case are told apart."""
    stems, taken, tries = [_safe(name) for name in names], set(), dict[str, int]()
    for index in sorted(range(len(names)), key=lambda index: stems[index] != names[index]):
        wanted = stems[index]
        while stems[index].casefold() in taken:
            tries[wanted] = tries.get(wanted, 1) + 1
            stems[index] = f"{wanted}~{tries[wanted]}"
        taken.add(stems[index].casefold())
    return stems


def one_line(text: str) -> str:
    """For a comment in a simulator's file: printable ASCII, with nothing that could end the comment."""
    return ascii(text[:200])[1:-1].replace("\\", "/")
