"""Stand-ins for the `cupy` and `cupyx` modules: a pretend GPU that counts transfers and can run out of memory."""

import contextlib
import threading
import weakref
from collections import Counter
from types import SimpleNamespace

import numpy as np
import scipy.fft

from tests.emulator import kernel
from tests.emulator.arrays import DeviceArray, on_device, unwrap

SYNCHRONISING = {"nonzero", "flatnonzero", "argwhere", "unique", "allclose", "array_equal", "bincount", "repeat"}


def _leaking_irfft(spectra, n, **options):
    """cuFFT's result is undefined unless the spectra are real at zero frequency and at Nyquist."""
    ends = spectra.imag[..., :: spectra.shape[-1] if n % 2 else n // 2]
    return scipy.fft.irfft(spectra, n, **options) + ends.sum(axis=-1, keepdims=True)


class Stream:
    def __init__(self, device, non_blocking=False):
        self.device, self.non_blocking, self.pending = device, non_blocking, []

    def __enter__(self):
        self.device.thread.stream = self

    def __exit__(self, *error):
        del self.device.thread.stream

    def synchronize(self):
        self.device.counts["synchronisation"] += 1
        while self.pending:
            target, values = self.pending.pop()
            target[...] = values


class Device:
    """Serves as the `cupy` module; `cupyx` is its attribute."""

    __version__ = "stand-in"
    ndarray = DeviceArray

    def __init__(self, memory=1 << 30):
        self.counts, self.used, self.streams_used = Counter(), set(), set()
        self.memory, self.reported_memory, self.allocated = memory, None, 0
        self.thread, self._lock, self._pinned = threading.local(), threading.RLock(), weakref.WeakValueDictionary()
        self._default_stream = Stream(self)
        self.cupyx = SimpleNamespace(empty_pinned=self._empty_pinned)
        self.linalg = SimpleNamespace(solve=on_device(self, np.linalg.solve, "linalg.solve"))
        self.fft = SimpleNamespace(
            **{
                name: on_device(self, _leaking_irfft if name == "irfft" else getattr(scipy.fft, name), f"fft.{name}")
                for name in ("fft", "ifft", "rfft", "irfft")
            },
            config=SimpleNamespace(
                get_plan_cache=lambda: SimpleNamespace(
                    clear=lambda: self.counts.update(["plans cleared"]), get_curr_memsize=lambda: 0
                )
            ),
        )
        properties = {"name": b"emulator", "major": 0, "minor": 0, "totalGlobalMem": memory}
        self.cuda = SimpleNamespace(
            Device=_Selection,
            cufft=None,
            Stream=lambda non_blocking: Stream(self, non_blocking),
            get_current_stream=lambda: getattr(self.thread, "stream", self._default_stream),
            runtime=SimpleNamespace(
                getDeviceCount=lambda: 1,
                getDeviceProperties=lambda number: properties,
                driverGetVersion=lambda: 0,
                runtimeGetVersion=lambda: 0,
                memGetInfo=lambda: ((self.reported_memory or self.memory) - self.allocated, self.memory),
            ),
        )

    def __getattr__(self, name):
        if name.startswith("_") or name in SYNCHRONISING:
            raise AttributeError(f"cupy.{name} is not offered: it would synchronise, or is private")
        return on_device(self, getattr(np, name), name)

    def allocate(self, size):
        with self._lock:
            if size > 0 and self.allocated + size > self.memory:
                raise MemoryError(f"out of device memory allocating {size} bytes")
            self.allocated += size

    def transfer(self, direction, host, stream):
        if (
            id(host if host.base is None else host.base) not in self._pinned
            or stream is not self.cuda.get_current_stream()
        ):
            raise AssertionError(f"an {direction} overlaps with work only from pinned memory, on the lane's stream")
        with self._lock:
            self.counts[direction] += 1
            self.streams_used.add(stream)

    def _empty_pinned(self, shape, dtype):
        array = np.empty(shape, dtype)
        self._pinned[id(array)] = array
        return array

    def empty(self, shape, dtype):
        values = np.empty(shape, dtype)
        values.reshape(-1).view(np.uint8)[:] = 0xFF  # NaN, so that a sample nobody wrote shows
        return DeviceArray(self, values)

    def empty_like(self, array):
        return self.empty(array.shape, array.dtype)

    def ascontiguousarray(self, array):
        return array if unwrap(array).flags.c_contiguous else array.copy()

    def asarray(self, host, blocking=False):
        self.counts["constant"] += 1
        return DeviceArray(self, np.array(host))

    def get_default_memory_pool(self):
        return SimpleNamespace(free_bytes=lambda: 0, free_all_blocks=lambda: None)

    get_default_pinned_memory_pool = get_default_memory_pool

    def RawKernel(self, code, name, options=()):
        def launch(grid, block, args, *, shared_mem=0):
            self.counts[f"kernel {name}"] += 1
            kernel.run(code, name, grid, block, unwrap(args), shared_mem)

        return launch


class _Selection(contextlib.nullcontext):
    id = 0
