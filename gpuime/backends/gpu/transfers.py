"""Device memory, pinned buffers and streams."""

import queue
import threading
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpuime.backends.base import Array, Backend

_ALIGNMENT = 256


class DeviceBackend(Backend):
    """Each lane has its own stream, so one batch travels while another is computed."""

    lanes = 3

    def __init__(self, cupy: Any, cupyx: Any) -> None:
        self.xp, self.fft, self._cupyx = cupy, cupy.fft, cupyx
        self._device = cupy.cuda.Device().id
        self._streams: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._constants: dict[int, Array] = {}
        self._lock, self._thread = threading.Lock(), threading.local()

    def constant(self, array: np.ndarray) -> Array:
        with self._lock:
            if id(array) not in self._constants:
                # Blocking, because other streams will read it.
                self._constants[id(array)] = self.xp.asarray(np.ascontiguousarray(array), blocking=True)
                weakref.finalize(array, self._constants.pop, id(array), None)
            copy = self._constants[id(array)]
        self._hold(copy)  # the host array may leave a cache, and free its copy, while this stream still reads it
        return copy

    def _hold(self, array: Any) -> None:
        """Keep an array alive until this thread's stream has finished."""
        self._thread.__dict__.setdefault("in_flight", []).append(array)

    def upload(self, arrays: Mapping[str, np.ndarray]) -> dict[str, Array]:
        spans, size = {}, 0
        for name, array in arrays.items():
            spans[name] = slice(size, size + array.nbytes)
            size += -(-array.nbytes // _ALIGNMENT) * _ALIGNMENT
        pinned = self._cupyx.empty_pinned(size, np.uint8)
        for name, array in arrays.items():
            pinned[spans[name]].view(array.dtype).reshape(array.shape)[...] = array
        packed = self.xp.empty(size, np.uint8)
        packed.set(pinned, stream=self.xp.cuda.get_current_stream())
        self._hold(pinned)
        return {name: packed[spans[name]].view(a.dtype).reshape(a.shape) for name, a in arrays.items()}

    def download(self, array: Array) -> np.ndarray:
        pinned = self._cupyx.empty_pinned(array.shape, array.dtype)
        self.xp.ascontiguousarray(array).get(stream=self.xp.cuda.get_current_stream(), out=pinned, blocking=False)
        self._finish()
        return pinned

    def _finish(self) -> None:
        self.xp.cuda.get_current_stream().synchronize()
        self._thread.in_flight = []

    @contextmanager
    def lane(self) -> Iterator[None]:
        with self.xp.cuda.Device(self._device):
            try:
                stream = self._streams.get_nowait()
            except queue.Empty:
                stream = self.xp.cuda.Stream(non_blocking=True)
            try:
                with stream:
                    yield
            finally:
                self._streams.put(stream)  # CuPy pools memory by stream, so streams are used again

    def batch_bytes(self) -> int:
        """Each lane's share of half the free memory; the rest is for FFT plans and fragmentation."""
        with self.xp.cuda.Device(self._device):
            free = self.xp.cuda.runtime.memGetInfo()[0] + self.xp.get_default_memory_pool().free_bytes()
        return int(free) // (2 * self.lanes)

    def release_memory(self) -> None:
        self._finish()
        self.xp.fft.config.get_plan_cache().clear()
        self.xp.get_default_memory_pool().free_all_blocks()

    def describe(self) -> str:
        runtime = self.xp.cuda.runtime
        device = runtime.getDeviceProperties(self._device)
        return (
            f"{device['name'].decode()}, sm_{device['major']}{device['minor']}, "
            f"{device['totalGlobalMem'] / 2**30:.1f} GiB, driver {runtime.driverGetVersion()}, "
            f"runtime {runtime.runtimeGetVersion()}, CuPy {self.xp.__version__}"
        )
