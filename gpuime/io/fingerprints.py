"""Whether a file is still the one that it was, without reading all of it."""

import hashlib
import json
from pathlib import Path
from typing import Any

from gpuime.io.traces.folders import listed

PIECE = 16384  # bytes


def fingerprint(path: Path, pieces: int = 64) -> dict[str, Any]:
    """The size, the time of change, and a digest of pieces spread over the file. A folder's has each file's too."""
    status, digest = path.stat(), hashlib.sha256()
    if path.is_dir():
        files = listed(path)
        own = {file.name: fingerprint(file, max(2, pieces // len(files))) for file in files}
        digest.update(json.dumps({name: each["digest"] for name, each in own.items()}).encode())
        sizes, times = ([each[key] for each in own.values()] for key in ("bytes", "modified"))
        whole = {"bytes": sum(sizes), "modified": max(times, default=0), "digest": digest.hexdigest()[:32]}
        return whole | {"files": own}
    with open(path, "rb") as file:
        for piece in range(pieces):
            file.seek(max(status.st_size - PIECE, 0) * piece // (pieces - 1))
            digest.update(file.read(PIECE))
    return {"bytes": status.st_size, "modified": status.st_mtime_ns, "digest": digest.hexdigest()[:32]}


def change_between(old: list[dict[str, Any]], new: list[dict[str, Any]]) -> str:
    """What differs between two lists of fingerprints, in words, or nothing. Up to 0.3.0 a folder's had no "files"."""
    for was, now in zip(old, new, strict=False):
        before, after = was.get("files", {}), now.get("files", {}) if "files" in was else {}
        for names, what in ((before.keys() - after, "is gone"), (after.keys() - before, "is new")):
            if names:
                return f"An input has changed since the run began: {min(names)} {what}."
        if changed := [name for name in before if before[name] != after[name]]:
            return f"An input has changed since the run began: {changed[0]} is not as it was."
    same = len(old) == len(new) and all(was.items() <= now.items() for was, now in zip(old, new, strict=True))
    return "" if same else "An input has changed since the run began."
