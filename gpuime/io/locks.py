"""Locks between runs. Each is a file, and the system frees it when its holder dies."""

import errno
from contextlib import suppress
from pathlib import Path

import filelock

NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)  # NFS with nolock, or Lustre without flock


class Lock:
    def __init__(self, path: Path) -> None:
        self.path, self._lock = path, filelock.FileLock(path, thread_local=False)

    def take(self) -> bool:
        """False if another holds it. On a file system that has no locks, every caller gets it."""
        try:
            self._lock.acquire(blocking=False)
        except filelock.Timeout:
            return False
        except OSError as error:
            if error.errno not in NO_LOCKS:
                raise
        return True

    @property
    def is_held(self) -> bool:
        """Whether the system vouches that this object has it alone."""
        return self._lock.is_locked

    def release(self) -> None:
        with suppress(OSError):  # Windows deletes no open file
            self.path.unlink()
        self._lock.release()


def is_taken(path: Path) -> bool:
    if not path.exists():
        return False
    if not (lock := Lock(path)).take():
        return True
    lock.release()
    return False
