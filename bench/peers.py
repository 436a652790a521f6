"""Other open packages beside gpuime, on the same data and on one core: python -m bench.peers LINE

LINE holds the 65 central shots of the Marchenko test data of PyLops (LGPL-3), as SU: a fixed spread over a syncline,
with internal multiples only. It needs `pip install pymarchenko`. Radon's peer, PyLops, is in `bench.moveout`.

The line has no truth. So attenuation is the energy lost along its first multiple, and harm the change to the two
primaries above that, both within 500 m of the middle shot.
"""

import logging
import os
import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.signal.windows import tukey
from threadpoolctl import threadpool_limits

import gpuime
from bench.common import draw
from bench.jobs import seconds

VELOCITY, MULTIPLE, PRIMARIES = 2400.0, (0.3317, -0.035, 0.035), (0.125, -0.04, 0.14)  # m/s; an apex and a window, s
LAST_TIME = 0.43  # s: the peer solves for each time in turn, so it is given no more than is scored
# The peer needs a response with no wavelet, its true scale and a gap. It is given the best of these.
SCALES, GAPS = (0.8, 0.9, 1.0), (0.03, 0.045)
FIRST_REFLECTION, WATER_LEVEL = (0.065, 0.175), 0.1  # s: the window that gives the wavelet; and its deconvolution's


def along(offsets: np.ndarray, times: np.ndarray, apex: float, before: float, after: float) -> np.ndarray:
    lag = times - np.hypot(apex, offsets[:, None] / VELOCITY)
    return (lag > before) & (lag < after) & (np.abs(offsets[:, None]) <= 500)


def deconvolved(cube: np.ndarray, dt: float) -> np.ndarray:
    """By the amplitude spectrum of the first reflection at normal incidence."""
    first, last = (round(time / dt) for time in FIRST_REFLECTION)
    size = 2 * cube.shape[2]
    wavelet = np.abs(np.fft.rfft(cube[len(cube) // 2].sum(axis=0)[first:last] * tukey(last - first, 0.3), size))
    wavelet /= wavelet.max()
    return np.fft.irfft(np.fft.rfft(cube, size) * wavelet / (wavelet**2 + WATER_LEVEL**2))[..., : cube.shape[2]]


def mme(cube: np.ndarray, dt: float, dx: float, scale: float, gap: float) -> np.ndarray:
    """The middle shot of (shots, receivers, samples), by ten Neumann iterations."""
    from pymarchenko.mme import MME

    response = (scale * deconvolved(cube, dt)[..., : round(LAST_TIME / dt)]).astype(np.float32)
    solver = MME(response, None, dt=dt, dr=dx, nfmax=response.shape[2] * 3 // 4, toff=gap, nsmooth=3, dtype="float32")
    output = cube[len(cube) // 2].copy()
    output[:, : response.shape[2]] = solver.apply_onesrc(output[:, : response.shape[2]].copy(), usematmul=True)
    return output


def main(path: str) -> None:
    line = gpuime.read(path)
    stations = np.unique(line.receiver_xy[:, 0])
    cube, dx = line.data.reshape(len(stations), len(stations), -1), float(stations[1] - stations[0])
    shot, offsets = cube[len(cube) // 2], stations - stations[len(cube) // 2]
    multiple, primaries = (along(offsets, np.arange(shot.shape[1]) * line.dt, *each) for each in (MULTIPLE, PRIMARIES))

    def attenuation(output: np.ndarray) -> float:
        return float(10 * np.log10(np.sum(shot[multiple] ** 2) / np.sum(output[multiple] ** 2)))

    def ours(method: gpuime.Iss | gpuime.Marchenko) -> np.ndarray:
        return gpuime.demultiple(line, method, source="line").primaries.data.reshape(cube.shape)[len(cube) // 2]

    unit = true_scale(cube, line.dt, dx, multiple)
    peers = [partial(mme, cube, line.dt, dx, unit * scale, gap) for scale in SCALES for gap in GAPS]
    whole = f"{len(cube)} shots of {shot.shape[1] * line.dt:.1f} s"
    runs: dict[str, tuple[str, Callable[[], np.ndarray]]] = {
        "pymarchenko's MME": (f"1 shot of {LAST_TIME} s", max(peers, key=lambda run: attenuation(run()))),
        "`iss --domain shot`": (whole, partial(ours, gpuime.Iss(domain="shot"))),
        "`marchenko`": (whole, partial(ours, gpuime.Marchenko())),
    }
    print("| Method | Work | Seconds | Attenuation (dB) | Change to the primaries (dB) |\n|---|---|---|---|---|")
    panels = {"Input": shot}
    for name, (work, run) in runs.items():
        panels[name] = output = run()
        harm = 10 * np.log10(np.sum((output - shot)[primaries] ** 2) / np.sum(shot[primaries] ** 2) + 1e-12)
        print(f"| {name} | {work} | {seconds(run):.1f} | {attenuation(output):.1f} | {harm:.0f} |", flush=True)
    panels = {name: panel[:, : round(LAST_TIME / line.dt)] for name, panel in panels.items()}
    draw("peers", panels, offsets, "Offset (m)", line.dt, float(np.abs(shot[multiple]).max()))


def true_scale(cube: np.ndarray, dt: float, dx: float, multiple: np.ndarray) -> float:
    """At a small scale, what the peer removes grows as the square of it."""
    shot, small = cube[len(cube) // 2], 0.1 / (np.abs(np.fft.rfft(cube.sum(axis=1))).max() * dt * dx)
    removed = (shot - mme(cube, dt, dx, small, GAPS[0]))[multiple]
    return float(small * np.sqrt(removed @ shot[multiple] / (removed @ removed)))


if __name__ == "__main__":
    os.environ |= {"NUMBA_NUM_THREADS": "1", "CUPY_PYLOPS": "0"}
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-1:])
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main(sys.argv[1])
