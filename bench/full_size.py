"""Surveys of the dimensions that users have, on one core: python -m bench.full_size [NAME ...]

Each is modelled by `synth`, foretold by a dry run, and then run in a process of its own. A gather and the stack are
drawn before and after. The line takes some minutes, and the swath a quarter of an hour and 6 GB of disk.
"""

import multiprocessing
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import gpuime
from bench import result
from bench.common import draw, scored
from gpuime import backends
from gpuime.io.tables.velocity import read_velocity
from gpuime.modelling.survey import Synthetic
from gpuime.signal.moveout import stacked
from gpuime.tasks.compare import peak_memory
from gpuime.tasks.synth import primaries_beside, write_survey

MUTE = 0.7  # x / (v t), within which the attenuation is taken: some 45 degrees
PLANES = ((500, 1500, 1.0), (620, 1500, 2.0), (800, 1500, 2.7), (1000, 1500, 2.1), (0, 1500, 3.0))


def beds(top: tuple[float, float, float], fastest: float, hard: tuple[int, ...] = ()) -> np.ndarray:
    """Under that layer, 20 whose velocity rises with depth. Those that are `hard` are half as fast again."""
    random = np.random.default_rng(5)
    speeds = np.linspace(1.2 * top[1], fastest, 20) * np.exp(random.normal(0, 0.05, 20))
    speeds[list(hard)] *= 1.5
    return np.r_[[top], np.c_[speeds * random.uniform(0.08, 0.2, 20), speeds, 0.31 * speeds**0.25]]


@dataclass(frozen=True)
class Case:
    about: str
    survey: Synthetic
    method: Any
    shown: dict[str, str]  # the gathers that are scored and drawn
    only_those: bool = False  # whether no others are processed


AT_SEA = Synthetic(free_surface=True, ghosts=(6, 7), dt=0.002, near=150, noise=0.002, variation=0)
TOWED = replace(AT_SEA, geometry="streamer", layers=PLANES, dips=(3, 20, 3, 200, 2, 120, 2, 0), shot_spacing=25)
CASES = {
    "cmps": Case(
        "Marine CMPs: 8 km, 8 s, 3 to 100 Hz",
        replace(
            AT_SEA,
            gathers=24,
            fold=160,
            spacing=50,
            samples=4000,
            wavelet="band:3,100",
            layers=beds((400, 1500, 1.0), 4200),
        ),
        gpuime.Srme(),
        {},
    ),
    "land": Case(
        "Land CMPs: 4 km, 4.5 s, 6 to 80 Hz",
        Synthetic(
            gathers=36,
            fold=256,
            spacing=16,
            samples=2250,
            dt=0.002,
            wavelet="band:6,80",
            variation=0,
            noise=0.002,
            layers=beds((280, 2200, 2.1), 4600, (0, 2, 5)),
        ),
        gpuime.Auto(),
        {},
    ),
    "line": Case(
        "A line by shot: 320 channels, 4 km, 6 s, 3 to 80 Hz",
        replace(TOWED, cables=1, size=6000, fold=320, spacing=12.5, samples=3000, wavelet="band:3,80"),
        gpuime.Srme(domain="shot"),
        {"cdp": "400:560"},
    ),
    "swath": Case(
        "A swath by shot: 8 cables, 3 km, 4 s, 3 to 60 Hz",
        replace(
            TOWED, cables=8, size=3600, width=1200, fold=120, spacing=25, dt=0.004, samples=1000, wavelet="band:3,60"
        ),
        gpuime.Srme(domain="shot"),
        {"inline": "9:16", "crossline": "129:160"},
        True,
    ),
}


def measured(case: Case, path: Path, dry_run: bool) -> tuple[dict[str, Any], float | None]:
    warnings.simplefilter("ignore")
    options = {"select": selection(case)} if case.only_those else {}
    record = gpuime.run(
        path,
        result("output.sgy"),
        case.method,
        velocity=path.with_suffix(".par"),
        overwrite=True,
        dry_run=dry_run,
        **options,
    )
    return record, peak_memory()


def selection(case: Case) -> str:
    return ",".join(f"{key}={span}" for key, span in case.shown.items())


def looked_at(name: str, case: Case, path: Path) -> float:
    """Draws it, and returns the attenuation."""
    before, truth, after = (shown_of(case, each) for each in (path, primaries_beside(path), result("output.sgy")))
    times = np.arange(before.data.shape[1]) * before.dt
    slowness = read_velocity(path.with_suffix(".par")).typical_slowness(times)
    weights = times * (times < times[-1] - 0.1) * (np.abs(before.offsets[:, None]) * np.sqrt(slowness) < MUTE * times)
    versions = {"Input": before.data, "Output": after.data, "Removed": before.data - after.data}
    gathers = [np.flatnonzero(before.cdp == cdp) for cdp in np.unique(before.cdp)]
    middle = gathers[len(gathers) // 2]
    middle = middle[np.argsort(before.offsets[middle])]
    panels = {title: traces[middle] * times for title, traces in versions.items()}
    draw(
        f"{name}-gather",
        panels,
        before.offsets[middle],
        "Offset (m)",
        before.dt,
        np.percentile(np.abs(panels["Input"]), 92),
    )
    in_samples = (slowness / before.dt**2).astype(np.float32)
    panels = {
        title: np.array([stacked(backends.host(), traces[rows], before.offsets[rows], in_samples) for rows in gathers])
        * times
        for title, traces in versions.items()
    }
    draw(
        f"{name}-stack",
        panels,
        np.arange(len(gathers)),
        "Gather",
        before.dt,
        np.percentile(np.abs(panels["Input"]), 95),
    )
    return scored(before.with_data(before.data * weights), truth.data * weights, after.data * weights)


def shown_of(case: Case, path: Path) -> gpuime.Gathers:
    whole, kept = gpuime.read(path), True
    for key, span in case.shown.items():
        first, last = map(int, span.split(":"))
        kept = kept & (first <= getattr(whole, key)) & (getattr(whole, key) <= last)
    rows = np.flatnonzero(np.broadcast_to(kept, len(whole.data)))
    return gpuime.Gathers(whole.data[rows], dt=whole.dt, offsets=whole.offsets[rows], cdp=whole.cdp[rows])


if __name__ == "__main__":
    os.environ.update(NUMBA_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    rows = []
    for name in sys.argv[1:] or CASES:
        case, path, runs = CASES[name], result(f"{name}.sgy"), []
        if not path.exists():
            write_survey(path, case.survey, overwrite=True)
        for dry_run in (True, False):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                runs.append(pool.submit(measured, case, path, dry_run).result())
        ((foretold, _), (record, memory)), decibels = runs, looked_at(name, case, path)
        figures = f"{record['traces']:,} | {decibels:.1f} | {record['seconds']:.0f} | {memory:.0f}"
        guesses = f"{foretold['seconds']:.0f} | {foretold['memory'] >> 20}"
        rows.append(f"| {case.about} | `{case.method.name}` | {figures} | {guesses} |")
    print(
        f"| Survey | Method | Traces | dB | Seconds | MB | Foretold s | Foretold MB |\n{'|---' * 8}|", *rows, sep="\n"
    )
