"""Gather what the pictures and scores need from files of any size."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from gpuime import backends
from gpuime.core.settings import Settings
from gpuime.engine.index import Index, build_index
from gpuime.engine.packing import pack
from gpuime.engine.pipeline import Pipeline
from gpuime.engine.sources import Source, require_alike
from gpuime.io.traces.file import TraceFile
from gpuime.qc.metrics import Score
from gpuime.qc.views import Axes, Views, views_of
from gpuime.signal.moveout import stacked
from gpuime.signal.spectrum import estimate_band
from gpuime.survey.sample import Survey

SECTION = 240  # the most CMPs in a stack


class Inspector:
    """Shows the middle gather of the middle line, and a stack along that line."""

    def __init__(self, before: Source, settings: Settings) -> None:
        self.before, self.backend, self.index = before, backends.host(), build_index(before)
        self.section = _section(self.index)
        self.survey: Survey | None = Pipeline(before, [], self.index, settings).survey(self.backend)
        folds = self.index.folds[self.section]
        full = self.section[folds >= 0.9 * folds.max()]
        self.shown = int(full[len(full) // 2])
        self.flat = settings.nmo_applied or self.survey is None or bool(self.survey.why_no_moveout)
        (data,), offsets, self.unit = self._read(self.shown, [])
        band = self.survey.band if self.survey else estimate_band(data, before.dt)
        word, name = ("crossline", "Crossline") if self.index.extent.is_3d else ("cdp", "CDP")
        places = self.index.keys[word][self.section]
        if self.index.sorting == "stacked":
            places, name = self.index.traces(self.section) + 1, "Trace"
        self.axes = Axes(band, self.index.name(self.shown), offsets, places, name, self.flat)

    def _read(self, gather: int, others: Sequence[Source]) -> tuple[list[np.ndarray], np.ndarray, float]:
        """The gather in each file, over the returned scale."""
        packed = pack(self.before, others, self.index, np.array([gather]), self.backend)
        geometry, live = packed.geometry, packed.geometry.traces["live"][0] | (self.index.sorting == "stacked")
        versions = [packed.loaded[0, live]]
        if packed.companions is not None:
            ratios = (geometry.companion_scales[0] / geometry.scales[0]).clip(1e-12, 1e12).astype(np.float32)
            versions += list(packed.companions[0][:, live] * ratios[:, None, None])
        return versions, geometry.traces["offsets"][0, live], float(geometry.scales[0])

    def views(self, after: Source, predicted: bool = False) -> dict[str, Views]:
        """Input, output and difference; or input and prediction, at the same strength."""
        require_alike(self.before, after, getattr(after, "path", "The output"))
        stacks = []
        for gather in self.section:
            versions, offsets, scale = self._read(gather, [after])
            if self.index.sorting != "stacked":
                slowness = np.zeros(self.axes.band.samples, np.float32)
                if self.survey and not self.flat:
                    slowness = self.survey.moveout.slowness(self.index.keys[[gather]])[0]
                versions = [stacked(self.backend, traces, offsets, slowness)[None] for traces in versions]
            stacks.append(np.array(versions, float) * (scale / self.unit))
        first, second = zip(self._read(self.shown, [after])[0], np.concatenate(stacks, axis=1), strict=True)
        if predicted:
            gain = np.float32(np.abs(first[0]).max(initial=0) / (4 * np.abs(second[0]).max(initial=0) + 1e-30))
            pairs = {"Input": first, "Prediction, rescaled": (second[0] * gain, second[1] * gain)}
        else:
            pairs = {"Before": first, "After": second, "Removed": (first[0] - second[0], first[1] - second[1])}
        return {name: views_of(self.backend, self.axes, *pair) for name, pair in pairs.items()}


def _section(index: Index) -> np.ndarray:
    if index.sorting == "stacked":
        return np.arange(len(index))[max(0, len(index) // 2 - 1) :][:3]
    line = np.flatnonzero(index.places[:, 0] == index.places[len(index) // 2, 0])
    return line[:: -(-len(line) // SECTION)]


def draw_pair(before: Source, after: Source, settings: Settings, folder: Path, predicted: bool = False) -> None:
    from gpuime.qc import figures

    inspector = Inspector(before, settings)
    versions: Mapping[str, Views] = inspector.views(after, predicted)
    figures.save(folder, inspector.axes, versions)


def score(before: TraceFile, after: TraceFile, truth: TraceFile | None = None) -> Score:
    files, backend, total = [file for file in (before, after, truth) if file], backends.host(), Score()
    for file in files[1:]:
        require_alike(before, file, file.path)
    for block in before.blocks():
        total.add(*(file.decode(file.records(block), backend) for file in files))
    return total
