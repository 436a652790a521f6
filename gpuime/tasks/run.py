"""A whole run: the files, then the pictures."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpuime.core.errors import GpuimeError
from gpuime.engine.files import FileRun
from gpuime.engine.observer import Observer
from gpuime.engine.options import RunOptions
from gpuime.io.traces.file import TraceFile
from gpuime.methods.base import Method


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
        from gpuime.tasks.inspection import draw_pair

        written = TraceFile(target, run.hints)
        try:
            draw_pair(run.source, written, run.settings, run.running.qc, predicted=run.running.predict_only)
            observer.say(f"Pictures are in {run.running.qc}")
        except GpuimeError as error:  # the shot domain can process a file that has no CMPs to show
            observer.say(f"Warning: the output is complete, but there are no pictures. {error}")
    return record
