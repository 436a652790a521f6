"""Tie wells to a survey that is left as it is."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.apply.files import named_inputs
from gpuime.apply.observer import Observer
from gpuime.apply.record import as_json
from gpuime.apply.sources import Source
from gpuime.apply.thin import gathered
from gpuime.core.errors import GpuimeError, require
from gpuime.core.options import several
from gpuime.core.settings import Settings
from gpuime.fit.preparation import prepared
from gpuime.fit.tie_record import recorded
from gpuime.io import inputs
from gpuime.io.guard import Guard
from gpuime.io.traces.file import TraceFile
from gpuime.qc import figures, ties
from gpuime.signal.rate import FINE_CYCLES
from gpuime.tasks.orders import announced
from gpuime.version import __version__

FORMAT = 1  # of tie.json
ENDINGS = (".png", "-wavelet.txt", "-times.txt")  # of each well's files


def tie_wells(source: Source, settings: Settings, observer: Observer) -> tuple[list[dict[str, Any]], list[str]]:
    """An entry for each well, as in the run record, and the warnings."""
    require(several(settings.well), "Give a log with --well, and its place with --well-at.")
    settings = inputs.load(settings)
    doubts = announced(observer, settings)
    index = gathered(source, lambda done, total: observer.progress("Indexing traces", done, total))
    observer.doing("Tying")
    sampler = prepared(source, index, settings, cycles=FINE_CYCLES)
    survey = sampler.sample(backends.host())
    if survey is None:
        raise GpuimeError("No trace is live, so there is nothing to tie to. Check the input.")
    entries = recorded(sampler.pipeline, settings, survey.wells, output=None)
    return entries, [*doubts, *survey.velocities.doubts, *ties.warnings(entries)]


def write_ties(source: TraceFile, settings: Settings, folder: Path, overwrite: bool, observer: Observer) -> list[Path]:
    """Returns the files. A well that ties gets a table for --wavelet, and one for --checkshots."""
    stems, summary = list(_stems(settings)), folder / "tie.json"
    targets = [folder / (stem + ending) for stem in stems for ending in ENDINGS]
    with Guard(named_inputs(source, [], inputs.paths(settings)), overwrite) as guard:
        guard.make_folder(folder)
        guard.claim([summary, *targets])
        entries, warnings = tie_wells(source, settings, observer)
        observer.found({"wells": entries, "warnings": (warnings := [*source.format.suspect, *warnings])})
        for target in targets:  # unless it is written below
            guard.remove(target)
        for stem, entry in zip(stems, entries, strict=True):
            picture, wavelet, times = (folder / (stem + ending) for ending in ENDINGS)
            if "curves" in entry:
                figures.save(ties.picture(entry), guard.draft(picture))
            if entry["accepted"]:
                amplitudes = entry["curves"]["wavelet"]
                lags = (np.arange(len(amplitudes)) - len(amplitudes) // 2) * entry["curves"]["dt"]
                guard.write_text(wavelet, _table("time (s),amplitude", lags, amplitudes))
                guard.write_text(times, _table("MD (m),TWT (s)", entry["depths"], entry["times"]))
        whole = {"format": FORMAT, "version": __version__, "input": str(source.path), "wells": entries}
        guard.write_text(summary, as_json(whole | {"warnings": warnings}))
    return [target for target in (*targets, summary) if target.exists()]


def _stems(settings: Settings) -> Iterator[str]:
    """Logs of one name, from several folders, are numbered."""
    names = [Path(log).stem for log in several(settings.well)]
    for number, name in enumerate(names, 1):
        yield f"{name}-{number}" if names.count(name) > 1 else name


def _table(header: str, first: Any, second: Any) -> str:
    return "".join([f"{header}\n", *(f"{a:.7g},{b:.7g}\n" for a, b in zip(first, second, strict=True))])
