"""Time and peak memory of the shot domain, from a line to one ten times as long, each in a process of its own."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import gpuime
from bench import result
from bench.earths import DT, layered
from gpuime.tasks.compare import peak_memory

SEA = ((200, 1500, 1.0), (400, 1800, 1.9), (0, 2200, 2.1))
SHOTS, CHANNELS, SPACING, SAMPLES = 200, 16, 25.0, 250
MEMORY = "80MB"  # or else the short line would be too short to fill the batches of the subtraction
METHODS = {"srme": gpuime.Srme(domain="shot"), "mwd": gpuime.Mwd(domain="shot")}


def line(shots: int) -> Path:
    path = result(f"line-{shots}.sgy")
    if not path.exists():
        gather = layered(SEA, np.arange(CHANNELS) * SPACING, SAMPLES, 14, "point", True)[0]
        sources, offsets = np.repeat(np.arange(shots) * SPACING, CHANNELS), np.tile(gather.offsets, shots)
        places = {"source_xy": np.c_[sources, 0 * sources], "receiver_xy": np.c_[sources + offsets, 0 * sources]}
        cdp = np.rint((2 * sources + offsets) / SPACING) + 1
        gpuime.write(path, gpuime.Gathers(np.tile(gather.data, (shots, 1)), dt=DT, offsets=offsets, cdp=cdp, **places))
    return path


def measured(name: str, path: Path) -> tuple[float, float | None]:
    record = gpuime.run(path, result("output.sgy"), METHODS[name], overwrite=True, memory=MEMORY)
    return record["seconds"], peak_memory()


if __name__ == "__main__":
    print("| Method | Shots | Seconds | Peak memory (MB) |\n|---|---|---|---|")
    for name in METHODS:
        for shots in (SHOTS, 10 * SHOTS):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                taken, memory = pool.submit(measured, name, line(shots)).result()
            print(f"| `{name}` | {shots} | {taken:.1f} | {memory:.0f} |", flush=True)
