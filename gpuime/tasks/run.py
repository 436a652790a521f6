"""A whole run: the files, then the pictures."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gpuime.core.errors import GpuimeError, require
from gpuime.engine.files import FileRun
from gpuime.engine.observer import Observer
from gpuime.engine.options import RunOptions
from gpuime.io.targets import beside, cause, check_own
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.pipes import PIPE
from gpuime.io.traces.survey_output import SurveyOutput
from gpuime.methods.auto import Auto
from gpuime.methods.base import Method
from gpuime.tasks.auto import settle
from gpuime.tasks.inspection import check_qc, write_qc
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
    if running.qc is not None:
        check_qc(running.qc, "--qc", running.overwrite)
    observer.doing("Opening")
    began, source = time.perf_counter(), TraceFile(path, hints)
    if isinstance(methods[0], Auto):  # before it spends a minute on choosing
        (output := SurveyOutput(target, source)).check(source.paths, running.overwrite or running.resume)
        check_own([beside(output.path, ".json")], source.paths, running.overwrite)
    choice = settle(source, methods, settings, running.predict_only, observer)
    chosen = choice.record((path, target), (hints, running))
    run = FileRun(source, models, target, choice.methods, (choice.settings, hints, running), observer, chosen)
    record = run(began)
    if running.qc is not None:
        observer.doing("Drawing")
        try:
            after = TraceFile(target, hints, names=record.get("files"))
            write_qc(source.only(run.traces), after, run.settings, running.qc, record)
            observer.found({"page": running.qc / "index.html"})
        except GpuimeError as error:  # the shot domain can process a file that has no CMPs to show
            observer.found({"warnings": [f"the output is complete, but there are no pictures. {error}"]})
        except OSError as error:
            raise GpuimeError(
                f"The output is complete, but the pictures cannot be written: {cause(error)}. gpuime qc draws them."
            ) from None
    return record
