"""Transmission correction of traces in memory, or from file to file."""

import csv
import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gpuime import backends
from gpuime.apply.files import named_inputs
from gpuime.apply.observer import Observer
from gpuime.apply.packing import Packed
from gpuime.apply.sources import InMemory, Source
from gpuime.apply.thin import gathered
from gpuime.core.errors import GpuimeError
from gpuime.core.gathers import Gathers, like
from gpuime.core.options import describe
from gpuime.core.settings import Settings
from gpuime.fit.estimates import checks
from gpuime.fit.preparation import prepared
from gpuime.fit.tie_record import recorded
from gpuime.fit.transmission import Transmission
from gpuime.fit.transmission.plan import TransmissionPlan
from gpuime.fit.transmission.reflectors import Reflector
from gpuime.fit.transmission.smooth import SmoothPlan, is_crowded
from gpuime.io import inputs
from gpuime.io.guard import Guard
from gpuime.io.targets import beside
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.survey_output import SurveyOutput
from gpuime.qc import ties
from gpuime.signal.batch import Batch
from gpuime.tasks.orders import announced
from gpuime.version import __version__

FORMAT = 1  # of OUT.json and OUT.csv together
COLUMNS = ("gather", "trace", "slowness", "time", "status", "multiple_time", "coefficient", "absorption")


@dataclass(frozen=True)
class Corrected:
    corrected: Gathers  # the input with its primaries corrected; the multiples are still there
    reflectors: list[Reflector]
    frequencies: np.ndarray  # of their spectra


class _Corrector:
    def __init__(self, source: Source, options: Transmission, settings: Settings) -> None:
        self.backend = backends.host()
        sampler = prepared(source, gathered(source), inputs.load(settings))
        self.pipeline, self.settings, survey = sampler.pipeline, sampler.settings, sampler.sample(self.backend)
        if survey is None:
            raise GpuimeError("No trace is live, so there is nothing to correct. Check the input.")
        smooth = options.form == "smooth" or (options.form is None and options.times is None and is_crowded(survey))
        self.plan: SmoothPlan | TransmissionPlan = (SmoothPlan if smooth else TransmissionPlan)(options, survey)
        self.by_trace = isinstance(self.plan, TransmissionPlan) and not self.plan.grid
        self.plan.doubt(*survey.velocities.doubts, checks.of_the_picks(survey))
        entries = recorded(self.pipeline, self.settings, survey.wells, output=None)
        self.plan.doubt(*ties.warnings(entries))
        self.peak = survey.band.peak
        self.warnings = checks.of_the_geometry(survey.extent, self.pipeline.index.sorting) + self.plan.doubts

    def __iter__(self) -> Iterator[tuple[Packed, np.ndarray, list[Reflector]]]:
        index = self.pipeline.index
        for gather in range(len(index)):
            packed = self.pipeline.pack(np.array([gather]), self.backend, 1)
            geometry = packed.geometry.head(1, len(packed.loaded))
            change, found = self.plan.correct(Batch(self.backend, geometry, packed.loaded, self.plan.tables(geometry)))
            numbers = dict(zip(packed.slots.tolist(), (packed.indices + 1).tolist(), strict=True))
            placed = [
                replace(r, gather=index.name(gather), trace=numbers[r.trace] if self.by_trace else 0)
                for r in found
                if not self.by_trace or r.trace in numbers  # the others are in the halo of a stack's panel
            ]
            yield packed, packed.less(-change * packed.screened.polarity[:1]), placed


def correct_gathers(gathers: Gathers, options: Transmission, settings: Settings) -> Corrected:
    source = InMemory.of(gathers)
    corrector, data, reflectors = _Corrector(source, options, settings), np.empty_like(source.data), []
    for packed, corrected, found in corrector:
        data[packed.indices] = corrected
        reflectors += found
    corrected_gathers = gathers.with_data(like(gathers.data, data.reshape(gathers.data.shape)))
    return Corrected(corrected_gathers, reflectors, corrector.plan.frequencies)


def correct_file(
    source: TraceFile, target: Path, options: Transmission, settings: Settings, overwrite: bool, observer: Observer
) -> Counter[str]:
    """Writes the traces, OUT.csv with a row for each reflector, and OUT.json. Returns the count of each status."""
    output, counts = SurveyOutput(target, source), Counter[str]()
    table, record = beside(output.path, ".csv"), beside(output.path, ".json")
    with Guard(named_inputs(source, [], inputs.paths(settings)), overwrite) as guard, output.whole(guard):
        guard.claim([table])
        guard.claim([record], reports=True)
        corrector = _Corrector(source, options, settings)
        corrector.warnings[:0] = [*source.format.suspect, *output.doubts(), *announced(observer, corrector.settings)]
        observer.found({"warnings": corrector.warnings})
        at_peak = np.abs(corrector.plan.frequencies - corrector.peak).argmin()
        with open(guard.draft(table), "x", encoding="utf-8", newline="") as file:
            rows = csv.writer(file)
            rows.writerow((*COLUMNS, "amplitude_factor", "gain"))
            for done, (packed, corrected, found) in enumerate(corrector, 1):
                output.write(packed.indices, packed.records, corrected, corrector.backend, ~packed.live)
                rows.writerows(_row(reflector, at_peak) for reflector in found)
                counts.update(reflector.status for reflector in found)
                observer.progress("Correcting gathers", done, len(corrector.pipeline.index))
        summary = {"format": FORMAT, "version": __version__, "backend": corrector.backend.name, "counts": counts}
        summary |= {
            "parameters": describe(options) | describe(settings),
            "chosen": corrector.plan.chosen,
            "warnings": corrector.warnings,
        }
        guard.write_text(record, json.dumps(summary, indent=2) + "\n")
    return counts


def _row(reflector: Reflector, frequency: np.intp) -> list[object]:
    values = [getattr(reflector, name) for name in COLUMNS]
    values += [reflector.amplitude_factor[frequency], abs(reflector.operator[frequency])]
    return [f"{value:.5g}".replace("nan", "") if isinstance(value, float) else value for value in values]
