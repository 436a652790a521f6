"""Every method on one back end: how well it agrees with NumPy, how fast it runs, and what limits it."""

import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.apply.job import Job
from gpuime.apply.observer import Observer
from gpuime.apply.options import Running
from gpuime.apply.order import Order
from gpuime.apply.program import program_of
from gpuime.apply.separation import separate
from gpuime.apply.shots.work import Work
from gpuime.backends import Backend
from gpuime.core.settings import Settings
from gpuime.fit.methods import METHODS
from gpuime.fit.methods.base import Method
from gpuime.fit.request import Request
from gpuime.io.guard import Guard
from gpuime.io.traces.file import TraceFile
from gpuime.io.traces.hints import Hints
from gpuime.io.traces.survey_output import SurveyOutput
from gpuime.modelling.survey import Synthetic
from gpuime.recipe.recipe import Recipe
from gpuime.tasks.orders import Applying, to_fit
from gpuime.tasks.run import apply_file
from gpuime.tasks.synth import write_survey

SHAPE: dict[str, Any] = {"fold": 240, "spacing": 12.5, "samples": 2500, "dt": 0.002}
SEA = ((450, 1500, 1.0), (400, 1900, 1.9), (600, 2300, 2.1), (700, 2700, 2.3), (0, 3200, 2.4))
ON_LAND = ("iss", "feedback", "marchenko", "interbed")
GATHERS = {"cuda": 300, "numba": 12, "numpy": 2}  # several batches on a GPU, and seconds on a CPU
LINE = {"cuda": 500.0, "numba": 300.0, "numpy": 100.0}  # m of midpoints, in the shot domain
SMALL_LINE: dict[str, Any] = {
    "fold": 24,
    "spacing": 50,
    "samples": 400,
    "dt": 0.008,
    "size": 600,
    "wavelet": "ricker:12",
}
BY_SHOT: dict[str, dict[str, Any]] = {  # with options that keep the slowest short
    "srme": {},
    "mwd": {},
    "iss": {},
    "feedback": {"generators": (0.64,)},
    "wedecon": {"iterations": 3, "max_depth": 500, "design_gathers": 4},
}
HIGHEST_BY_SHOT = 25.0  # Hz, for all but srme, which over the whole band would take minutes each
LEAST_AGREEMENT = 40  # dB: float32 sums in another order leave 60 or more


@dataclass(frozen=True)
class Measured:
    method: str
    agreement: float  # dB, of what is removed; NaN if nothing is
    rate: float  # traces a second, without the fit; on CMPs without the start of the run either
    seconds: dict[str, float]  # on CMPs, for one gather: of the disk, the host and the device, each by itself


def measure(backend: Backend, folder: Path, deadline: float = np.inf) -> Iterator[Measured | str]:
    """On modelled lines in a scratch folder within `folder`, so that its disk is the one measured.

    From the `deadline` on, a time of `time.perf_counter`, it gives only the names of the methods that are left.
    """
    with tempfile.TemporaryDirectory(prefix="gpuime-bench-", dir=folder) as scratch:

        @cache
        def survey(on_land: bool, kind: str) -> TraceFile:
            line: dict[str, Any] = {"geometry": "streamer", "cables": 1, "near": 100, "size": LINE[backend.name]}
            own = {
                "cmps": {"gathers": GATHERS[backend.name]},
                "line": line | {"shot_spacing": 25},
                "small": line | SMALL_LINE,
            }[kind]
            earth: dict[str, Any] = {} if on_land else {"layers": SEA, "free_surface": True}
            path = Path(scratch, f"{kind}-{on_land}.sgy")
            write_survey(path, Synthetic(**(SHAPE | own | earth), variation=0, noise=0.002), False).primaries.unlink()
            return TraceFile(path)

        out = Path(scratch, "out.sgy")
        for name, by_shot in [*((name, False) for name in METHODS), *((name, True) for name in BY_SHOT)]:
            kind, on_land = METHODS[name], name in ON_LAND
            if time.perf_counter() > deadline:
                yield name + " by shot" * by_shot
            elif by_shot:
                yield _by_shot(
                    kind(**BY_SHOT[name] | {"domain": "shot"}),
                    survey(on_land, "line"),
                    survey(on_land, "small"),
                    out,
                    backend,
                )
            else:
                needs: dict[str, Any] = {"down": survey(False, "cmps").path} if name == "updown" else {}
                yield _of_one(kind(**needs), survey(on_land, "cmps"), out, backend)


def _order(method: Method, source: TraceFile, highest: float | None = None) -> Order:
    """Forced, so that there is work to time whatever the check makes of so plain an earth."""
    return to_fit(
        Request([method], Settings(velocity=source.path.with_suffix(".par"), max_frequency=highest, force=True))
    )


def _agreement(got: np.ndarray, wanted: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        return float(20 * np.log10(np.linalg.norm(wanted.astype(float)) / np.linalg.norm((got - wanted).astype(float))))


def _by_shot(method: Method, line: TraceFile, small: TraceFile, target: Path, backend: Backend) -> Measured:
    """NumPy would take minutes over the line, so the two are compared on a small one."""

    def fitted(source: TraceFile, highest: float | None) -> Recipe:
        return _order(method, source, highest).decide(source, Work(backend, Observer())).recipe

    def applied(recipe: Recipe, source: TraceFile, name: str) -> TraceFile:
        running = Running(**{"backend": name, "overwrite": True})  # type: ignore[arg-type]
        apply_file(recipe, source.path, target, Applying(), Hints(), running, Observer())
        return TraceFile(target)

    recipe, every = fitted(small, None), np.arange(small.count)
    got, wanted = (
        small.read(every, backends.host())[0] - applied(recipe, small, name).read(every, backends.host())[0]
        for name in (backend.name, "numpy")
    )
    recipe = fitted(line, None if method.name == "srme" else HIGHEST_BY_SHOT)
    seconds = _timed(lambda: applied(recipe, line, backend.name))[0]
    return Measured(f"{method.name} by shot", _agreement(got, wanted), line.count / seconds, {})


def _of_one(method: Method, source: TraceFile, target: Path, backend: Backend) -> Measured:
    order, work = _order(method, source), Work(backend, Observer())
    pipeline = program_of(order.decide(source, work), source, order.companions, work).pipeline
    alone = replace(pipeline, stride=1)
    packed = alone.pack(np.arange(1), backend)
    with backend.guarded():
        got, wanted = (
            separate(alone, packed, alone.tables(packed), each, ["multiples"]).words["multiples"].view("f4")
            for each in (backend, backends.select("numpy"))
        )
    with Guard(overwrite=True) as guard, SurveyOutput(target, source).whole(guard) as output:
        job = Job(pipeline, output, None)
        job.fit(backend, None)
        whole = min(
            _timed(lambda: list(job.on_threads(backend, job.spans())))[0] + _timed(output.flush)[0] for _ in range(2)
        )
        with backend.lane():
            seconds = [_in_turn(job, source, output, backend) for _ in range(2)][-1]
    return Measured(method.name, _agreement(got, wanted), source.count / whole, seconds)


def _in_turn(job: Job, source: TraceFile, output: SurveyOutput, backend: Backend) -> dict[str, float]:
    """One batch. The device's time includes the transfers, and the launches that the host makes meanwhile."""
    pipeline, gathers = job.pipeline, np.arange(job.batch)
    reading = _timed(lambda: source.records(pipeline.index.traces(gathers)))[0]
    packing, packed = _timed(lambda: pipeline.pack(gathers, backend, raw=True))
    tabling, tables = _timed(lambda: pipeline.tables(packed))
    device, separated = _timed(lambda: separate(pipeline, packed, tables, backend, ["primaries"]))
    writing = _timed(lambda: job.deliver(packed, separated))[0] + _timed(output.flush)[0]
    spent = {"disk": reading + writing, "host": max(packing - reading, 0) + tabling, "device": device}
    return {name: seconds / job.batch for name, seconds in spent.items()}


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began, result = time.perf_counter(), work()
    return time.perf_counter() - began, result
