"""Replaces an output folder's files all together, or not at all.

The hidden folder ``.tbatch`` holds::

    manifest.json   the round, and a digest of each file that tbatch wrote
    new/            the next run's files, while they are being written
    old/            the last run's files, while the new ones move in
    next.json       the next manifest. While it exists, a swap is under way

Every old file moves out before any new one moves in, so two runs' files never stand side by side.
"""

import errno
import hashlib
import json
import os
import shutil
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path, PurePosixPath
from typing import BinaryIO, NamedTuple

from filelock import FileLock, Timeout

from tbatch.model import progress
from tbatch.model.problems import TbatchError, WouldLoseWork
from tbatch.model.workers import in_processes, in_turn
from tbatch.reader.tables.files import file_identity, on_disk

Writer = Callable[[BinaryIO], object]
"""Writes one file's content to an open stream."""

_RETURNED_FILES = ("design.xlsx", "bom.csv")
_MOST_SYNCED_FILES = 100


class Manifest(NamedTuple):
    """The round of the design that a folder holds, and the SHA-256 of each file that tbatch wrote there, by name."""

    round: int
    digests: dict[str, str]

    @classmethod
    def read(cls, path: Path) -> "Manifest":
        """Read a manifest. A missing or damaged one lists no file, so that every file counts as someone else's."""
        try:
            saved = json.loads(path.read_bytes())
            digests = {on_disk(name): digest for name, digest in saved["files"].items() if _is_inside(name)}
            return cls(int(saved["round"]), digests)
        except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
            return cls(0, {})

    def write(self, path: Path) -> None:
        draft = path.with_suffix(".draft")
        _write(draft, lambda stream: stream.write(json.dumps({"round": self.round, "files": self.digests}).encode()))
        draft.replace(path)


def _is_inside(name: str) -> bool:
    """Whether a name from a manifest is that of a visible file within the folder."""
    return not (name.startswith(("/", ".")) or ".." in PurePosixPath(name).parts or "\\" in name or ":" in name)


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _write(path: Path, writer: Writer, *, sync: bool = True) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as stream:
        writer(stream)
        stream.flush()
        if sync:
            os.fsync(stream.fileno())


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C and SIGTERM, for a step that takes an instant and must not stop halfway."""
    handlers = {}
    if threading.current_thread() is threading.main_thread():  # no other thread receives signals
        handlers = {number: signal.signal(number, signal.SIG_IGN) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _refusal(error: OSError, place: Path) -> TbatchError:
    """Turn the system's error into one that says what to do."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        cause = "the disk is full, or a file is over the size allowed. Make room"
    elif isinstance(error, PermissionError) or error.errno == errno.EROFS:
        cause = "it is read-only, or a file in it is open in another program. Close that"
    elif isinstance(error, FileExistsError | NotADirectoryError):
        cause = "a file stands where a folder is needed. Move it"
    else:
        cause = f"{error.strerror or error}. Try again"
    return TbatchError(f"Cannot write to {place}: {cause}, or choose another place. Nothing was changed.")


def write_new_file(path: Path, data: bytes) -> None:
    """Write one file, whole or not at all. Raises TbatchError rather than replace a file."""
    if os.path.lexists(path):
        raise TbatchError(f"{path} exists, and is left as it is. Choose another name.")
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        _write(draft, lambda stream: stream.write(data))
        draft.replace(path)
    except OSError as error:
        raise _refusal(error, path.parent) from error
    finally:
        with suppress(OSError):
            draft.unlink()


class Folder:
    """An output folder, which need not exist yet."""

    def __init__(self, directory: Path) -> None:
        self._directory, self._own = directory, directory / ".tbatch"
        self._new, self._old = self._own / "new", self._own / "old"
        self._manifest, self._next = self._own / "manifest.json", self._own / "next.json"

    @property
    def round(self) -> int:
        """The round of the design that the folder holds, or 0 if it holds none."""
        try:
            return Manifest.read(self._manifest).round
        except OSError:
            return 0

    def replace(
        self, files: Mapping[str, Writer], round: int, inputs: Iterable[Path], *, force: bool, is_large: bool = False
    ) -> None:
        """Write ``files``, whose names are relative to the folder, in place of the last run's.

        Raises WouldLoseWork rather than replace one of ``inputs`` or, without ``force``, a file that someone has
        edited. If the design ``is_large``, the files are written side by side.
        """
        made: list[Path] = []
        try:
            made = [folder for folder in (self._own, *self._own.parents) if not folder.exists()]
            self._own.mkdir(parents=True, exist_ok=True)
            with FileLock(self._own / "lock", timeout=0):
                try:
                    self._recover()
                    self._replace(files, round, list(inputs), force, is_large)
                finally:
                    with _uninterrupted():
                        self._recover()
        except Timeout:
            made = []
            raise TbatchError(f"Another tbatch is writing to {self._directory}. Wait, or use another -o.") from None
        except OSError as error:
            raise _refusal(error, self._directory) from error
        finally:
            with suppress(OSError):
                if made and not self._manifest.exists():
                    (self._own / "lock").unlink(missing_ok=True)
                    for folder in made:
                        folder.rmdir()

    def _replace(
        self, files: Mapping[str, Writer], round: int, inputs: list[Path], force: bool, is_large: bool
    ) -> None:
        self._outgoing(files, round, inputs, force)  # refuse before the work, as well as after it

        def write(number: int, name: str) -> str:
            _write(self._new / name, files[name], sync=number < _MOST_SYNCED_FILES)
            return _digest(self._new / name)

        digests, jobs = {}, [partial(write, *each) for each in enumerate(files)]
        progress.report("Writing", 0, len(files))
        # A thread could not be stopped before the scratch space is cleared.
        for name, digest in zip(files, in_processes(jobs, in_turn) if is_large else in_turn(jobs), strict=True):
            digests[name] = digest
            progress.report("Writing", len(digests), len(files))
        outgoing = self._outgoing(files, round, inputs, force)
        with _uninterrupted():
            Manifest(round, digests).write(self._next)
            for name in outgoing:
                _move(self._directory / name, self._old / name)
            for name in files:
                _move(self._new / name, self._directory / name)
            self._next.replace(self._manifest)
            for emptied in {(self._directory / name).parent for name in outgoing} - {self._directory}:
                with suppress(OSError):
                    emptied.rmdir()

    def _recover(self) -> None:
        """Undo a swap that did not finish, and clear the scratch space."""
        if self._next.exists():
            for name, digest in Manifest.read(self._next).digests.items():
                placed = self._directory / name
                if not (self._new / name).exists() and placed.is_file() and _digest(placed) == digest:
                    _move(placed, self._new / name)
            for path in [path for path in self._old.rglob("*") if not path.is_dir()]:
                if not (home := self._directory / path.relative_to(self._old)).exists():
                    _move(path, home)
            self._next.unlink()
        self._next.with_suffix(".draft").unlink(missing_ok=True)
        for scratch in (self._new, self._old):
            shutil.rmtree(scratch, ignore_errors=True)

    def _outgoing(self, files: Iterable[str], round: int, inputs: list[Path], force: bool) -> list[str]:
        """Return the names of the files that the new ones replace or outdate. Raises TbatchError if any must stay."""
        manifest = Manifest.read(self._manifest)
        names = [name for name in dict.fromkeys([*manifest.digests, *files]) if os.path.lexists(self._directory / name)]
        kept = {file_identity(path) for path in inputs}
        for path in (self._directory / name for name in names):
            if not path.is_file():
                raise TbatchError(f"{path} is not a plain file, and is left as it is. Move it, or use another -o.")
            if file_identity(path) in kept:
                raise WouldLoseWork(f"{path} is an input of this run, and is never replaced. Use another -o.")
        names = self._one_name_each(names)
        for name in names:
            path = self._directory / name
            locks = [lock for lock in (f"~${path.name}", f".~lock.{path.name}#") if path.with_name(lock).exists()]
            if locks:
                raise TbatchError(f"{path} is open in a spreadsheet. Close it; if it is closed, delete {locks[0]}.")
            if not force:
                self._check_unedited(name, manifest, round)
        return names

    def _one_name_each(self, names: list[str]) -> list[str]:
        """Keep only the first name of each file, since a disk that ignores case finds one file under several.

        Two names that their folder both lists are two entries, even if they are links to one file.
        """
        firsts: dict[object, str] = {}
        listing = cache(lambda folder: {path.name for path in folder.iterdir()})
        distinct = []
        for name in names:
            first = firsts.setdefault(file_identity(self._directory / name), name)
            both = (self._directory / each for each in (first, name))
            if first == name or all(path.name in listing(path.parent) for path in both):
                distinct.append(name)
        return distinct

    def _check_unedited(self, name: str, manifest: Manifest, round: int) -> None:
        path = self._directory / name
        if name not in manifest.digests:
            cause = "is not from an earlier run into this folder"
        elif _digest(path) != manifest.digests[name]:
            cause = "has been edited since tbatch wrote it"
        elif manifest.round > round and name in _RETURNED_FILES:
            cause = f"is round {manifest.round} of a design, and holds purchasing's edits"
        else:
            return
        way_in = f"Take its edits in with `tbatch update {path}`, " if name in _RETURNED_FILES else "Move it, "
        raise WouldLoseWork(f"{path} {cause}. {way_in}use another -o, or replace it with --force.")
