"""Chains with a shot-domain stage. Such a stage needs the whole survey, so each runs to the end before the next.

What passes between stages is kept in memory if it is small, and else in nameless files beside the output.
"""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft

from gpuime import backends
from gpuime.backends import Backend
from gpuime.core.errors import require
from gpuime.core.settings import Settings
from gpuime.engine.index import Index, build_index
from gpuime.engine.job import Job, Rows
from gpuime.engine.observer import Observer
from gpuime.engine.packing import spans
from gpuime.engine.pipeline import Pipeline
from gpuime.engine.sources import InMemory, Source
from gpuime.io.traces.depths import write_depths
from gpuime.methods.base import Method
from gpuime.methods.given import Given, Verbatim
from gpuime.signal.nearest import offsets_of
from gpuime.survey.shots import SIDES, Prediction, Shots, station_numbers

SCRATCH_SHARE = 0.05  # of the memory: a larger copy of the survey goes to disk
_PIECE = 2048


def usable_memory() -> int:
    """Two thirds of the machine's."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") * 2 // 3
    except (AttributeError, ValueError):
        return 4 << 30


@dataclass
class Stages:
    source: Source
    companions: Sequence[Source]
    settings: Settings
    backend: Backend
    observer: Observer
    memory: int
    folder: Path | None

    def __post_init__(self) -> None:
        settings, self.chosen = self.settings, dict[str, dict[str, Any]]()
        self.verdicts, self.warnings = dict[str, dict[str, Any]](), list[str]()
        require(not settings.nmo_applied, "--domain shot needs raw gathers. Undo the NMO, and drop --nmo-applied.")
        self.table = table = np.concatenate(list(self.source.tables()))
        pairs = np.stack([table[side] for side in SIDES], axis=1)
        require(
            not table["live"].any() or offsets_of(pairs[table["live"]]).any(),
            "--domain shot needs source and receiver coordinates, but the headers have none. If they are elsewhere, "
            "give --headers sx=BYTE,sy=BYTE,gx=BYTE,gy=BYTE.",
        )
        self._shifts = np.rint(table["delay"] / self.source.dt).astype(int) * table["live"]
        self._stations = _stations(pairs)
        self.by_station = self._station_index(table)
        self._samples = self.by_station.extent.samples
        table["delay"] = 0
        if not any(np.ptp(table[name]) for name in ("cdp", "inline", "crossline")):
            table["cdp"] = station_numbers(pairs.mean(axis=1), offsets_of(pairs).max() / 50 + 1) + 1

    def pipeline(self, methods: Sequence[Method], predict_only: bool) -> Pipeline:
        """One that only has to take the multiples, all found by then, from the source."""
        data, scale = self._from_time_zero(self.source)
        self.table["live"] &= np.concatenate([data[part].any(axis=1) for part in self._pieces()])
        self._others = [self._source(self._from_time_zero(other)[0]) for other in self.companions]
        total = self._scratch(self.source.samples)
        with scipy.fft.set_workers(backends.host().lanes):
            for number, method in enumerate(methods if self.table["live"].any() else (), 1):
                self._number, self._earlier = number, set(self.chosen)
                removed = self._stage(data, method, predict_only)
                for part in self._pieces():
                    data[part] -= removed[part]
                    total[part] += _shifted(removed[part], -self._shifts[part], total.shape[1]) * scale
        final = Pipeline(self.source, [self._source(total)], self.by_station, self.settings, predict_only)
        final.prepare([Verbatim()], self.backend)
        final.chosen, final.verdicts, final.warnings = self.chosen, self.verdicts, list(dict.fromkeys(self.warnings))
        return final

    def _stage(self, data: np.ndarray, method: Method, predict_only: bool) -> np.ndarray:
        if not method._by_shot:
            return self._per_cmp(data, method, predict_only)
        found = [
            self._per_shot(data, part) if part._by_shot else Prediction([self._per_cmp(data, part, True)])
            for part in method._parts
        ]
        models = [self._source(model) for each in found for model in each.models]
        index = self._station_index(self.table)
        matching = Pipeline(self._source(data), models, index, replace(self.settings, supergather=1), predict_only)
        matching.prepare([Given(nature=found[0].nature if len(found) == 1 else None)], self.backend)
        self._note(method, matching.chosen[Given.name] if len(found) == 1 else {}, matching)
        return self._run(matching)

    def _per_cmp(self, data: np.ndarray, method: Method, predict_only: bool) -> np.ndarray:
        source = self._source(data)
        pipeline = Pipeline(source, self._others, build_index(source), self.settings, predict_only)
        pipeline.prepare([method], self.backend)
        self._note(method, pipeline.chosen[method.label], pipeline)
        return self._run(pipeline)

    def _per_shot(self, data: np.ndarray, method: Method) -> Prediction:
        source, observer = self._source(data), self.observer
        survey = Pipeline(source, [], build_index(source), self.settings).survey(backends.host(self.backend))
        assert survey is not None
        require(not survey.why_no_moveout, f"--domain shot needs prestack gathers, but {survey.why_no_moveout}.")
        shots = Shots(
            survey, self.backend, data, self.table, self.memory, self._scratch, observer.say, observer.progress
        )
        with np.errstate(under="ignore"):
            prediction = method._predict_shots(shots)
        self._note(method, survey.chosen | prediction.chosen)
        self.warnings += survey.warnings
        if prediction.image is not None and (path := getattr(method, "write_image", None)):
            write_depths(path, prediction.image)
        return prediction

    def _note(self, method: Method, chosen: dict[str, Any], pipeline: Pipeline | None = None) -> None:
        label = method.label + f" {self._number}" * (method.label in self._earlier)
        if chosen:
            self.chosen[label] = self.chosen.get(label, {}) | chosen
        if pipeline:
            self.verdicts |= dict.fromkeys([label] * len(pipeline.verdicts), *pipeline.verdicts.values())
            self.warnings += pipeline.warnings

    def _run(self, pipeline: Pipeline) -> np.ndarray:
        job, done = Job(pipeline, None, removed := Rows(self._scratch())), 0
        job.fit(self.backend, None)
        for finished in job.on_threads(self.backend, job.spans()):
            done += finished.outcome.gathers
            self.observer.progress("Subtracting from gathers", done, len(pipeline.index))
        return removed.data

    def _station_index(self, table: np.ndarray) -> Index:
        keyed = table.copy()
        keyed["cdp"], keyed["inline"], keyed["crossline"] = self._stations + 1, 0, 0
        samples = np.broadcast_to(np.float32(0), (len(table), getattr(self, "_samples", self.source.samples)))
        return replace(build_index(InMemory(samples, keyed, self.source.dt)), sorting="by shot")

    def _source(self, data: np.ndarray) -> InMemory:
        return InMemory(data, self.table, self.source.dt)

    def _pieces(self) -> list[slice]:
        return [slice(first, first + _PIECE) for first in range(0, self.source.count, _PIECE)]

    def _scratch(self, samples: int | None = None) -> np.ndarray:
        shape = (self.source.count, samples or self._samples)
        if self.folder is None or 4 * shape[0] * shape[1] < SCRATCH_SHARE * self.memory:
            return np.zeros(shape, np.float32)
        with tempfile.TemporaryFile(dir=self.folder) as file:
            for part in self._pieces():  # a full disk fails here with an error, and not later with a signal
                file.write(bytes(4 * shape[1] * len(self._shifts[part])))
            file.flush()
            return np.asarray(np.memmap(file, np.float32, "r+", shape=shape))

    def _from_time_zero(self, source: Source) -> tuple[np.ndarray, np.float32]:
        """The usable traces, over the returned power of two."""
        data, peak = self._scratch(), 0.0
        for part in self._pieces():
            samples = source.read(np.arange(*part.indices(source.count)), backends.host(self.backend))[0]
            samples[~(self.table["live"][part] & np.isfinite(samples).all(axis=1))] = 0
            data[part], peak = _shifted(samples, self._shifts[part], data.shape[1]), max(peak, np.abs(samples).max())
        scale = np.ldexp(np.float32(1), np.clip(np.frexp(peak)[1], -126, 127))
        for part in self._pieces():
            data[part] /= scale
        return data, scale


def _stations(pairs: np.ndarray) -> np.ndarray:
    """Shots, unless receiver gathers are far better filled, as from sea-floor nodes."""
    shots, receivers = station_numbers(pairs[:, 0]), station_numbers(pairs[:, 1])
    return receivers if shots.max() > 2 * receivers.max() + 1 else shots


def _shifted(traces: np.ndarray, shifts: np.ndarray, samples: int) -> np.ndarray:
    out = np.zeros((len(traces), samples), np.float32)
    for chosen, recorded, padded in spans(shifts, traces.shape[1], samples):
        out[chosen, padded] = traces[chosen, recorded]
    return out
