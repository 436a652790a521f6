"""Choose the methods for a survey, by trying those that suit it on a sample of fixed size.

Surface multiples go first, and internal ones are then sought in what is left. Of the candidates for a stage, only
those count whose verdict is sure and that do no harm. The one that leaves the fewest events is kept.
"""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.core.errors import GpuimeError, require
from gpuime.core.options import Options, flag
from gpuime.core.settings import Settings
from gpuime.engine.calibration import Calibrator, Sample
from gpuime.engine.observer import Observer
from gpuime.engine.pipeline import Pipeline
from gpuime.engine.sources import Source
from gpuime.engine.thin import gathered
from gpuime.io import inputs
from gpuime.methods import Feedback, Iss, Marchenko, Mwd, Radon, Srme, Wedecon
from gpuime.methods.areal.layout import Frame
from gpuime.methods.auto import Auto
from gpuime.methods.base import Method
from gpuime.signal.envelopes import mean_log_energy
from gpuime.survey.checks import TAKES_PRIMARIES
from gpuime.survey.environment import Environment

JUDGED_GATHERS = 4
LARGE_GATHER = 400_000  # samples: with more, only a stage's first candidate is tried, to bound the time
LOW_FOLD, SUPERGATHER = 60, 5  # noisy land gathers of so few traces are also tried with their neighbours
LEAST_CURVED = 0.05  # of the energy: radon has no verdict, and AVO and stretch alone give it less than this
LEAST_SURFACE = 1.0  # dB: the surface reflects everything, so its multiples are strong. Internal ones can mimic less
TIE = 0.03  # of the best gain: so near, the earlier candidate is kept, whose theory is the more exact
DECIBELS = 10 / np.log(10)


@dataclass
class Choice:
    methods: list[Method]  # Auto itself, which changes nothing, if none was kept
    settings: Settings
    reasons: list[str] = field(default_factory=list)
    automatic: bool = True

    def record(self, files: Sequence[object] = ("IN", "OUT"), others: Sequence[Options] = ()) -> dict[str, Any]:
        """For the run record."""
        return {"auto": {"reasons": self.reasons, "command": self.command(files, others)}} if self.automatic else {}

    def command(self, files: Sequence[object], others: Sequence[Options]) -> str | None:
        if isinstance(self.methods[0], Auto):
            return None
        words = ["gpuime", "run", ",".join(method.name for method in self.methods), *map(str, files)]
        for options in (*self.methods, self.settings, *others):
            words += _flags(options)
        return shlex.join(words)


def _flags(options: Options) -> list[str]:
    """Of what is not the default. An array has no flag, so it gets a placeholder."""
    words = []
    for spec in fields(options):
        value = getattr(options, spec.name)
        if value is spec.default or (isinstance(value, str | int | float) and value == spec.default):
            continue
        if isinstance(value, dict):
            value = ",".join(f"{key}={item}" for key, item in value.items())
        elif isinstance(value, tuple | list | np.ndarray):
            value = "FILE" if spec.metadata["file"] else ",".join(map(str, value))
        words += [flag(spec.name)] if value is True else [flag(spec.name), str(value)]
    return words


def settle(
    source: Source, methods: Sequence[Method], settings: Settings, predict_only: bool, observer: Observer
) -> Choice:
    """The methods as they are, unless they are `auto`."""
    if not any(isinstance(part, Auto) for method in methods for part in method._parts):
        return Choice(list(methods), settings, automatic=False)
    require(len(methods) == 1 and isinstance(methods[0], Auto), "auto chooses the whole chain, so give it alone.")
    require(not predict_only, "auto judges what is subtracted, so drop --predict-only, or name a method.")
    require(
        settings.subtraction == "robust", "auto goes by the verdicts, which least squares ignores. Drop --subtraction."
    )
    index = gathered(source, lambda done, total: observer.progress("Indexing traces", done, total))
    return _Chooser(Pipeline(source, [], index, inputs.load(settings)), settings, observer)()


@dataclass(frozen=True)
class _Tried:
    """A chain, ready for another stage."""

    methods: list[Method]
    pipeline: Pipeline
    sample: Sample
    left: np.ndarray  # of the judged gathers


class _Chooser:
    def __init__(self, pipeline: Pipeline, settings: Settings, observer: Observer) -> None:
        self.pipeline, self.observer, self.backend = pipeline, observer, backends.host()
        self.choice, self.gathers = Choice([Auto()], settings), Calibrator(pipeline).spread(JUDGED_GATHERS)

    def _say(self, reason: str) -> None:
        self.choice.reasons.append(reason)
        self.observer.say(f"auto: {reason}")

    def __call__(self) -> Choice:
        survey = Calibrator(self.pipeline).survey(self.backend)
        if survey is not None:
            self.survey, self.environment = survey, Environment.of(survey)
            self.choice.methods = self._chain() or self.choice.methods
        if isinstance(self.choice.methods[0], Auto):
            self._say("No method found real multiples, so nothing is changed.")
        return self.choice

    def _chain(self) -> list[Method]:
        environment, raw = self.environment, self.environment.form == "raw"
        dipping = not self.survey.why_no_moveout and bool(
            Calibrator(self.pipeline).dips(self.survey, bool(environment.marine))
        )
        self._say(f"The data is {environment}." + f" The earth is {'structured' if dipping else 'flat'}." * raw)
        if environment.marine and dipping and raw and (method := self._by_shot()):
            return [method]
        best = untouched = self._start(self.pipeline)
        if environment.marine or environment.reverberates:
            candidates: list[Method] = [Srme(), Wedecon()] if environment.shallow else [Srme()]
            best = self._stage("surface multiples", [(untouched, method) for method in candidates]) or untouched
        if best is untouched and environment.marine and environment.reverberates and environment.form != "stacked":
            best = self._stage("slow multiples", [(untouched, Radon())]) or untouched
            if best is not untouched:
                self._say("Internal multiples are not sought, since radon leaves surface multiples at near offsets.")
                return best.methods
        return self._internal(best).methods

    def _internal(self, start: _Tried) -> _Tried:
        extent, settings = self.survey.extent, self.pipeline.settings
        starts, sparse = [start], extent.typical_fold <= LOW_FOLD and len(self.pipeline.index) >= SUPERGATHER
        if (
            sparse
            and self.environment.form == "raw"
            and not self.environment.marine
            and not start.methods
            and settings.supergather == 1
        ):
            starts.append(
                self._start(replace(self.pipeline.branch(), settings=replace(settings, supergather=SUPERGATHER)))
            )
        candidates = [(each, method) for method in (Marchenko(), Feedback(), Iss()) for each in starts]
        best = self._stage("internal multiples", candidates, last=True) or start
        self.choice.settings = replace(self.choice.settings, supergather=best.pipeline.settings.supergather)
        return best

    def _by_shot(self) -> Method | None:
        """It needs traces from far around, so it cannot be tried on a sample."""
        traces = self.survey.geometry.traces.ravel()
        if not (traces["live"] & (traces["source_xy"] != traces["receiver_xy"]).any(axis=1)).any():
            self._say("The shot domain would follow the dips, but the traces have no coordinates.")
            return None
        frame = Frame.of(iter([traces]))
        on_a_line = frame is not None and frame.straight and not self.survey.extent.is_3d
        method = Srme(domain="shot") if on_a_line and not self.environment.shallow else Mwd(domain="shot")
        self._say(
            f"Gathers cannot follow the dips, so {method.name} runs in the shot domain, where its own verdict decides "
            "what is subtracted. Internal multiples are not sought: try feedback --domain shot on the output."
        )
        return method

    def _start(self, pipeline: Pipeline) -> _Tried:
        sample = Calibrator(pipeline).sample(self.backend, 2)
        assert sample is not None
        return _Tried([], pipeline, sample, self._left(pipeline))

    def _left(self, pipeline: Pipeline) -> np.ndarray:
        """The live traces of the judged gathers, as one."""
        return np.concatenate([data[geometry.traces["live"]] for geometry, data in pipeline.outputs(self.gathers)])[
            None
        ]

    def _stage(self, target: str, candidates: Sequence[tuple[_Tried, Method]], last: bool = False) -> _Tried | None:
        extent, kept = self.survey.extent, []
        for start, method in candidates[: 1 if extent.fold * extent.samples > LARGE_GATHER else None]:
            pipeline, width = start.pipeline.branch(), start.pipeline.settings.supergather
            name = method.name + f" on supergathers of {width}" * (width != self.pipeline.settings.supergather)
            try:
                sample = Calibrator(pipeline).add(method, start.sample, self.backend, more=not last)
            except GpuimeError as error:
                self._say(f"{name} cannot run. {error}")
                continue
            tried = _Tried([*start.methods, method], pipeline, sample, self._left(pipeline))
            gain = self._quieter(start.left, tried.left)
            fault = self._fault(start, tried, gain)
            self._say(f"{name} {fault or f'finds real multiples, and leaves the sample {gain:.2f} dB quieter'}.")
            kept += [] if fault else [(gain, name, tried)]
        if not kept:
            return None
        most = max(gain for gain, _, _ in kept)
        name, best = next((name, tried) for gain, name, tried in kept if gain >= (1 - TIE) * most)
        self._say(f"For {target}, {name} is kept.")
        return best

    def _quieter(self, before: np.ndarray, after: np.ndarray) -> float:
        """In dB, as a mean over all samples, so that cancelling part of a strong primary earns next to nothing."""
        if not before.size:
            return 0.0
        band, backend = self.survey.band, self.backend
        return DECIBELS * (
            mean_log_energy(backend, band, before, before) - mean_log_energy(backend, band, after, before)
        )

    @staticmethod
    def _fault(start: _Tried, tried: _Tried, gain: float) -> str:
        """Empty if the last stage shows real multiples and no harm."""
        verdict, removed = tried.pipeline.verdicts.get(tried.methods[-1].label), start.left - tried.left
        if verdict and verdict["trust"] < 1:
            signs = "only weak signs of" if verdict["found"] else "no real"
            return f"finds {signs} multiples: {verdict['significance']:.1f} standard deviations"
        if not verdict and np.vdot(removed, removed) < LEAST_CURVED * np.vdot(start.left, start.left):
            return "finds too little to be sure of"
        if any(TAKES_PRIMARIES in warning for warning in tried.pipeline.warnings):
            return "would remove most of the data"
        if isinstance(tried.methods[-1], Srme | Wedecon) and 0 < gain < LEAST_SURFACE:
            return f"explains too little to be sure of surface multiples: {gain:.2f} dB"
        return "would add more than it removes" * (not gain > 0)
