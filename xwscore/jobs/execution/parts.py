"""The folder beside an output that holds its finished pieces, and the lock on it.

A part is a NumPy archive. Its ``format`` is the version of this layout, and its ``keys`` name the
units of work that it covers. Parts hold no pickles.
"""

from __future__ import annotations

import contextlib
import errno
import hashlib
import os
import re
import sys
import uuid
import zipfile
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

PARTS_FORMAT = 1

_OURS = re.compile(r"[0-9a-f]{32}\.(npz|tmp)")


def temporary_in(folder: str | Path) -> Path:
    """A name that nobody else uses, and that is cleared away with the parts."""
    return Path(folder, f"{uuid.uuid4().hex}.tmp")


def save_part(folder: str, keys: Sequence[str], arrays: Mapping[str, np.ndarray]) -> str:
    """Write a part whole or not at all, and return its name."""
    name = hashlib.sha256("".join(keys).encode()).hexdigest()[:32] + ".npz"
    temporary = temporary_in(folder)
    try:
        with open(temporary, "wb") as file:
            contents = {"format": np.array(PARTS_FORMAT), "keys": np.array(keys, "S"), **arrays}
            np.savez(file, **contents)  # type: ignore[arg-type]
        os.replace(temporary, Path(folder, name))
    except OSError as error:
        temporary.unlink(missing_ok=True)
        advice = " Every worker must see that folder." * (error.errno == errno.ENOENT)
        raise OSError(f"Cannot save a part in {folder}: {error.strerror}.{advice}") from None
    return name


class Parts:
    """The parts of one output. Use it as a context, which keeps other jobs out."""

    def __init__(self, output: str) -> None:
        self.output, self.folder = output, Path(f"{output}.parts")
        self._lock = self.folder / "lock"

    def __enter__(self) -> Parts:
        while True:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                self._handle = os.open(self._lock, os.O_RDWR | os.O_CREAT, 0o666)
            except OSError as error:
                if error.errno == errno.ENOENT and self.folder.parent.is_dir():
                    continue  # Another job has just removed the folder.
                full = error.errno in (errno.ENOSPC, errno.EDQUOT)
                text = f"Cannot write in {self.folder}: {error.strerror}. Choose another output."
                raise (OSError if full else ValueError)(text) from None
            if not _try_lock(self._handle):
                os.close(self._handle)
                raise ValueError(
                    f"Another job is writing {self.output}. Wait for it, or choose another output."
                )
            with contextlib.suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(self._handle), self._lock.stat()):
                    break
            os.close(self._handle)  # The job before us removed the file that we locked.
        self._remove(lambda name: name.endswith(".tmp"))
        return self

    def __exit__(self, *exception: object) -> None:
        with contextlib.suppress(OSError):  # Windows removes no open file.
            self._lock.unlink()
        os.close(self._handle)
        with contextlib.suppress(OSError):  # It stays while it holds parts.
            self.folder.rmdir()

    def exist(self) -> bool:
        """Whether an earlier run has left any."""
        return bool(self._names())

    def finished(self, wanted: Collection[str]) -> dict[str, list[str]]:
        """The keys of each sound part that is wanted whole. No two parts share a key."""
        parts: dict[str, list[str]] = {}
        taken: set[str] = set()
        for name in self._names():
            # Checksums catch what a power cut leaves, so parts need not be synced to the disk.
            with contextlib.suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                with self.open(name) as part:
                    if int(part["format"]) != PARTS_FORMAT:
                        continue
                    keys = part["keys"].astype(str).tolist()
                    usable = all(key in wanted and key not in taken for key in keys)
                    if not usable or part.zip is None or part.zip.testzip() is not None:
                        continue
                parts[name] = keys
                taken.update(keys)
        return parts

    @contextlib.contextmanager
    def open(self, name: str) -> Iterator[np.lib.npyio.NpzFile]:
        """The arrays of a part, each read when it is asked for."""
        with open(self.folder / name, "rb") as file, np.lib.npyio.NpzFile(file) as part:
            yield part

    def keep_only(self, names: Collection[str]) -> None:
        """Remove the other parts. Files that are not ours stay."""
        self._remove(lambda name: name not in names)

    def _names(self) -> list[str]:
        listed = os.listdir(self.folder) if self.folder.is_dir() else []
        return sorted(name for name in listed if _OURS.fullmatch(name))

    def _remove(self, chosen: Callable[[str], bool]) -> None:
        for name in filter(chosen, self._names()):
            (self.folder / name).unlink(missing_ok=True)


def _try_lock(handle: int) -> bool:
    """Take a lock that ends with the process. Where the file system has none, go without."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True
