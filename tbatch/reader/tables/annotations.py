"""What an xlsx sheet's cells hold besides their values: comments, formulas and links."""

import io
from zipfile import ZipFile

from defusedxml.ElementTree import fromstring

from tbatch.reader.tables.grid import position
from tbatch.reader.tables.xlsx import XlsxScanner, named, part_name, relationships

Annotations = dict[tuple[int, int], str]
"""Text, by row and column index."""


def read_annotations(data: bytes, sheet_name: str) -> Annotations:
    archive = ZipFile(io.BytesIO(data))
    part = XlsxScanner(archive).sheet_part(sheet_name)
    try:
        links = relationships(archive, part)
    except KeyError:
        links = {}
    found: list[tuple[str, str]] = []
    for kind, target in links.values():
        if kind == "comments":
            for comment in named(fromstring(archive.read(part_name(archive, target))), "comment"):
                found.append((comment.attrib["ref"], "".join(run.text or "" for run in named(comment, "t"))))
    sheet = fromstring(archive.read(part_name(archive, part)))
    for cell in named(sheet, "c"):
        found += [(cell.get("r", "A1"), f"Formula: ={f.text}") for f in named(cell, "f") if f.text]
    for link in named(sheet, "hyperlink"):
        targets = [links[value][1] for name, value in link.attrib.items() if name.endswith("}id")]
        found += [(link.attrib["ref"], f"Link: {target}") for target in targets]
    annotations: Annotations = {}
    for address, text in found:
        at = position(address.partition(":")[0])
        if text not in annotations.get(at, ""):
            annotations[at] = f"{annotations.get(at, '')}\n{text}".strip()
    return annotations
