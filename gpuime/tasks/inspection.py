"""Gather what the pictures and scores need from files of any size."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.apply.index import Index
from gpuime.apply.packing import pack
from gpuime.apply.sources import Source, require_alike
from gpuime.apply.thin import gathered
from gpuime.core.settings import Settings
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.preparation import prepared
from gpuime.io.fingerprints import fingerprint
from gpuime.io.guard import Guard
from gpuime.io.targets import beside
from gpuime.io.traces.file import TraceFile
from gpuime.qc import page, panels
from gpuime.qc.metrics import Comparison
from gpuime.qc.views import Axes, Views, views_of
from gpuime.signal.moveout import stacked
from gpuime.signal.spectrum import estimate_band
from gpuime.tasks.mapping import maps_of

SECTION = 240  # the most CMPs in a stack


class Inspector:
    """Shows three gathers of the middle line, the first from its middle, and a stack along that line."""

    def __init__(self, before: Source, settings: Settings) -> None:
        self.before, self.backend, self.index = before, backends.host(), replace(gathered(before), donors=None)
        self.section = section_of(self.index)
        self.survey: Sample | None = prepared(before, self.index, settings).sample(self.backend)
        folds = self.index.folds[self.section]
        full = self.section[folds >= 0.9 * folds.max()]
        self.shown = list(dict.fromkeys(int(full[len(full) * sixths // 6]) for sixths in (3, 1, 5)))
        self.flat = self.survey is None or self.survey.is_flat
        (data,), offsets, self.unit = self._read(self.shown[0], [])
        band = self.survey.band if self.survey else estimate_band(data, before.dt)
        word, name = ("crossline", "Crossline") if self.index.extent.is_3d else ("cdp", "CDP")
        places = self.index.keys[word][self.section]
        if self.index.sorting == "stacked":
            places, name = self.index.traces(self.section) + 1, "Trace"
        others = tuple((self.index.name(gather), self._read(gather, [])[1]) for gather in self.shown[1:])
        self.axes = Axes(band, self.index.name(self.shown[0]), offsets, places, name, self.flat, others)

    def _read(self, gather: int, others: Sequence[Source]) -> tuple[list[np.ndarray], np.ndarray, float]:
        """The gather in each file, over the returned scale."""
        packed = pack(self.before, others, self.index, np.array([gather]), self.backend)
        geometry = packed.geometry
        live = np.sort(packed.slots) if self.index.sorting == "stacked" else geometry.traces["live"][0]  # no halo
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
        pairs: list[Any] = [np.concatenate(stacks, axis=1), *(self._read(gather, [after])[0] for gather in self.shown)]
        first, second = ([pair[file] for pair in pairs] for file in (0, 1))
        if predicted:
            gain = np.float32(np.abs(first[1]).max(initial=0) / (4 * np.abs(second[1]).max(initial=0) + 1e-30))
            versions_of = {"Input": first, "Prediction, rescaled": [each * gain for each in second]}
        else:
            versions_of = {"Before": first, "After": second, "Removed": [before - after for before, after in pairs]}
        return {name: views_of(self.backend, self.axes, *parts) for name, parts in versions_of.items()}

    def shown_of(self, after: Source, record: Mapping[str, Any]) -> page.Shown:
        predicted = record.get("parameters", {}).get("predict_only", False)
        maps = [] if predicted else maps_of(self.before, after, self.index, record)
        return page.Shown(self.views(after, predicted), maps)


def section_of(index: Index, most: int = SECTION) -> np.ndarray:
    """At most so many gathers along the middle line, or three panels of a stack."""
    if index.sorting == "stacked":
        return np.arange(len(index))[max(0, len(index) // 2 - 1) :][:3]
    line = np.flatnonzero(index.places[:, 0] == index.places[len(index) // 2, 0])
    return line[:: -(-len(line) // most)]


def claim_qc(guard: Guard, folder: Path, option: str) -> None:
    guard.make_folder(folder, option)
    guard.claim([folder / name for name in (*(f"{kind}.png" for kind in panels.KINDS), "index.html")], reports=True)


def write_qc(
    before: TraceFile, after: TraceFile, settings: Settings, guard: Guard, folder: Path, record: Mapping[str, Any]
) -> None:
    """The pictures and index.html. `record` is the run's, or as much of one as is known."""
    from gpuime.qc import figures

    inspector = Inspector(before, settings)
    shown = inspector.shown_of(after, record)
    for name, figure in figures.of_versions(inspector.axes, shown.versions):
        figures.save(figure, guard.draft(folder / f"{name}.png"))
    method, removed = record.get("parameters", {}).get("method"), record.get("energy_removed")
    title = f"{before.path.name} to {after.path.name}" + f", by {method}" * bool(method)
    opening = page.findings(record)
    if removed is not None and shown.maps:
        opening += f"<p>Removed {removed:.2%} of the input's energy.</p>"
    guard.write_text(folder / "index.html", page.html(title, opening, inspector.axes, {after.path.name: shown}))
    guard.commit()


def record_of(output: TraceFile, source: TraceFile) -> dict[str, Any]:
    """The run record beside an output, if it tells of that input. Otherwise nothing."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        record = json.loads(beside(output.path, ".json").read_text("utf-8"))
        if record["inputs"][0]["digest"] == fingerprint(source.path)["digest"]:
            return dict(record)
    return {}


def selected(file: TraceFile, traces: np.ndarray | None, whole: TraceFile) -> TraceFile:
    """Those traces of a file that matches the whole input. One that holds only them stays as it is."""
    return file.only(traces) if file.count == whole.count else file


def score(before: TraceFile, after: TraceFile, truth: TraceFile | None = None) -> Comparison:
    files, backend, total = [file for file in (before, after, truth) if file], backends.host(), Comparison()
    for file in files[1:]:
        require_alike(before, file, file.path)
    for block in before.blocks():
        total.add(*(file.decode(file.records(block), backend) for file in files))
    return total
