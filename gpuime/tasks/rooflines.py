"""How near each primitive comes to what the hardware can do: its share of the bandwidth, or of the arithmetic."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gpuime.backends import Backend, checks
from gpuime.backends.base import PEF_TAPS, RADON_GROUP

SHAPES = {"cuda": (16, 240, 1250), "numba": (2, 240, 1250), "numpy": (1, 24, 250)}  # 5 s at the working rate
COPIED = {"cuda": 1 << 27}  # floats, against a sixth of that on a CPU: several times the last cache of either
MULTIPLIED = {"cuda": 4096}  # the side of a matrix, against a quarter of that
LEAST_SECONDS = 0.03  # of a measurement, beside which one wait for the device is nothing


def _radon(spectra: Any, _: Any, turns: Any, counts: np.ndarray, *__: Any) -> float:
    moveouts = counts[:, 1].repeat(RADON_GROUP)[: turns.shape[1]]
    return float(len(spectra) * (22 * spectra.shape[1] * moveouts + 16 * moveouts**2).sum())


# The floating-point operations of a call, counted from its algorithm. An interpolated sample takes 38: 8 weights, 8
# products and its position. Any other primitive takes under one for each byte, so only the bandwidth can bound it.
OPERATIONS: dict[str, Callable[..., float]] = {
    "screen": lambda traces, *_: 85 * traces.size,
    "measure_statics": lambda traces, *rest: (110 + 2 * rest[-1].half) * traces.size,
    "apply_statics": lambda traces, *_: 18 * traces.size,
    "carry": lambda grids, _, places, *__: 60 * places.size * grids.shape[2],
    "window_filters": lambda model, *rest: (16 + (rest[-1].taps + 2) ** 2) * model.size,
    "regrid": lambda traces, rows, *_: 2 * 38 * rows.size * traces.shape[1],
    "parabolic_radon": _radon,
    "iss": lambda outer, *_: 0.75 * outer.size * outer.shape[1],  # a third of the example's rows end halfway
    "marchenko": lambda operator, *_: 0.75 * 9 * operator.size * operator.shape[1],
    "resample": lambda rows, positions, *_: 34 * len(rows) * positions.shape[1],
    "moveout_stack": lambda traces, rows, *_: 38 * rows.size * traces.shape[1],
    "move_traces": lambda _, __, wanted, *rest: 55 * len(wanted) * rest[3].shape[1],
    "normal_equations": lambda models, data, _, lags, __: (models.shape[1] * len(lags) + 2) ** 2 * data.size,
    "convolve": lambda models, _, lags, *__: 2 * len(lags) * models.size,
    "convolve_windows": lambda models, _, lags, __: 8 * len(lags) * models.size,
    "pef_estimate": lambda traces, near, _, steps: 4 * 6 * PEF_TAPS * near.shape[2] * steps * traces.size,
    "pef_convolve": lambda traces, near, *_: PEF_TAPS * (near.shape[2] + 8) * traces.size,
    "hyperbola_sum": lambda traces, shifts: 7 * shifts.size * traces.shape[2],
    "hyperbola_spread": lambda traces, shifts: 14 * shifts.size * traces.shape[2],
    "autocorrelate": lambda rows, _, count: 2 * count * rows.size,
    "levinson": lambda _, sides: 4 * sides.size * sides.shape[1],
}


@dataclass(frozen=True)
class Limits:
    bandwidth: float  # bytes a second, read and written, of a plain copy
    arithmetic: float  # operations a second, of a large matrix product in single precision


@dataclass(frozen=True)
class Share:
    primitive: str
    seconds: float
    bandwidth: float  # its operands and results once each, over what a copy moves in that time
    arithmetic: float


def limits_of(backend: Backend) -> Limits:
    xp, side = backend.xp, MULTIPLIED.get(backend.name, MULTIPLIED["cuda"] // 4)
    with backend.guarded(), threadpool_limits(backend.lanes):
        source, target = (xp.ones(COPIED.get(backend.name, COPIED["cuda"] // 6), np.float32) for _ in range(2))
        matrix = xp.ones((side, side), np.float32)
        copying, multiplying = (
            _seconds(backend, lambda: xp.copyto(target, source)),
            _seconds(backend, lambda: matrix @ matrix),
        )
    return Limits(2 * source.nbytes / copying, 2 * side**3 / multiplying)


def shares_of(backend: Backend, limits: Limits) -> Iterator[Share]:
    """On the seeded arguments of `checks`, at field size. A primitive of several kernels is timed as a whole."""
    for name, arguments in checks.examples(*SHAPES[backend.name]).items():
        with backend.guarded():
            there = checks.uploaded(backend, arguments)
            call = partial(getattr(backend, name), *there)
            results = result if isinstance(result := call(), tuple) else (result,)
            traffic = sum({id(each): getattr(each, "nbytes", 0) for each in (*there, *results)}.values())
            seconds = _seconds(backend, call)
        operations = OPERATIONS[name](*arguments) if name in OPERATIONS else 0
        yield Share(name, seconds, traffic / seconds / limits.bandwidth, operations / seconds / limits.arithmetic)


def _seconds(backend: Backend, call: Callable[[], Any]) -> float:
    """Of one call among many that follow each other, after a first that may compile."""

    def of(count: int) -> float:
        began = time.perf_counter()
        for _ in range(count):
            call()
        backend.download_all({})
        return (time.perf_counter() - began) / count

    of(1)
    return of(min(int(LEAST_SECONDS / of(1)) + 1, 1000))
