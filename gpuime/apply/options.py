"""How a file is run, as opposed to what is computed."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from gpuime.core.errors import GpuimeError, require
from gpuime.core.options import Options, flag, option
from gpuime.core.selection import Selection
from gpuime.core.settings import Settings
from gpuime.io.traces.hints import Hints


@dataclass(frozen=True, kw_only=True)
class Running(Options):
    select: Any = option(
        None, "Only these traces, as KEY=FIRST:LAST:STEP by cdp, inline, crossline, shot or sail line: cdp=10:30:10."
    )
    multiples: Any = option(None, "Also write what was removed to this file.")
    predict_only: bool = option(False, "Write the prediction, unmatched, in place of the primaries.")
    qc: Any = option(None, "Write index.html and pictures of input, output and difference to this folder.")
    history: bool = option(False, "Write the methods and the recipe's digest into blank lines of the text header.")
    backend: Literal["auto", "cuda", "numba", "numpy"] = option("auto", "auto takes the fastest that works.")
    dry_run: bool = option(False, "Write nothing, and foretell the time, the memory and the disk from a short trial.")
    resume: bool = option(False, "Continue an interrupted run.")
    overwrite: bool = option(False, "Replace an existing output.")
    workers: int | None = option(None, "Start a local Dask cluster of this many processes.", most=1024)
    scheduler: Any = option(None, "Join the Dask cluster at this address.")
    memory: Any = option(None, "Working memory of each process, such as 500MB or 8GB. Default: 1GB.")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("multiples", "qc"):
            if (value := getattr(self, name)) is not None:
                require(isinstance(value, str | os.PathLike), f"{flag(name)} must be a path.")
                object.__setattr__(self, name, Path(value))
        if self.select is not None:
            object.__setattr__(self, "select", Selection.of(self.select))
        if self.memory is not None:
            object.__setattr__(self, "memory", _bytes(self.memory))
        require(self.multiples != Path("-"), "--multiples must be a file. For standard output, give - as OUT.")
        require(not (self.workers and self.scheduler), "Give --workers or --scheduler, not both.")
        require(not (self.predict_only and self.multiples), "--predict-only removes nothing, so drop --multiples.")


RunOptions = tuple[Settings, Hints, Running]


def _bytes(size: Any) -> int:
    found = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d{1,2})?|\.\d+) *([kmgt]?)i?b?", str(size).strip().lower())
    if not found or not 1 <= (count := float(found[1]) * 1024 ** " kmgt".index(found[2] or " ")) < 1e18:
        raise GpuimeError(f"--memory is {size!r}. Give a size such as 500MB or 8GB.")
    return int(count)
