"""The few file operations that stores need, on a disk."""

import ctypes
import errno
import os
import re
import shutil
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import accumulate
from typing import Any

from lightcorr.errors import InputError, RunError
from lightcorr.files.checksums import Content, pieces_of

# On Windows a virus scanner or an indexer can hold a file for a moment.
RETRY_PAUSES = (0.05, 0.2, 0.5, 2.0)
FLUSHES_AT_ONCE = 16  # a file system commits those that wait together in one go
UNCACHED_FROM = 2**23  # bytes; with smaller files, waiting on the disk costs more than it saves
_RWF_DONTCACHE, _KEEP_SIZE = 0x80, 1


class Disk:
    def read(self, path: str, start: int = 0, size: int = -1) -> bytes:
        """A negative `start` counts from the end."""
        with open(path, "rb", buffering=0) as file:
            file.seek(start, os.SEEK_END if start < 0 else os.SEEK_SET)
            return file.read(size)

    def write(
        self,
        path: str,
        content: Content,
        scratch: str | None = None,
        durable: bool = False,
        cached: bool = True,
    ) -> None:
        """Write all of it or none. The unfinished file lies in `scratch`, or beside `path`.

        A `durable` file is on the disk before it takes its predecessor's place. A large one that is
        not `cached` leaves the memory once it is on the disk, where the system can do that.
        """
        temporary = f"{scratch or os.path.dirname(path)}/.{uuid.uuid4().hex}.tmp"
        with explained(path):
            try:
                with open(temporary, "wb") as file:
                    pieces = pieces_of(content)
                    if cached or not _write_uncached(file.fileno(), pieces):
                        file.writelines(pieces)
                if durable:
                    flush(temporary)
                patiently(os.replace, temporary, path)
            finally:
                with suppress(OSError):
                    os.unlink(temporary)

    def clear_unfinished(self, folder: str) -> None:
        """Remove what killed writes left. For whoever alone may write in `folder`."""
        for name in self.sizes(folder):
            if re.fullmatch(r"\.[0-9a-f]{32}\.tmp", name):
                self.remove(f"{folder}/{name}")

    def touched(self, folder: str) -> list[Any]:
        """Differs after any write to a file under `folder`, even one that puts its time back, and
        after a restart, which may have lost what was not flushed."""
        import psutil

        found = ((path, os.lstat(path)) for path in _tree(folder))
        times = [(path, each.st_size, each.st_mtime_ns, each.st_ctime_ns) for path, each in found]
        return [psutil.boot_time(), *times]

    def exists(self, path: str) -> bool:
        return os.path.lexists(path)

    def sizes(self, folder: str) -> dict[str, int]:
        """A folder's entries and their sizes; nothing where there is no such folder."""
        sizes = {}
        with suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as entries:
            for entry in entries:
                with suppress(FileNotFoundError):  # just removed, or a link to nothing
                    sizes[entry.name] = entry.stat().st_size
        return sizes

    def make_folder(self, path: str) -> None:
        with explained(path):
            os.makedirs(path, exist_ok=True)

    def remove(self, path: str) -> None:
        if os.path.isdir(path):
            shutil.rmtree(path, ignore_errors=True)
        else:
            with suppress(FileNotFoundError):
                os.unlink(path)

    def publish(self, new: str, target: str, aside: str, durable: bool = True) -> None:
        """Put the folder `new` in the place of `target`, in one step where the system can.

        If `durable` and there is a predecessor, `new` is on the disk by then, and so is the move
        before the caller removes the predecessor.
        """
        durable = durable and os.path.lexists(target)
        with explained(target):
            if durable:
                with ThreadPoolExecutor(FLUSHES_AT_ONCE) as pool:
                    list(pool.map(flush, _tree(new)))
            if not (os.path.lexists(target) and _exchange(new, target)):
                if os.path.lexists(target):
                    self.remove(aside)
                    patiently(os.rename, target, aside)
                patiently(os.rename, new, target)
            if durable:
                flush(os.path.dirname(target))


def _write_uncached(descriptor: int, pieces: Sequence[bytes | memoryview]) -> bool:
    """Whether all is written. If not, the file's position is still at its start.

    A large store in the cache would push the inputs out, and each of its pages would have to be
    found anew, which is slow on a virtual machine. Linux 6.14 and later can write past it.
    """
    if sys.platform != "linux" or (size := sum(map(len, pieces))) < UNCACHED_FROM:
        return False
    # Room found in one go costs less than block by block. Where it is refused, the writes find it.
    if reserve := getattr(ctypes.CDLL(None), "fallocate64", None):
        reserve(descriptor, _KEEP_SIZE, ctypes.c_int64(0), ctypes.c_int64(size))
    # Piece by piece: each starts a transfer, and the first ones' pages are free again for the last.
    for start, piece in zip(accumulate(map(len, pieces), initial=0), pieces):
        try:
            if os.pwritev(descriptor, [piece], start, _RWF_DONTCACHE) < len(piece):
                return False
        except OSError:  # which a plain write then meets too, unless the flag was the cause
            return False
    return True


def _tree(folder: str) -> list[str]:
    """The folder and everything in it."""
    return sorted(
        path
        for parent, _, names in os.walk(folder)
        for path in (parent, *(f"{parent}/{name}" for name in names))
    )


def start_flushing(path: str) -> None:
    """Have Linux begin to write a file out, so that a later `flush` has little to wait for."""
    if sys.platform == "linux":
        with suppress(OSError), open(path, "rb", buffering=0) as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def flush(path: str) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    if sys.platform == "win32" and os.path.isdir(path):
        return  # it cannot open one
    descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (
            errno.EINVAL,
            errno.ENOTSUP,
        ):  # as on some network drives
            raise
    finally:
        os.close(descriptor)


def patiently(move: Callable[[str, str], None], source: str, target: str) -> None:
    for pause in RETRY_PAUSES:
        try:
            return move(source, target)
        except PermissionError:
            time.sleep(pause)
    return move(source, target)


@contextmanager
def explained(path: str = "") -> Iterator[None]:
    """Turn the ways that a disk fails into one message each.

    Without `path`, only those that mean the same whatever was being done.
    """
    try:
        yield
    except OSError as error:
        writing, path = bool(path), path or error.filename or "a temporary or cached file"
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise RunError(
                f"There is no room to write {path}: the disk is full or a quota is reached. Free "
                "some space and run the same command again; it goes on where it stopped."
            ) from None
        if error.errno == errno.ENAMETOOLONG:
            raise InputError(f"{path} is too long a name for this disk. Shorten it.") from None
        refused = isinstance(error, PermissionError | NotADirectoryError | FileExistsError)
        if writing and (refused or error.errno == errno.EROFS):
            raise InputError(
                f"{path} cannot be written ({error.strerror}). Choose a folder that you can write."
            ) from None
        raise


def _exchange(first: str, second: str) -> bool:
    """Swap two folders atomically with Linux's renameat2; False where that is not on offer."""
    swap = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    here, exchange = -100, 2  # AT_FDCWD, RENAME_EXCHANGE
    return bool(swap and swap(here, os.fsencode(first), here, os.fsencode(second), exchange) == 0)
