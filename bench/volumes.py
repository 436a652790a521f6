"""The forms for 3D surveys, on one core: their scores and pictures; or with --scaling, their time and memory.

With --prototypes FOLDER they are timed beside the scripts of that folder, which need their tools on PYTHONPATH.
"""

import argparse
import importlib
import multiprocessing
import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import gpuime
from bench import result
from bench.common import scored
from gpuime import backends
from gpuime.core.layers import Layers
from gpuime.fit.methods.base import Method
from gpuime.modelling.survey import Synthetic
from gpuime.signal.moveout import stacked
from gpuime.tasks.compare import peak_memory
from gpuime.tasks.synth import primaries_beside, write_survey

SEA = Layers.from_rows([(300, 1500, 1.0), (170, 1500, 2.0), (330, 1500, 2.7), (260, 1500, 2.1), (0, 1500, 2.9)])
LAND = Layers.from_rows([(400, 2400, 1.0), (270, 2400, 1.9), (420, 2400, 1.1), (0, 2400, 2.0)])
AT_SEA = Synthetic(layers=SEA, free_surface=True, ghosts=(6, 8), wavelet="ricker:12", samples=420, spacing=25)
SURVEYS = {
    "streamer": replace(AT_SEA, geometry="streamer", dips=(7, 70, 3, 200, 2, 330), size=1000, fold=32, near=100),
    "land": Synthetic(
        geometry="land",
        layers=LAND,
        dips=(4, 10, 4, 150, 4, 260),
        size=700,
        fold=36,
        spacing=30,
        samples=400,
        wavelet="ricker:20",
    ),
    "node": replace(AT_SEA, geometry="node", dips=(0, 0, 3, 200, 2, 330), size=400, fold=50),
}
MEMORY = "200MB"  # or else the smaller survey would not fill the batches of the subtraction
SHOT = {"streamer": gpuime.Srme(domain="shot"), "land": gpuime.Iss(domain="shot")}
# Light, so that ten times their area takes minutes; and already as wide as a tile.
SCALED = {
    "streamer": replace(SURVEYS["streamer"], dips=(2, 70), size=1500, fold=8, spacing=50, samples=260),
    "land": replace(SURVEYS["land"], dips=(2, 70), size=1400, fold=12, spacing=60, samples=300),
}


def written(name: str, survey: Synthetic) -> Path:
    if not (path := result(f"{name}-{survey.size:.0f}-{survey.fold}.sgy")).exists():
        write_survey(path, survey, overwrite=True)
    return path


def measured(path: Path, method: Method, memory: str | None) -> tuple[float, float | None]:
    warnings.simplefilter("ignore")
    record = gpuime.run(path, result("output.sgy"), method, overwrite=True, memory=memory)
    return 1e3 * record["seconds"] / record["traces"], peak_memory()


def on_one_core(path: Path, method: Method, memory: str | None = None) -> tuple[float, float | None]:
    """Milliseconds a trace, for the whole run; and the peak memory."""
    os.environ.update(NUMBA_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measured, path, method, memory).result()


def drawn(name: str, gathers: gpuime.Gathers, output: np.ndarray, velocity: float, times: float) -> None:
    """A crossline and a time slice of the stack."""
    slowness, shape = np.full(output.shape[1], (velocity * gathers.dt) ** -2, np.float32), gathers.inline.max()
    stacks = np.zeros((2, shape, gathers.crossline.max(), output.shape[1]), np.float32)
    for rows in np.split(np.arange(len(output)), np.flatnonzero(np.diff(gathers.cdp)) + 1):
        for stack, traces in zip(stacks, (gathers.data, output), strict=True):
            place = gathers.inline[rows[0]] - 1, gathers.crossline[rows[0]] - 1
            stack[place] = stacked(backends.host(), traces[rows], gathers.offsets[rows], slowness)
    figure, clip = Figure((13, 8), 100, layout="constrained"), np.abs(stacks[0] - stacks[1]).max() * 0.7
    plots, grey = figure.subplots(2, 3), {"cmap": "gray_r", "vmin": -clip, "vmax": clip, "aspect": "auto"}
    for column, title, cube in zip(
        plots.T, ("Input", "Output", "Removed"), (*stacks, stacks[0] - stacks[1]), strict=True
    ):
        column[0].imshow(cube[:, cube.shape[1] // 2].T, extent=(1, shape, cube.shape[2] * gathers.dt, 0), **grey)
        column[0].set(title=f"{title}: the middle crossline", xlabel="Inline", ylabel="Time (s)")
        column[1].imshow(cube[..., round(times / gathers.dt)], **grey)
        column[1].set(title=f"At {times} s", xlabel="Crossline", ylabel="Inline")
    figure.savefig(result(f"{name}.png"))


def scores() -> None:
    print("| Survey | Traces | Form | dB | ms a trace |\n|---|---|---|---|---|")
    for name, method in SHOT.items():
        gathers = gpuime.read(path := written(name, SURVEYS[name]))
        truth = gpuime.read(primaries_beside(path)).data
        for form, each in (("CMP", type(method)()), ("shot", method)):
            taken, output = on_one_core(path, each)[0], gpuime.read(result("output.sgy")).data
            decibels = scored(gathers, truth, output)
            print(f"| {name} | {len(truth):,} | `{each.name}`, {form} | {decibels:.1f} | {taken:.2f} |")
        drawn(name, gathers, output, *{"streamer": (1500, 0.8), "land": (2400, 0.78)}[name])
    gathers = gpuime.read(path := written("node", SURVEYS["node"]))
    taken = on_one_core(path, gpuime.Updown(vertical=path.with_suffix(".vertical.sgy")))[0]
    truth, near = gpuime.read(primaries_beside(path)).data, gathers.offsets < 700
    error = (gpuime.read(result("output.sgy")).data - truth)[near]
    decibels = 10 * np.log10((truth[near] ** 2).sum() / (error**2).sum())
    print(f"| node | {len(truth):,} | `updown --vertical` | {decibels:.1f} | {taken:.2f} |")


def scaling() -> None:
    print("| Survey | Traces | ms a trace | Peak memory (MB) |\n|---|---|---|---|")
    for name, survey in SCALED.items():
        for size in (survey.size, survey.size * 10**0.5):
            taken, memory = on_one_core(written(name, replace(survey, size=size)), SHOT[name], MEMORY)
            traces = (result("output.sgy").stat().st_size - 3600) // (240 + 4 * survey.samples)
            print(f"| {name} | {traces:,} | {taken:.2f} | {memory:.0f} |", flush=True)


def beside(folder: str) -> None:
    """The prototypes' last prediction alone, on some traces, against our whole run on all."""
    sys.path.insert(0, folder)
    volumes, srme, internal = map(importlib.import_module, ("volumes", "srme3d", "internal3d"))
    world = volumes.World()
    sea, land = volumes.streamer(world, 8), volumes.land(world, 5)
    water = np.full(sea.data.shape[1], 1 / volumes.WATER)
    slopes = srme.local_slopes(sea, water)
    print("| Survey | Prototype (ms a trace) | gpuime | Ratio |\n|---|---|---|---|")
    for name, survey, pieces, predict in (
        (
            "streamer",
            sea,
            np.array_split(srme.diagonal(sea), 4),
            lambda rows: srme.predict(sea, sea.data, rows, water, slopes),
        ),
        ("land", land, internal.gathers(land), lambda rows: internal.predict(land, rows, world.rock)),
    ):
        predict(pieces[0])  # compiles
        began = time.perf_counter()
        for rows in pieces:
            predict(rows)
        theirs = 1e3 * (time.perf_counter() - began) / sum(map(len, pieces))
        survey.write(result("theirs.sgy"), survey.data)
        ours = on_one_core(result("theirs.sgy"), SHOT[name])[0]
        print(f"| {name} | {theirs:.1f} | {ours:.2f} | {theirs / ours:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scaling", action="store_true")
    parser.add_argument("--prototypes", metavar="FOLDER")
    given = parser.parse_args()
    if given.prototypes:
        beside(given.prototypes)
    elif given.scaling:
        scaling()
    else:
        scores()
