"""The two claims of the randomised-offset PEF paper, and Radon beside PyLops at equal quality. One core."""

import os
from functools import partial
from typing import Any

import numpy as np

import gpuime
from bench.common import scored
from bench.earths import DT, ricker
from bench.jobs import seconds

OFFSETS, TIMES = np.arange(120) * 25.0, np.arange(1500) * DT
MOVEOUT, CUT = (-0.1, 0.5), 0.06


def corrected() -> tuple[gpuime.Gathers, np.ndarray]:
    """Twelve flat primaries that dim with offset, and twelve parabolic multiples below the first of them."""
    random, u = np.random.default_rng(0), (OFFSETS / OFFSETS[-1])[:, None] ** 2

    def events(earliest: float, least: float, most: float) -> np.ndarray:
        drawn = random.uniform([earliest, 0.4, least, 0], [5.4, 1, most, 0.4], (12, 4))
        return sum((-1) ** i * a * (1 - b * u) * ricker(TIMES - t - q * u) for i, (t, a, q, b) in enumerate(drawn))

    primaries = events(0.3, 0, 0)
    return gpuime.Gathers(primaries + events(0.9, 0.12, 0.4), dt=DT, offsets=OFFSETS), primaries


def report(name: str, output: np.ndarray, each: float) -> float:
    whole, near = (scored(*corrected(), output, chosen) for chosen in (slice(None), OFFSETS <= 550))
    print(f"| {name} | {whole:.1f} | {near:.1f} | {1000 * each:.0f} |", flush=True)
    return whole


def ours(name: str, method: Any, copies: int = 20) -> float:
    line = gpuime.Gathers(np.stack([corrected()[0].data] * copies), dt=DT, offsets=OFFSETS)
    run = partial(gpuime.demultiple, line, method, nmo_applied=True, backend="numba")
    return report(name, run().primaries.data[0], seconds(run) / copies)


def pylops_until(wanted: float) -> None:
    """Its fastest form, in the frequency domain, with more iterations until it is as good or gains no more."""
    import pylops

    data, moveouts, best = corrected()[0].data, np.linspace(*MOVEOUT, 61), -np.inf
    how = {"kind": "parabolic", "engine": "numba", "dtype": "float32", "flims": (0, 600)}
    radon = pylops.signalprocessing.FourierRadon2D(TIMES, OFFSETS / OFFSETS[-1], moveouts, 2048, **how)

    def output(steps: int) -> np.ndarray:
        model = pylops.optimization.basic.lsqr(radon, data.ravel(), niter=steps)[0].reshape(radon.dims)
        return data - radon @ (model * (moveouts > CUT)[:, None])

    output(1)
    for steps in (3, 10, 30, 100):
        quality = report(f"PyLops, {steps} iterations of LSQR", output(steps), seconds(partial(output, steps)))
        if quality >= wanted or quality < best + 0.1:
            break
        best = quality


if __name__ == "__main__":
    os.environ |= {"NUMBA_NUM_THREADS": "1", "CUPY_PYLOPS": "0"}
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-1:])
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
    print("| Method | All offsets (dB) | Within 550 m (dB) | ms a gather |\n|---|---|---|---|")
    ours("PEF", gpuime.Pef())
    ours("PEF as published, warm start", gpuime.Pef(flatten_avo=True))
    ours("PEF as published, full solves", gpuime.Pef(flatten_avo=True, steps=20), 5)
    ours("Velocity stack", gpuime.Radon(moveout=MOVEOUT, cut=CUT, hyperbolic=True), 3)
    ours("Sparse Radon", gpuime.Radon(moveout=MOVEOUT, cut=CUT, sparse=True))
    pylops_until(ours("Radon", gpuime.Radon(moveout=MOVEOUT, cut=CUT), 100))
