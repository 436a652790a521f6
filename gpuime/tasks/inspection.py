"""Gather what the pictures and scores need from files of any size."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.apply.building import Builder
from gpuime.apply.index import Index
from gpuime.apply.packing import pack
from gpuime.apply.sources import Source, require_alike
from gpuime.apply.thin import gathered
from gpuime.core.picks import Velocity
from gpuime.core.settings import Settings
from gpuime.fit.preparation import prepared
from gpuime.io.fingerprints import fingerprint
from gpuime.io.guard import Guard
from gpuime.io.targets import beside
from gpuime.io.traces.file import TraceFile
from gpuime.qc import marks, page, panels
from gpuime.qc.angles import Angles
from gpuime.qc.metrics import Comparison, removed_in_words
from gpuime.qc.views import STACK, Axes, Marks, Views, views_of
from gpuime.recipe.files import from_plain
from gpuime.recipe.recipe import Recipe
from gpuime.signal.batch import single
from gpuime.signal.moveout import corrected
from gpuime.signal.spectrum import band_above_swell, estimate_band
from gpuime.tasks.mapping import maps_of, write_table

SECTION = 240  # the most CMPs in a stack
TABLE = "gathers.csv"


def recipe_of(record: Mapping[str, Any]) -> Recipe | None:
    """Records up to 0.3.0 have none."""
    return from_plain(Recipe, record["recipe"], "The run record") if "recipe" in record else None


class Inspector:
    """Shows three gathers of the middle line, the first from its middle, and stacks along that line."""

    def __init__(self, before: Source, settings: Settings, recipe: Recipe | None = None) -> None:
        """NMO is by the velocities of the settings, or else of the recipe, or else by automatic picks."""
        self.before, self.backend, self.index = before, backends.host(), replace(gathered(before), donors=None)
        self.section, self.is_stack = section_of(self.index), self.index.sorting == "stacked"
        self.velocity = self._velocity(settings, recipe)
        folds = self.index.folds[self.section]
        full = self.section[folds >= 0.9 * folds.max()]
        self.shown = list(dict.fromkeys(int(full[len(full) * sixths // 6]) for sixths in (3, 1, 5)))
        (data,), _, self.unit = self._read(self.shown[0], [])
        band = (band_above_swell if data.any() else estimate_band)(data, before.dt)
        self._tables = {gather: self._read(gather, [])[1] for gather in self.shown}
        word, name = ("crossline", "Crossline") if self.index.extent.is_3d else ("cdp", "CDP")
        self._keys = self.index.keys[self.section]
        places = self._keys[word]
        if self.is_stack:
            self._keys = np.concatenate([self._read(gather, [])[1] for gather in self.section])
            places, name = self.index.traces(self.section) + 1, "Trace"
        gathers = tuple((self.index.name(gather), table["offsets"]) for gather, table in self._tables.items())
        self.axes = Axes(band, gathers, places, name, self.velocity is None)

    def _velocity(self, settings: Settings, recipe: Recipe | None) -> Velocity | None:
        """None for gathers that are flat."""
        if recipe and recipe.preparation and recipe.stages and settings.velocity is None and not settings.nmo_applied:
            survey: Any = Builder(recipe.preparation, self.index, self.backend).survey(recipe.stages[-1])
        else:
            survey = prepared(self.before, self.index, settings).sample(self.backend)
        return None if survey is None or survey.is_flat else survey.velocity

    def _slowness(self, gather: int) -> np.ndarray:
        """1 / v^2 against time, in (s/m)^2."""
        times = self.axes.band.times
        return self.velocity.squared_slowness(self.index.keys[[gather]], times)[0] if self.velocity else 0 * times

    def _read(self, gather: int, others: Sequence[Source]) -> tuple[list[np.ndarray], np.ndarray, float]:
        """The gather in each file, its TRACE records, and the scale by which its samples are divided."""
        packed = pack(self.before, others, self.index, np.array([gather]), self.backend)
        geometry = packed.geometry
        live = np.sort(packed.slots) if self.is_stack else geometry.traces["live"][0]  # no halo
        versions = [packed.loaded[0, live]]
        if packed.companions is not None:
            ratios = (geometry.companion_scales[0] / geometry.scales[0]).clip(1e-12, 1e12).astype(np.float32)
            versions += list(packed.companions[0][:, live] * ratios[:, None, None])
        return versions, geometry.traces[0, live], float(geometry.scales[0])

    def _parts(self, gather: int, after: Source) -> dict[str, np.ndarray]:
        """The gather raw and flattened, and its share of each section. Each is (before and after, traces, samples)."""
        versions, table, scale = self._read(gather, [after])
        raw = np.array(versions) * np.float32(scale / self.unit)
        if self.is_stack:
            return {"raw": raw, "flat": raw, STACK: raw}
        slowness, flat, weights = single(self._slowness(gather) / self.before.dt**2), raw, single(raw[0] != 0)
        if self.velocity and len(table):
            (first, weights), (second, _) = (corrected(self.backend, each, table["offsets"], slowness) for each in raw)
            flat, weights = np.array([first, second]), weights * (first != 0)
        parts = {"raw": raw, "flat": flat, STACK: flat.sum(axis=1, keepdims=True) / np.maximum(weights.sum(axis=0), 1)}
        if not self.index.extent.stacked:
            fits = list(map(Angles(table["offsets"], slowness, weights), flat / np.maximum(weights, 1e-6)))
            parts |= {name: np.array([each[name] for each in fits])[:, None] for name in fits[0]}
        return parts

    def views(self, after: Source, predicted: bool = False) -> dict[str, Views]:
        """Input, output and difference; or input and prediction, at the same strength."""
        require_alike(self.before, after, getattr(after, "path", "The output"))
        gathers, columns = dict[int, tuple[np.ndarray, np.ndarray]](), []
        for gather in self.section.tolist():
            parts = self._parts(gather, after)
            pair = parts.pop("raw"), parts.pop("flat")
            gathers |= {gather: pair} if gather in self.shown else {}
            columns.append(parts)
        sections = {name: np.concatenate([each[name] for each in columns], axis=1) for name in columns[0]}
        raw = gathers[self.shown[0]][0]
        mixes = {"Before": (1.0, 0.0), "After": (0.0, 1.0), "Removed": (1.0, -1.0)}
        if predicted:
            gain = np.abs(raw[0]).max(initial=0) / (4 * np.abs(raw[1]).max(initial=0) + 1e-30)
            mixes = {"Input": (1.0, 0.0), "Prediction, rescaled": (0.0, float(gain))}

        def mixed(shares: tuple[float, float]) -> Views:
            def of(pair: np.ndarray) -> np.ndarray:
                return single(shares[0] * pair[0] + shares[1] * pair[1])

            flattened = tuple(of(gathers[gather][1]) for gather in self.shown)
            return views_of(self.backend, self.axes, of(raw), flattened, {n: of(each) for n, each in sections.items()})

        return {name: mixed(shares) for name, shares in mixes.items()}

    def marks(self, recipe: Recipe | None) -> Marks:
        """The recipe's estimates, where the pictures are."""
        times = self.axes.band.times

        def on(gather: int, flattened: bool) -> marks.Lines:
            table = self._tables[gather]
            if self.is_stack:
                return marks.horizons(recipe, table)
            apexes = marks.horizons(recipe, self.index.keys[[gather]])
            return marks.on_a_gather(apexes, table["offsets"], times, self._slowness(gather), flattened)

        velocities = self._slowness(self.shown[0]) ** -0.5 if self.velocity else None
        flattened = tuple(on(gather, True) for gather in self.shown)
        return Marks(on(self.shown[0], False), flattened, marks.horizons(recipe, self._keys), velocities)

    def shown_of(self, after: Source, record: Mapping[str, Any]) -> page.Shown:
        """All that a page shows of one result."""
        predicted = record.get("parameters", {}).get("predict_only", False)
        maps = [] if predicted else maps_of(self.before, after, self.index, record)
        return page.Shown(self.views(after, predicted), maps, self.marks(recipe_of(record)))


def section_of(index: Index, most: int = SECTION) -> np.ndarray:
    """At most so many gathers along the middle line, or three panels of a stack."""
    if index.sorting == "stacked":
        return np.arange(len(index))[max(0, len(index) // 2 - 1) :][:3]
    line = np.flatnonzero(index.places[:, 0] == index.places[len(index) // 2, 0])
    return line[:: -(-len(line) // most)]


def claim_qc(guard: Guard, folder: Path, option: str) -> None:
    guard.make_folder(folder, option)
    names = (*(f"{kind}.png" for kind in panels.KINDS), "index.html", TABLE)
    guard.claim([folder / name for name in names], reports=True)


def write_qc(
    before: TraceFile, after: TraceFile, settings: Settings, guard: Guard, folder: Path, record: Mapping[str, Any]
) -> None:
    """The pictures, the table and index.html. `record` is the run's, or as much of one as is known."""
    from gpuime.qc import figures

    inspector = Inspector(before, settings, recipe_of(record))
    shown = inspector.shown_of(after, record)
    for name, figure in figures.of_versions(inspector.axes, shown.versions, shown.marks):
        figures.save(figure, guard.draft(folder / f"{name}.png"))
    method, removed = record.get("parameters", {}).get("method"), record.get("energy_removed")
    title = f"{before.path.name} to {after.path.name}" + f", by {method}" * bool(method)
    opening = page.findings(record)
    if removed is not None and shown.maps:
        opening += f'<p>{removed_in_words(record)} <a href="{TABLE}">{TABLE}</a> has the figures of each gather.</p>'
    write_table(guard.draft(folder / TABLE), before, after, inspector.index, record)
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
