"""Decides where each sheet goes, and writes all the files or none."""

import os
import shutil
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

from tbatch.kicad.project import Project, SheetFile
from tbatch.kicad.sexpr import Span, quoted, spliced
from tbatch.model.problems import TbatchError, WouldLoseWork
from tbatch.reader.tables.files import file_identity, on_disk

Edits = Mapping[SheetFile, list[Span]]


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _content(sheet: SheetFile, edits: Iterable[Span]) -> bytes:
    return spliced(sheet.text, edits).encode("utf-8", "surrogateescape")


def in_place(edits: Edits) -> dict[Path, bytes]:
    """Return the new content of each sheet that has edits, by its path."""
    return {_real(sheet.path): _content(sheet, spans) for sheet, spans in edits.items()}


def as_copy(project: Project, edits: Edits, output: Path, other_inputs: list[Path]) -> dict[Path, bytes]:
    """Return the content of an edited copy of every sheet, by its new path. ``output`` is the top sheet's.

    The whole hierarchy is copied, so that the copy opens by itself and no later edit of it reaches the original.
    """
    inputs = {file_identity(path) for path in (*project.sheets, *other_inputs)} - {None}
    if file_identity(output) in inputs:
        raise WouldLoseWork(f"{output} is an input. Name another file, or use --in-place, which keeps a backup.")
    if output.suffix.lower() != ".kicad_sch":
        raise TbatchError(f"-o names the copy's own file, such as annotated/{project.top.path.stem}.kicad_sch.")
    home, folder = _real(project.top.path.parent), _real(output.parent)
    targets = {project.top: folder / output.name}
    for real, sheet in project.sheets.items():
        if sheet is not project.top:
            # A sheet from outside the project's folder is copied beside the top sheet.
            target = folder / (real.relative_to(home) if real.is_relative_to(home) else real.name)
            if sheet in project.tops and file_identity(target) in inputs:
                raise TbatchError("The project has several top sheets. Write the copy to another folder.")
            while target in targets.values() or file_identity(target) in inputs:
                target = target.with_name(f"{output.stem}-{target.name}")
            targets[sheet] = target
    files = {}
    for sheet, target in targets.items():
        renamed = [
            named._replace(text=quoted(Path(os.path.relpath(targets[child], target.parent)).as_posix()))
            for named, child in sheet.links.items()
            if target.parent / on_disk(named.text) != targets[child]
        ]
        files[_real(target)] = _content(sheet, [*edits.get(sheet, ()), *renamed])
    return files


def is_open_in_kicad(path: Path) -> bool:
    return os.path.lexists(path.with_name(f"~{path.name}.lck"))


def write_all(files: Mapping[Path, bytes]) -> dict[Path, Path | None]:
    """Write all the files or none. Return each that changed, with the backup of what it replaced or None."""
    written: dict[Path, Path | None] = {}
    staged: dict[Path, Path] = {}
    path = None
    try:
        with ExitStack() as undo:  # also after an interrupt
            for path, data in files.items():
                is_there = path.exists()
                if is_there and not (path.is_file() and os.access(path, os.W_OK)):
                    raise TbatchError(f"{path} is {'read-only' if path.is_file() else 'not a file'}. Name another.")
                if is_there and path.read_bytes() == data:
                    continue
                for folder in reversed([folder for folder in path.parents if not folder.exists()]):
                    folder.mkdir()
                    undo.callback(_remove, folder)
                staged[path], written[path] = _new_beside(path, "tmp", data, undo), None
                if is_there:
                    written[path] = _new_beside(path, "bak", path.read_bytes(), undo)
            with ExitStack() as put_back:
                for path, backup in written.items():
                    put_back.callback(_put_back, path, staged[path], backup, undo)
                    staged[path].replace(path)
                put_back.pop_all()
            undo.pop_all()
    except OSError as error:
        raise TbatchError(f"{path} cannot be written: {error.strerror}. No file is changed.") from None
    return written


def _new_beside(path: Path, suffix: str, data: bytes, undo: ExitStack) -> Path:
    """Write data under the first free name of ``a.kicad_sch.bak``, ``.bak2`` and so on, and return that name."""
    names = (path.with_name(f"{path.name}.{suffix}{number if number > 1 else ''}") for number in count(1))
    new = next(name for name in names if not os.path.lexists(name))
    with new.open("xb") as stream:
        undo.callback(_remove, new)
        stream.write(data)
        stream.flush()
        os.fsync(stream.fileno())
    if path.exists():
        shutil.copymode(path, new)
    return new


def _put_back(path: Path, staged: Path, backup: Path | None, undo: ExitStack) -> None:
    """Undo one file's replacement, after a later file could not be replaced."""
    if staged.exists():  # it never took the file's place
        return
    try:
        if backup:
            backup.replace(path)
        else:
            path.unlink()
    except OSError as error:
        undo.pop_all()  # the backups may be the only copies now
        raise TbatchError(f"{path} was written, and cannot be put back: {error.strerror}. Backups are kept.") from None


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            path.rmdir()
        else:
            path.unlink()
