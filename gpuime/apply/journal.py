"""The resume state, OUT.resume: a line of JSON that describes the run, then one for each finished range of gathers.

Lines are only appended, so a kill can spoil the last at most. Each carries a checksum of the traces it stands
for, which a resumed run verifies: nothing depends on what reached the disk before a power cut.
A last line lists the finished files before they take their names, so that a resumed run knows them for its own.
"""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Any

from gpuime.apply.job import Finished
from gpuime.apply.outcome import Outcome
from gpuime.core.errors import GpuimeError, require
from gpuime.io.fingerprints import change_between
from gpuime.io.guard import flush
from gpuime.io.targets import Stamp, beside
from gpuime.version import __version__

FORMAT = 3  # 2 added the release that began the run, and 3 its recipe
RESULTS = 8  # it rises whenever results change, also between releases
FIRST_RELEASE = "0.1.0"  # the only one that wrote format 1
# Defaults that it recorded as values, and that are now left to the data.
FORMER_DEFAULTS = {"match_traces": 12, "most_generators": 3, "related": "boundary", "taper": "fresnel"}
CHOSEN_BY_AUTO = ("method", "source", "supergather")
_RESTART = "Give --overwrite without --resume to start again."


def require_same_inputs(old: list[dict[str, Any]], new: list[dict[str, Any]]) -> None:
    if change := change_between(old, new):
        raise GpuimeError(
            f"{change} Put it back as it was, and give --resume. Or give --overwrite without --resume to start again."
        )


def require_same_run(old: dict[str, Any], new: dict[str, Any]) -> None:
    """A parameter that only the new run knows has been added since, and is compared by no one."""
    require_same_inputs(old["inputs"], new["inputs"])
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


def _entry(finished: Finished) -> dict[str, Any]:
    return vars(finished) | {"outcome": vars(finished.outcome)}


class Journal:
    """Whoever writes to it holds the lock of the output."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines = path.read_bytes().split(b"\n")[:-1] if path.is_file() else []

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

    def stamps(self, kind: str) -> set[Stamp]:
        """Of the files that the run has "named", or has leave to "replace"."""
        found = set[Stamp]()
        for line in (*self._lines[:1], *self._lines[-1:]):
            with suppress(ValueError, KeyError, TypeError):
                found.update(map(tuple, json.loads(line)[kind]))
        return found

    def start(self, header: dict[str, Any], kept: Iterable[Finished] = ()) -> None:
        lines = [
            json.dumps({"format": FORMAT, "version": __version__, "results": RESULTS} | header).encode(),
            *(json.dumps(_entry(f)).encode() for f in kept),
        ]
        (draft := beside(self.path, ".partial")).write_bytes(b"\n".join([*lines, b""]))
        draft.replace(self.path)
        self._lines = lines[:2]

    def add(self, finished: Finished) -> None:
        self._append(_entry(finished))

    def add_named(self, stamps: list[Stamp]) -> None:
        self._append({"named": stamps})
        flush(self.path)

    def _append(self, entry: dict[str, Any]) -> None:
        with open(self.path, "ab") as file:
            file.write((line := json.dumps(entry).encode()) + b"\n")
        self._lines = [*self._lines[:1], line]

    def discard(self) -> None:
        self._lines = []

    def __enter__(self) -> "Journal":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        beside(self.path, ".partial").unlink(missing_ok=True)
        if not self.has_work:
            self.path.unlink(missing_ok=True)
