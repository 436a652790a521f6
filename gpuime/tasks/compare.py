"""Run several methods on one file, each in a process of its own, and report on them."""

import multiprocessing
import re
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpuime import backends
from gpuime.apply.observer import Observer
from gpuime.apply.options import RunOptions
from gpuime.apply.sources import require_alike
from gpuime.core.errors import GpuimeError
from gpuime.fit.methods.base import Method
from gpuime.io import inputs
from gpuime.io.guard import Guard
from gpuime.io.targets import beside
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.survey_output import SurveyOutput
from gpuime.qc import page, report
from gpuime.qc.report import Row
from gpuime.tasks.inspection import Inspector, score, selected
from gpuime.tasks.orders import announced
from gpuime.tasks.run import run_file

REPEAT_SECONDS = 20  # a shorter run is mostly loading and compiling, so it is timed again


def peak_memory() -> float | None:
    """This process's, in MB. On Linux, getrusage would count its parent's too."""
    if sys.platform == "win32":
        return None
    if sys.platform == "linux":
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _measured(
    path: Path, target: Path, methods: Sequence[Method], options: RunOptions
) -> tuple[dict[str, Any], float | None]:
    record, memory = run_file(path, [], target, methods, options, Observer()), peak_memory()
    if record["seconds"] < REPEAT_SECONDS:
        record = run_file(path, [], target, methods, (*options[:2], replace(options[2], overwrite=True)), Observer())
    return record, memory


def compare(
    path: Path,
    entries: Mapping[str, Sequence[Method] | GpuimeError],
    folder: Path,
    primaries: Path | None,
    options: RunOptions,
    observer: Observer,
) -> list[Row]:
    """An entry is a chain of methods, or why there is none."""
    settings, hints, running = options
    whole = TraceFile(path, hints)
    traces = running.select.traces(whole) if running.select else None
    source, truth = whole.only(traces), selected(TraceFile(primaries, hints), traces, whole) if primaries else None
    if truth:
        require_alike(source, truth, truth.path)
    backends.select(running.backend)
    announced(observer, loaded := inputs.load(settings))
    inspector = Inspector(source, loaded)
    suffix = "" if source.is_folder else ".su" if source.format.container == "SU" else ".sgy"
    outputs = {name: folder / (name.replace(":", "-then-") + suffix) for name in entries}
    named = [*whole.paths, *(truth.paths if truth else ())]
    index, as_json, as_csv = (folder / name for name in ("index.html", "results.json", "results.csv"))
    with Guard(named, running.overwrite) as guard:
        guard.make_folder(folder)
        guard.claim([index, as_json, as_csv])
        with Guard(named, running.overwrite) as trial:  # each run claims its own, but a refusal should come first
            for output in outputs.values():
                SurveyOutput(output, whole, traces).claim(trial)
                trial.claim([beside(output, ".json")], reports=True)
        rows, records, shown = _run_all(path, entries, outputs, inspector, (source, truth), options, observer)
        guard.write_text(as_json, report.as_json(str(path), rows))
        guard.write_text(as_csv, report.as_csv(rows))
        title = f"Methods compared on {path.name}"
        guard.write_text(index, page.html(title, report.table(rows, records), inspector.axes, shown))
    return rows


def _run_all(
    path: Path,
    entries: Mapping[str, Sequence[Method] | GpuimeError],
    outputs: Mapping[str, Path],
    inspector: Inspector,
    files: tuple[TraceFile, TraceFile | None],
    options: RunOptions,
    observer: Observer,
) -> tuple[list[Row], dict[str, dict[str, Any]], dict[str, page.Shown]]:
    """The rows of the table, and for each entry that ran its record and its pictures."""
    (source, truth), hints = files, options[1]
    rows, records, shown = [], {}, {}
    for name, methods in entries.items():
        try:
            if isinstance(methods, GpuimeError):
                raise methods
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                record, memory = pool.submit(_measured, path, outputs[name], methods, options).result()
        except (GpuimeError, MemoryError, BrokenProcessPool) as error:
            died = "Its process died or ran out of memory. Give a smaller --memory."
            rows.append(Row(name, str(error) if isinstance(error, GpuimeError) else died))
            observer.say(f"{name}: did not run. {rows[-1].problem}")
            continue
        after = TraceFile(outputs[name], hints, names=record.get("files"))
        total = score(source, after, truth)
        figures = (total.attenuation, total.damage, total.energy_removed, total.leakage, record["seconds"], memory)
        rows.append(
            Row(name, None, *figures, record["backend"], outputs[name].name, record["chosen"], record["warnings"])
        )
        for warning in record["warnings"]:
            observer.say(f"Warning: {name}: {warning}")
        records[name], shown[name] = record, inspector.shown_of(after, record)
        known = "" if total.attenuation is None else f"attenuation {total.attenuation:.1f} dB, "
        observer.say(f"{name}: {known}removed {total.energy_removed:.2%}, leakage {total.leakage:.2f}.")
    if truth:
        titles = ("Before", "True primaries", "True multiples")
        shown["The truth"] = page.Shown(dict(zip(titles, inspector.views(truth).values(), strict=True)))
    return rows, records, shown
