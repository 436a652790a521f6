"""The time-domain velocity stack and its adjoint."""

import numpy as np

from gpuime.backends.cpu.simd import copy, exact_kernel


@exact_kernel
def _arrivals(shift: float, before: np.ndarray, share: np.ndarray) -> None:
    """Apart from the loops that use them, so that the roots vectorise."""
    end = np.float32(len(before))
    for t in range(len(before)):
        squared = np.float32(t) * np.float32(t) + shift
        time = min(np.sqrt(squared), end) if squared >= 0 else end
        before[t], share[t] = np.int32(time), time - np.floor(time)


@exact_kernel
def gather(traces: np.ndarray, shifts: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    n = traces.shape[2]
    padded, before, share = np.zeros(n + 2, np.float32), np.empty(n, np.uint32), np.empty(n, np.float32)
    for r in range(start, stop):
        g, o = r // out.shape[1], r % out.shape[1]
        target, later = out[g, o], padded[1:]
        target[:] = 0
        for i in range(traces.shape[1]):
            _arrivals(shifts[g, o, i], before, share)
            copy(traces[g, i], padded)
            for t in range(n):
                target[t] += padded[before[t]] + share[t] * (later[before[t]] - padded[before[t]])


@exact_kernel
def spread(traces: np.ndarray, shifts: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    n = traces.shape[2]
    whole, parts = np.empty(n + 1, np.float32), np.empty(n + 1, np.float32)  # two sums, so neither waits for the other
    before, share = np.empty(n, np.uint32), np.empty(n, np.float32)
    for r in range(start, stop):
        g, i = r // out.shape[1], r % out.shape[1]
        whole[:] = parts[:] = 0
        for o in range(traces.shape[1]):
            _arrivals(shifts[g, o, i], before, share)
            trace = traces[g, o]
            for t in range(n):
                whole[before[t]] += trace[t]
                parts[before[t]] += share[t] * trace[t]
        for t in range(n):
            out[g, i, t] = whole[t] - parts[t] + (parts[t - 1] if t else 0)
