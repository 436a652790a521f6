"""Time and peak memory of `gpuime run iss` from 100 to 1000 gathers of 120 x 1500, each in a process of its own."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import gpuime
from bench import result
from bench.jobs import clear, survey
from gpuime.tasks.compare import peak_memory


def measured(path: Path) -> tuple[float, float | None]:
    return gpuime.run(path, result("output.sgy"), gpuime.Iss())["seconds"], peak_memory()


if __name__ == "__main__":
    print("| Gathers | Seconds | Peak memory (MB) |\n|---|---|---|")
    for gathers in (100, 400, 1000):
        clear()
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            taken, memory = pool.submit(measured, survey(gathers)).result()
        print(f"| {gathers} | {taken:.1f} | {memory:.0f} |", flush=True)
    clear()
