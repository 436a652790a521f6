"""Every method on one back end: how well it agrees with NumPy, how fast it runs, and what limits it."""

import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpuime import backends
from gpuime.apply.job import Job
from gpuime.apply.observer import Observer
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
from gpuime.io.traces.survey_output import SurveyOutput
from gpuime.modelling.survey import Synthetic
from gpuime.tasks.orders import to_fit
from gpuime.tasks.synth import write_survey

SHAPE: dict[str, Any] = {"fold": 120, "spacing": 12.5, "samples": 1500}
SEA = ((450, 1500, 1.0), (400, 1900, 1.9), (600, 2300, 2.1), (700, 2700, 2.3), (0, 3200, 2.4))
ON_LAND = ("iss", "feedback", "marchenko", "interbed")
GATHERS = {"cuda": 480, "numba": 24, "numpy": 3}  # several batches on a GPU, and seconds on a CPU
LEAST_AGREEMENT = 40  # dB: float32 sums in another order leave 60 or more


@dataclass(frozen=True)
class Measured:
    method: str
    agreement: float  # dB, of what is removed; NaN if nothing is
    rate: float  # gathers a second, with the three overlapped, and without the start
    seconds: dict[str, float]  # for one gather: of the disk, the host and the device, each by itself


def measure(backend: Backend, folder: Path) -> Iterator[Measured]:
    """On modelled lines in a scratch folder within `folder`, so that its disk is the one measured."""
    with tempfile.TemporaryDirectory(prefix="gpuime-bench-", dir=folder) as scratch:
        land, sea, out = (Path(scratch, f"{name}.sgy") for name in ("land", "sea", "out"))
        line: dict[str, Any] = SHAPE | {"gathers": GATHERS[backend.name], "variation": 0, "noise": 0.002}
        write_survey(land, Synthetic(**line), overwrite=False)
        write_survey(sea, Synthetic(**line, layers=SEA, free_surface=True), overwrite=False)
        for name, kind in METHODS.items():
            needs: dict[str, Any] = {"down": sea} if name == "updown" else {}
            yield _of_one(kind(**needs), TraceFile(land if name in ON_LAND else sea), out, backend)


def _of_one(method: Method, source: TraceFile, target: Path, backend: Backend) -> Measured:
    order = to_fit(Request([method], Settings(velocity=source.path.with_suffix(".par"))))
    work = Work(backend, Observer())
    pipeline = program_of(order.decide(source, work), source, order.companions, work).pipeline
    packed = pipeline.pack(np.arange(1), backend)
    with backend.guarded():
        got, wanted = (
            separate(pipeline, packed, pipeline.tables(packed), each, ["multiples"]).words["multiples"].view("f4")
            for each in (backend, backends.select("numpy"))
        )
    with np.errstate(all="ignore"):
        agreement = 20 * np.log10(np.linalg.norm(wanted.astype(float)) / np.linalg.norm((got - wanted).astype(float)))
    with Guard(overwrite=True) as guard, SurveyOutput(target, source).whole(guard) as output:
        job = Job(pipeline, output, None)
        job.fit(backend, None)
        whole = min(
            _timed(lambda: list(job.on_threads(backend, job.spans())))[0] + _timed(output.flush)[0] for _ in range(2)
        )
        with backend.lane():
            seconds = [_in_turn(job, source, output, backend) for _ in range(2)][-1]
    return Measured(method.name, float(agreement), len(job) / whole, seconds)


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
