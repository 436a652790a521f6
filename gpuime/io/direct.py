"""Long stretches of an output go past the page cache, on systems and file systems that offer direct I/O.

The cache would cost a copy, a page for every 4 kB, and the writing back of each: on ext4, four to twenty times the CPU
time of a direct write. And what is read back directly is what the disk holds.
"""

import errno
import mmap
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

PAGE = mmap.PAGESIZE
PIECE = 4 << 20  # of one request, which the system splits so that a disk's queues are full
LEAST = 1 << 20  # for shorter stretches the cache is better, since it sorts and joins them
_thread = threading.local()


def _staging() -> np.ndarray:
    """This thread's. It starts on a page, as direct I/O needs. Large pages make it three times as fast."""
    if not hasattr(_thread, "staging"):
        memory = mmap.mmap(-1, PIECE, mmap.MAP_PRIVATE)
        with suppress(AttributeError, OSError):
            memory.madvise(mmap.MADV_HUGEPAGE)
        _thread.staging = np.frombuffer(memory, np.uint8)
    return _thread.staging


@contextmanager
def _opened(path: Path, mode: int) -> Iterator[int]:
    descriptor = os.open(path, mode | os.O_DIRECT)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


@contextmanager
def _if_offered() -> Iterator[None]:
    """A file system says "invalid argument" to direct I/O that it cannot do."""
    try:
        yield
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise


def _suits(start: int, size: int) -> bool:
    """Pages must not part a word, since the callers sum each piece's."""
    return size >= LEAST and start % 4 == 0 and hasattr(os, "O_DIRECT")


def write(path: Path, file: BinaryIO, start: int, data: np.ndarray) -> Iterator[np.ndarray]:
    """Write those bytes to an open file. It yields each piece of them, while that is in the processor's cache."""
    first = done = min(-start % PAGE, len(data))
    end = len(data) - (start + len(data)) % PAGE
    if _suits(start, end - first):
        with _if_offered(), _opened(path, os.O_WRONLY) as directly:
            while done < end:
                piece = _staging()[: end - done]
                piece[:] = data[done : done + len(piece)]
                if os.pwrite(directly, piece.data, start + done) < len(piece):
                    break  # the disk is full, as an ordinary write will say
                done += len(piece)
                yield piece
    for rest in (slice(0, first), slice(done, len(data))) if done > first else (slice(0, len(data)),):
        file.seek(start + rest.start)
        file.write(data[rest].data)
        yield data[rest]


def read_pieces(path: Path, start: int, end: int) -> Iterator[np.ndarray]:
    """Those bytes, from the start on and as far as it can read them. Each piece is written over by the next."""
    if _suits(start, end - start):
        with _if_offered(), _opened(path, os.O_RDONLY) as file:
            for first in range(start - start % PAGE, end, PIECE):
                piece = _staging()[: end - first + -end % PAGE]
                if os.preadv(file, [piece.data], first) < min(len(piece), end - first):
                    return
                yield piece[max(start - first, 0) : end - first]
