"""The jobs that the speed budget is stated for: gathers of 120 x 1500, file to file."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numba
import numpy as np

import gpuime
from bench import result
from gpuime.modelling.survey import DEFAULT_LAYERS, Synthetic
from gpuime.tasks.device_report import SEA
from gpuime.tasks.synth import write_survey

SHAPE: dict[str, Any] = {"fold": 120, "spacing": 12.5, "samples": 1500}


@dataclass(frozen=True)
class Job:
    method: Any
    budget: float  # GEMMs a gather
    gathers: int = 100
    marine: bool = False

    def __call__(self, threads: int = 1, recipe: gpuime.Recipe | None = None) -> dict[str, Any]:
        """On so many cores, reading and writing included. With a recipe there is no fit."""
        path, cores, before = survey(self.gathers, self.marine), os.sched_getaffinity(0), numba.config.NUMBA_NUM_THREADS
        numba.config.NUMBA_NUM_THREADS = threads
        os.sched_setaffinity(0, sorted(cores)[-threads:])
        try:
            if recipe:
                return gpuime.apply(recipe, path, result("output.sgy"), backend="numba")
            return gpuime.run(
                path, result("output.sgy"), self.method, velocity=path.with_suffix(".par"), backend="numba"
            )
        finally:
            numba.config.NUMBA_NUM_THREADS = before
            os.sched_setaffinity(0, cores)


def clear() -> None:
    """Before each job: deleting an old output is no part of it."""
    result("output.sgy").unlink(missing_ok=True)


JOBS = {
    "iss": Job(gpuime.Iss(), 2.5),
    "feedback": Job(gpuime.Feedback(generators=DEFAULT_LAYERS.times[:3]), 5),
    "marchenko": Job(gpuime.Marchenko(), 8),
    "srme": Job(gpuime.Srme(), 4, marine=True),
    "pef": Job(gpuime.Pef(), 8, marine=True),
    "radon": Job(gpuime.Radon(), 1, 400, marine=True),
    "decon": Job(gpuime.Decon(), 0.25, 400, marine=True),
}


def survey(gathers: int, marine: bool = False) -> Path:
    """Offsets every 12.5 m, and 6 s at 4 ms. Noise keeps every sample busy."""
    path = result(f"{'marine' if marine else 'land'}-{gathers}.sgy")
    if not path.exists():
        earth = {"layers": SEA, "free_surface": True} if marine else {}
        write_survey(path, Synthetic(gathers=gathers, **SHAPE, **earth, variation=0, noise=0.01), overwrite=True)
    return path


def seconds(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def gemm() -> float:
    """Seconds for one float32 product of 1000 x 1000 x 1000, at best. BLAS must be limited to one thread."""
    a, b = np.random.default_rng(0).standard_normal((2, 1000, 1000), np.float32)
    return min(seconds(lambda: a @ b) for _ in range(20))
