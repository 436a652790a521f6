"""Writes to one file from several machines.

An NFS client caches whole pages, so two that write parts of one page can undo each other. By nfs(5), a lock is the
cure: taking one makes the client check its cache against the server, and releasing it sends what was written.
"""

import errno
import os
import struct
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

PAGE = 64 << 10  # the largest that a Linux client uses, on ARM and POWER
NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)  # Lustre without flock: coherent anyway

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
        fcntl.fcntl(
            descriptor, fcntl.F_OFD_SETLKW, struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, start, length, 0)
        )
    else:
        fcntl.lockf(descriptor, fcntl.LOCK_EX, length, start)


def forget(path: Path) -> None:
    """Drop this machine's cache of a file, so that the next reads show what the disk holds."""
    with open(path, "r+b") as file:
        os.fsync(file.fileno())
        if hasattr(os, "posix_fadvise"):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def lock_whole(descriptor: int) -> bool:
    """Until it is closed. Raises BlockingIOError if another holds it, and is False where there are no such locks."""
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except (ImportError, OSError):  # Windows, and some parallel file systems
        return False
    return True
