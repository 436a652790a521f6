"""Methods, recipes, their variants and the results of other programs on one file, and a report on them."""

import multiprocessing
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gpuime import backends
from gpuime.apply.observer import Observer
from gpuime.apply.options import Running, RunOptions
from gpuime.apply.sources import require_alike
from gpuime.core.errors import GpuimeError
from gpuime.fit.methods.base import Method
from gpuime.fit.request import Request
from gpuime.io import inputs
from gpuime.io.guard import Guard
from gpuime.io.targets import beside
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.survey_output import SurveyOutput
from gpuime.qc import page, report
from gpuime.qc.report import Row
from gpuime.recipe.recipe import Recipe
from gpuime.tasks.inspection import Inspector, record_of, score, selected
from gpuime.tasks.orders import Applying, announced, hints_for
from gpuime.tasks.run import apply_file, run_file
from gpuime.tasks.varying import Variants, recipe_beside

REPEAT_SECONDS = 20  # a shorter run is mostly loading and compiling, so it is timed again


def peak_memory() -> float | None:
    """This process's, in MB. On Linux, getrusage would count its parent's too."""
    if sys.platform == "win32":
        return None
    if sys.platform == "linux":
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


@dataclass(frozen=True)
class Entry:
    """What makes one row of the table, or with `variants` one for each."""

    methods: Sequence[Method] = ()
    recipe: Path | None = None
    output: Path | None = None  # that another program has written
    variants: Mapping[str, Request] = field(default_factory=dict)  # by the names of their rows
    problem: GpuimeError | None = None  # why it cannot run


def _measured(path: Path, target: Path, entry: Entry, options: RunOptions) -> tuple[dict[str, Any], float | None]:
    """In a process of its own: the run record, and the peak memory."""
    settings, hints, running = options

    def run(running: Running) -> dict[str, Any]:
        if entry.recipe:
            return apply_file(entry.recipe, path, target, Applying(), hints, running, Observer())
        return run_file(path, [], target, entry.methods, (settings, hints, running), Observer())

    record, memory = run(running), peak_memory()
    return run(replace(running, overwrite=True)) if record["seconds"] < REPEAT_SECONDS else record, memory


def compare(
    path: Path,
    entries: Mapping[str, Entry],
    folder: Path,
    primaries: Path | None,
    options: RunOptions,
    observer: Observer,
) -> list[Row]:
    """Writes the outputs, the page and the tables into `folder`. Returns the rows of the table."""
    comparison = _Comparison(path, entries, folder, primaries, options, observer)
    index, as_json, as_csv = (folder / name for name in ("index.html", "results.json", "results.csv"))
    with Guard(comparison.inputs, options[2].overwrite) as guard:
        guard.make_folder(folder)
        guard.claim([index, as_json, as_csv])
        comparison.require_free_names()
        for name, entry in entries.items():
            comparison.run(name, entry)
        rows, inspector = comparison.rows, comparison.inspector
        if comparison.truth:
            titles = ("Before", "True primaries", "True multiples")
            versions = dict(zip(titles, inspector.views(comparison.truth).values(), strict=True))
            comparison.shown["The truth"] = page.Shown(versions)
        guard.write_text(as_json, report.as_json(str(path), rows))
        guard.write_text(as_csv, report.as_csv(rows))
        opening, ending = report.table(rows, observer.command), report.details(comparison.records)
        guard.write_text(
            index, page.html(f"Compared on {path.name}", opening, inspector.axes, comparison.shown, ending)
        )
    return rows


class _Comparison:
    """It gathers the rows of the table, and for each entry that has run its record and its pictures."""

    def __init__(
        self,
        path: Path,
        entries: Mapping[str, Entry],
        folder: Path,
        primaries: Path | None,
        options: RunOptions,
        observer: Observer,
    ) -> None:
        settings, hints, self.running = options
        recipes = [Recipe.read(entry.recipe) for entry in entries.values() if entry.recipe]
        self.hints = hints_for(recipes[0], hints, observer) if recipes else hints
        self.path, self.entries, self.observer = path, entries, observer
        self.options, self.whole = (settings, self.hints, self.running), TraceFile(path, self.hints)
        self.traces = self.whole.selected(self.running.select)
        self.source, self.truth = self.whole.only(self.traces), self._opened(primaries) if primaries else None
        self.others = {name: self._opened(entry.output) for name, entry in entries.items() if entry.output}
        backends.select(self.running.backend)
        announced(observer, loaded := inputs.load(settings))
        self.inspector = Inspector(self.source, loaded, recipes[0] if recipes else None)

        suffix = self.whole.output_suffix
        names = [name for own, entry in entries.items() if not entry.output for name in entry.variants or [own]]
        self.outputs = {
            name: folder / (re.sub(r"[^\w.+=,-]", "_", name.replace(":", "-then-")) + suffix) for name in names
        }
        files = (self.whole, *filter(None, [self.truth]), *self.others.values())
        self.inputs = [each for file in files for each in file.paths]
        self.inputs += [entry.recipe for entry in entries.values() if entry.recipe]
        self.rows, self.records, self.shown = list[Row](), dict[str, Mapping[str, Any]](), dict[str, page.Shown]()

    def _opened(self, path: Path) -> TraceFile:
        """A file that has the traces of the input, or only the selected ones."""
        file = selected(TraceFile(path, self.hints), self.traces, self.whole)
        require_alike(self.whole.only(self.traces), file, path)
        return file

    def require_free_names(self) -> None:
        """Each run claims its own, but a refusal should come before any work."""
        variants = [name for entry in self.entries.values() for name in entry.variants]
        with Guard(self.inputs, self.running.overwrite) as trial:
            for name, output in self.outputs.items():
                SurveyOutput(output, self.whole, self.traces).claim(trial)
                trial.claim([recipe_beside(output)] * (name in variants))
                trial.claim([beside(output, ".json")], reports=True)

    def run(self, name: str, entry: Entry) -> None:
        """Adds its rows."""
        if entry.output:
            self._add(name, self.others[name], record_of(self.others[name], self.whole), None)
        elif entry.variants:
            base = Recipe.read(entry.recipe) if entry.recipe else None
            with closing(Variants(self.whole, self.traces, self.running, base)) as variants:
                for own, request in entry.variants.items():
                    with self._trying(own):
                        self._add_own(own, variants.run(request, self.outputs[own]), None)
        else:
            with self._trying(name):
                if entry.problem:
                    raise entry.problem
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    self._add_own(
                        name, *pool.submit(_measured, self.path, self.outputs[name], entry, self.options).result()
                    )

    @contextmanager
    def _trying(self, name: str) -> Iterator[None]:
        """One that cannot run gets a row that says why."""
        self.observer.doing(f"Running {name}")
        try:
            yield
        except (GpuimeError, MemoryError, BrokenProcessPool) as error:
            died = "Its process died or ran out of memory. Give a smaller --memory."
            self.rows.append(Row(name, str(error) if isinstance(error, GpuimeError) else died))
            self.observer.say(f"{name}: did not run. {self.rows[-1].problem}")

    def _add_own(self, name: str, record: Mapping[str, Any], memory: float | None) -> None:
        self._add(name, TraceFile(self.outputs[name], self.hints, names=record.get("files")), record, memory)

    def _add(self, name: str, after: TraceFile, record: Mapping[str, Any], memory: float | None) -> None:
        total, warnings = score(self.source, after, self.truth), record.get("warnings", [])
        figures = (total.attenuation, total.damage, total.energy_removed, total.leakage, record.get("seconds"), memory)
        output = after.path.name if name in self.outputs else str(after.path)
        self.rows.append(Row(name, None, *figures, record.get("backend"), output, record.get("chosen", {}), warnings))
        for warning in warnings:
            self.observer.say(f"Warning: {name}: {warning}")
        self.records |= {name: record} if record else {}
        self.shown[name] = self.inspector.shown_of(after, record)
        known = "" if total.attenuation is None else f"attenuation {total.attenuation:.1f} dB, "
        removed = f"removed {100 * total.energy_removed**0.5:.3g}% of the RMS amplitude"
        self.observer.say(f"{name}: {known}{removed}, leakage {total.leakage:.2f}.")
