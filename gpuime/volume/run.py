"""A whole run: the files, then the pictures."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpuime.core.errors import GpuimeError
from gpuime.io.traces import TraceFile
from gpuime.methods.base import Method
from gpuime.volume.files import FileRun
from gpuime.volume.observer import Observer
from gpuime.volume.options import RunOptions


def run_file(
    path: Path,
    models: Sequence[Path],
    target: Path,
    methods: Sequence[Method],
    options: RunOptions,
    observer: Observer,
) -> dict[str, Any]:
    run = FileRun(path, models, target, methods, options, observer)
    record = run()
    if run.running.qc is not None:
        from gpuime.volume.inspection import draw_pair

        written = TraceFile(target, run.hints)
        try:
            draw_pair(run.source, written, run.settings, run.running.qc, predicted=run.running.predict_only)
            observer.say(f"Pictures are in {run.running.qc}")
        except GpuimeError as error:  # the shot domain can process a file that has no CMPs to show
            observer.say(f"Warning: the output is complete, but there are no pictures. {error}")
    return record
