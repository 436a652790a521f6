"""How much memory this process may use."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

LIMITS = {"": ("memory.max", "memory.high"), "memory": ("memory.limit_in_bytes",)}  # of cgroup versions 2 and 1


def usable_memory(root: Path = Path("/")) -> int:
    """In bytes: two thirds of the machine's, or of what a cgroup allows, as under Slurm and Docker."""
    import psutil

    return min([psutil.virtual_memory().total, *_cgroup_limits(root)]) * 2 // 3


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Of this process's group and of all above it. A container sees its own group at the top."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines if line.count(":") >= 2):
        path = PurePosixPath(group.lstrip("/"))
        for name in (name for each in controllers.split(",") for name in LIMITS.get(each, ())):
            for folder in (path, *path.parents):
                with suppress(OSError, ValueError):  # absent, or "max"
                    yield int((root / "sys/fs/cgroup" / controllers / folder / name).read_text())
