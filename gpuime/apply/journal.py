"""The resume state, OUT.resume: a line of JSON that describes the run, then one for each finished range of gathers.

Lines are only appended, so a kill can spoil the last at most. Each carries a checksum of the traces it stands
for, which a resumed run verifies: nothing depends on what reached the disk before a power cut.
"""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from types import TracebackType
from typing import Any

from gpuime.apply.job import Finished
from gpuime.apply.outcome import Outcome
from gpuime.core.errors import GpuimeError, require
from gpuime.io.ranges import lock_whole
from gpuime.io.traces.folders import listed
from gpuime.version import __version__

FORMAT = 3  # 2 added the release that began the run, and 3 its recipe
RESULTS = 8  # it rises whenever results change, also between releases
FIRST_RELEASE = "0.1.0"  # the only one that wrote format 1
# Defaults that it recorded as values, and that are now left to the data.
FORMER_DEFAULTS = {"match_traces": 12, "most_generators": 3, "related": "boundary", "taper": "fresnel"}
CHOSEN_BY_AUTO = ("method", "source", "supergather")
_RESTART = "Give --overwrite without --resume to start again."


def fingerprint(path: Path, pieces: int = 64) -> dict[str, Any]:
    """Size, time of change, and a digest of some pieces spread over the file, or over the files of a folder."""
    status, digest = path.stat(), hashlib.sha256()
    if path.is_dir():
        files = listed(path)
        own = {file.name: fingerprint(file, max(2, pieces // len(files))) for file in files}
        digest.update(json.dumps({name: each["digest"] for name, each in own.items()}).encode())
        sizes, times = ([each[key] for each in own.values()] for key in ("bytes", "modified"))
        return {"bytes": sum(sizes), "modified": max(times, default=0), "digest": digest.hexdigest()[:32]}
    with open(path, "rb") as file:
        for piece in range(pieces):
            file.seek(max(status.st_size - 16384, 0) * piece // (pieces - 1))
            digest.update(file.read(16384))
    return {"bytes": status.st_size, "modified": status.st_mtime_ns, "digest": digest.hexdigest()[:32]}


def require_same_run(old: dict[str, Any], new: dict[str, Any]) -> None:
    """A parameter that only the new run knows has been added since, and is compared by no one."""
    require(old["inputs"] == new["inputs"], f"An input has changed since the run began. {_RESTART}")
    was, now = _flat(old.get("requested", old["parameters"])), _flat(new["parameters"])
    if (
        now["method"] == "auto" and "recipe" not in old
    ):  # releases up to 0.3.0 kept what auto chose, and not the request
        was = {name: value for name, value in was.items() if name in now and name not in CHOSEN_BY_AUTO}
    for name, value in was.items():
        left_open = now.get(name) is None and FORMER_DEFAULTS.get(name.split()[-1]) == value
        if left_open and old.get("version", FIRST_RELEASE) == FIRST_RELEASE:
            continue
        require(now.get(name) == value, f"The run began with {name} = {value}, not {now.get(name)}. {_RESTART}")


def gives_the_same_results(header: dict[str, Any]) -> bool:
    return (header["version"], header.get("results")) == (__version__, RESULTS)


def _flat(value: Any, prefix: str = "") -> dict[str, Any]:
    if not isinstance(value, dict):
        return {prefix: value}
    return {k: v for name, item in value.items() for k, v in _flat(item, f"{prefix} {name}".strip()).items()}


class Journal:
    """Holds a lock while open, so that two runs never share an output."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = open(path, "a+b", buffering=0)  # noqa: SIM115
        try:
            lock_whole(self._file.fileno())
        except BlockingIOError:
            self._file.close()
            raise GpuimeError(f"Another run is writing {path.with_suffix('')}. Wait for it, or stop it.") from None
        self._file.seek(0)
        self._lines = self._file.read().split(b"\n")[:-1]

    @property
    def has_work(self) -> bool:
        return len(self._lines) > 1

    def read(self) -> tuple[dict[str, Any], list[Finished]]:
        try:
            header = json.loads(self._lines[0])
            version, _, _, _ = (header[key] for key in ("format", "inputs", "parameters", "span"))
        except (ValueError, KeyError, TypeError):
            raise GpuimeError(f"{self.path} is damaged. {_RESTART}") from None
        require(
            version in range(1, FORMAT + 1),
            f"{self.path} was written by a later gpuime. Upgrade to resume it. {_RESTART}",
        )
        finished = []
        for line in self._lines[1:]:
            try:
                entry = json.loads(line)
                finished.append(
                    Finished(**entry | {"span": tuple(entry["span"]), "outcome": Outcome(**entry["outcome"])})
                )
            except (ValueError, KeyError, TypeError):
                continue  # that range is done again
        return {"version": FIRST_RELEASE} | header, finished

    def start(self, header: dict[str, Any], kept: Iterable[Finished] = ()) -> None:
        lines = [
            json.dumps({"format": FORMAT, "version": __version__, "results": RESULTS} | header).encode(),
            *(json.dumps(asdict(f)).encode() for f in kept),
        ]
        self._file.truncate(0)
        self._file.write(b"\n".join([*lines, b""]))
        self._lines = lines[:2]

    def add(self, finished: Finished) -> None:
        line = json.dumps(asdict(finished)).encode()
        self._file.write(line + b"\n")
        self._lines = [*self._lines[:1], line]

    def discard(self) -> None:
        self._lines = []

    def __enter__(self) -> "Journal":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._file.close()
        if not self.has_work:
            self.path.unlink(missing_ok=True)
