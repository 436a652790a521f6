"""Writes to one file from several machines.

An NFS client caches whole pages, so two that write parts of one page can undo each other. By nfs(5), a lock is the
cure: taking one makes the client check its cache against the server, and releasing it sends what was written.
"""

import mmap
import os
import struct
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from gpuime.io.locks import NO_LOCKS

PAGE = 64 << 10  # the largest that a Linux client uses, on ARM and POWER

_WRITING = threading.Lock()  # the kernel admits one writer to a file, and the others would spin while they wait


@contextmanager
def locked(path: Path, first: int, end: int) -> Iterator[BinaryIO]:
    """The file, open for writing, with the pages of those bytes to itself until it is closed."""
    with _WRITING, open(path, "r+b") as file:
        start = first // PAGE * PAGE
        try:
            _lock(file.fileno(), start, -(-end // PAGE) * PAGE - start)
        except OSError as error:
            if error.errno not in NO_LOCKS:
                raise
        yield file


def _lock(descriptor: int, start: int, length: int) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    if hasattr(fcntl, "F_OFD_SETLKW"):  # a POSIX lock would be lost whenever another thread closes the same file
        fcntl.fcntl(descriptor, fcntl.F_OFD_SETLKW, _flock(fcntl.F_WRLCK, start, length))
    else:
        fcntl.lockf(descriptor, fcntl.LOCK_EX, length, start)


def _flock(kind: int, start: int, length: int) -> bytes:
    """C's `struct flock`, whose members macOS has in another order than Linux."""
    if sys.platform == "darwin":
        return struct.pack("qqihh", start, length, 0, kind, os.SEEK_SET)
    return struct.pack("hhqqi4x", kind, os.SEEK_SET, start, length, 0)


def forget(path: Path) -> None:
    """Drop this machine's cache of a file, so that the next reads show what the disk holds."""
    with open(path, "r+b") as file:
        os.fsync(file.fileno())
        if hasattr(os, "posix_fadvise"):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def grow(file: BinaryIO, size: int) -> None:
    """Give the file that size without writing it. On Windows `truncate` writes every zero, and a map does not."""
    if sys.platform == "win32" and size > os.fstat(file.fileno()).st_size:
        mmap.mmap(file.fileno(), size).close()
    else:
        file.truncate(size)


def allocated(path: Path) -> int:
    """The bytes of the disk that a file holds already. Windows tells no blocks, and gives a file all its size."""
    status = path.stat()
    return 512 * status.st_blocks if hasattr(status, "st_blocks") else status.st_size
