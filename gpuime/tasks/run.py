"""A whole run: the files, then the pictures."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpuime.core.errors import GpuimeError, require
from gpuime.engine.files import FileRun
from gpuime.engine.observer import Observer
from gpuime.engine.options import RunOptions
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.output import check_targets
from gpuime.io.traces.pipes import PIPE
from gpuime.methods.auto import Auto
from gpuime.methods.base import Method
from gpuime.tasks.auto import settle
from gpuime.tasks.piped import run_piped


def run_file(
    path: Path,
    models: Sequence[Path],
    target: Path,
    methods: Sequence[Method],
    options: RunOptions,
    observer: Observer,
) -> dict[str, Any]:
    settings, hints, running = options
    if PIPE in (path, target):
        require(not models, "subtract reads its files trace for trace, so it takes no pipe. Save the traces first.")
        return run_piped(path, target, methods, options, observer)
    began, source = time.perf_counter(), TraceFile(path, hints)
    if isinstance(methods[0], Auto):  # before it spends a minute on choosing
        check_targets([target], [path], running.overwrite or running.resume)
    choice = settle(source, methods, settings, running.predict_only, observer)
    chosen = choice.record((path, target), (hints, running))
    run = FileRun(source, models, target, choice.methods, (choice.settings, hints, running), observer, chosen)
    record = run(began)
    if running.qc is not None:
        from gpuime.tasks.inspection import write_qc

        observer.doing("Drawing")
        try:
            write_qc(source.only(run.traces), TraceFile(target, hints), run.settings, running.qc, record)
            observer.say(f"Pictures are in {running.qc}. Open {running.qc / 'index.html'}")
        except GpuimeError as error:  # the shot domain can process a file that has no CMPs to show
            observer.say(f"Warning: the output is complete, but there are no pictures. {error}")
    return record
