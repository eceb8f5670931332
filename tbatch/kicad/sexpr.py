"""KiCad's s-expressions, with the place of each piece, so that a file can be edited without being rewritten."""

import re
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tbatch.model.arrays import Floats
from tbatch.model.problems import TbatchError

MOST_DEPTH, MOST_LISTS = 100, 1_000_000
_MOST_ATOMS = 8
"""How many words of a list are kept. No list that tbatch reads has more, but an embedded picture has thousands."""

# Most of a board is the corners of its zones. A run of them is passed over as one token, and read only on demand.
_TOKEN = re.compile(
    r'(?:\(xy [^()"]*+\)\s*+)++|\(\s*+(?P<open>[^\s()"]*+)|(?P<close>\))|(?P<string>"(?:[^"\\]++|\\.)*+")'
    r'|(?P<word>[^ \t\r\n()"]++)|(?P<stray>")',
    re.DOTALL,
)
_NUMBER = r"([-+]?(?:[0-9]{1,9}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE]-[0-9]+)?)"
_CORNER = re.compile(rf"\(\s*(?:xy|start|mid|end)\s+{_NUMBER}\s+{_NUMBER}\s*\)")
_UNESCAPED = {"n": "\n", "r": "\r", "t": "\t", '"': '"', "\\": "\\"}
_ESCAPED = str.maketrans({"\n": r"\n", "\r": r"\r", '"': r"\"", "\\": r"\\"})


class Span(NamedTuple):
    """A range of characters in a file, and its text without quotes. As an edit, it has the text to put there."""

    start: int
    end: int
    text: str


@dataclass(eq=False, slots=True)
class Node:
    """One bracketed list: its range of characters, its words and strings, and the lists within it."""

    start: int
    end: int = 0
    atoms: list[Span] = field(default_factory=list)
    children: list["Node"] = field(default_factory=list)

    def word(self, at: int) -> str:
        """Return the word or string at this index, or empty text. Index 0 is the list's name."""
        return self.atoms[at].text if at < len(self.atoms) else ""

    def every(self, name: str) -> list["Node"]:
        return [child for child in self.children if child.atoms[0].text == name]

    def first(self, name: str) -> "Node | None":
        return next((child for child in self.children if child.atoms[0].text == name), None)

    def setting(self, name: str) -> str:
        """Return the value of an inner list, or empty text: ``yes`` for ``dnp`` in ``(symbol (dnp yes))``."""
        return child.word(1) if (child := self.first(name)) else ""


def fields_of(node: Node) -> dict[str, Span]:
    """Return the text of each field of a symbol, a sheet or a footprint, by the field's name."""
    # KiCad 9 may put the bare word "private" before the name.
    return {each.word(-2): each.atoms[-1] for each in node.every("property") if len(each.atoms) > 2}


def parse(text: str, file_name: str, kept: Container[str], take: Callable[[Node], None] | None = None) -> Node:
    """Return the file's outer list. Only inner lists with a name in ``kept`` are held, which saves time and memory.

    If ``take`` is given, it gets each list that lies directly in the outer one, and that list is then let go.
    """

    def damaged(at: int, why: str) -> TbatchError:
        line = text.count("\n", 0, at) + 1
        return TbatchError(f"{file_name} cannot be read: in line {line}, {why}. Check that KiCad opens it.")

    stack: list[Node] = []
    root, held, skipped = None, 0, 0  # the last is the depth within a list that is not kept
    for match in _TOKEN.finditer(text, 1 if text.startswith("\ufeff") else 0):
        sort = match.lastgroup
        if root or (not stack and sort != "open"):
            raise damaged(match.start(), "there is text outside its outer brackets")
        if sort == "open":
            if len(stack) + skipped == MOST_DEPTH:
                raise damaged(match.start(), f"brackets nest deeper than the limit of {MOST_DEPTH}")
            if skipped or (stack and match["open"] not in kept):
                skipped += 1
            else:
                stack.append(Node(match.start(), atoms=[Span(*match.span("open"), match["open"])]))
        elif sort == "stray":
            raise damaged(match.start(), "a quotation is not closed")
        elif skipped:
            skipped -= sort == "close"
        elif sort == "close":
            node = stack.pop()
            node.end = match.end()
            if not stack:
                root = node
            elif take and len(stack) == 1:
                take(node)
                held = 0
            else:
                stack[-1].children.append(node)
                if (held := held + 1) > MOST_LISTS:
                    raise damaged(match.start(), f"it passes the limit of {MOST_LISTS:,} items")
        elif sort and len(stack[-1].atoms) < _MOST_ATOMS:
            stack[-1].atoms.append(Span(*match.span(), _unquoted(match[0]) if sort == "string" else match[0]))
    if root is None:
        raise damaged(len(text), "it ends before its brackets are closed")
    return root


def corners(text: str, node: Node) -> Floats:
    """Return the points within a list, such as a wire or a polygon, as rows of x and y. An arc gives three."""
    return np.array(_CORNER.findall(text, node.start, node.end), float).reshape(-1, 2)


def encloses(polygon: Floats, x: float, y: float) -> bool:
    """Say whether a point lies within a polygon that ``corners`` has read."""
    following = np.roll(polygon, -1, axis=0)
    spans = (polygon[:, 1] > y) != (following[:, 1] > y)
    (x0, y0), (x1, y1) = polygon[spans].T, following[spans].T
    return bool(np.count_nonzero(x < x0 + (y - y0) * (x1 - x0) / (y1 - y0)) % 2)


def _unquoted(token: str) -> str:
    if "\\" not in token:
        return token[1:-1]
    return re.sub(r"\\(.)", lambda escape: _UNESCAPED.get(escape[1], escape[0]), token[1:-1])


def quoted(text: str) -> str:
    return f'"{text.translate(_ESCAPED)}"'


def spliced(text: str, edits: Iterable[Span]) -> str:
    """Return the text with the edits made. Insertions at one place keep their order."""
    pieces, done = [], 0
    for edit in sorted(edits, key=lambda edit: edit[:2]):
        pieces += [text[done : edit.start], edit.text]
        done = edit.end
    return "".join([*pieces, text[done:]])


def gap_before(text: str, node: Node) -> str:
    """Return the line end and the indentation before a list, or a space if there is neither."""
    start = node.start
    while start and text[start - 1] in " \t":
        start -= 1
    line_end = next((end for end in ("\r\n", "\n") if text.endswith(end, 0, start)), "")
    return line_end + text[start : node.start] or " "
