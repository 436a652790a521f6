"""Device memory, pinned buffers and streams."""

import math
import mmap
import os
import queue
import re
import threading
import weakref
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from gpuime.backends.base import Array, Backend
from gpuime.backends.gpu.ffts import Ffts
from gpuime.core.errors import GpuimeError

_ALIGNMENT = 256
_PIECE = 32 << 20  # bytes of a constant at a time: CuPy pins a copy of whatever it is given
_LEAST_USE = 8  # a buffer that is smaller by this factor, as the tables are, does not take a reserved one
_MOST_STAGED = 4  # uploads that a stream may owe: each holds pinned memory until it is done
# cuBLAS, cuFFT, the driver and the runtime each have their own RuntimeError for it. cuBLAS also fails to initialise.
_NO_MEMORY = "ALLOC_FAILED|OUT_OF_MEMORY|MemoryAllocation|NOT_INITIALIZED"


class _Lease:
    """A thread keeps its stream, since CuPy keeps FFT plans by thread and stream. The next thread inherits it, since
    CuPy pools memory by stream."""

    def __init__(self, cupy: Any, idle: "queue.SimpleQueue[Any]") -> None:
        try:
            self.stream = idle.get_nowait()
        except queue.Empty:
            self.stream = cupy.cuda.Stream(non_blocking=True)
        weakref.finalize(self, idle.put, self.stream)


def _holds(buffer: np.ndarray, array: Array) -> bool:
    return bool((buffer.dtype, buffer.shape[1:]) == (array.dtype, array.shape[1:]) and len(buffer) >= len(array))


class DeviceBackend(Backend):
    """Each lane has its own stream, so one batch travels while another is computed."""

    lanes = 3
    multiplies_views = False

    def __init__(self, cupy: Any, cupyx: Any, fft: Any) -> None:
        self.xp, self.fft, self._cupyx = cupy, Ffts(cupy, fft), cupyx
        self._pinned = weakref.WeakValueDictionary[int, np.ndarray]()
        self._device = cupy.cuda.Device().id
        self._streams: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._constants: dict[int, Array] = {}
        self._pools: dict[int, ThreadPoolExecutor] = {}
        self._reserved = 0  # bytes of each of the buffers that were last made ready
        self._releases = 0  # calls of `release_memory`, by any thread
        self._lock, self._thread = threading.Lock(), threading.local()

    def constant(self, array: np.ndarray) -> Array:
        with self._lock:
            if id(array) not in self._constants:
                self._constants[id(array)] = self._copy_of(np.ascontiguousarray(array))
                weakref.finalize(array, self._constants.pop, id(array), None)
            copy = self._constants[id(array)]
        self._hold(copy)  # the host array may leave a cache, and free its copy, while this stream still reads it
        return copy

    def _copy_of(self, array: np.ndarray) -> Array:
        """It is complete on return, because other streams will read it."""
        if array.nbytes <= _PIECE:
            return self.xp.asarray(array, blocking=True)
        copy, step = self.xp.empty(array.size, array.dtype), _PIECE // array.itemsize
        for first in range(0, array.size, step):
            copy[first : first + step] = self.xp.asarray(array.ravel()[first : first + step], blocking=True)
        self.xp.cuda.get_current_stream().synchronize()
        return copy.reshape(array.shape)

    def _hold(self, array: Any) -> None:
        """Keep an array alive until this thread's stream has finished."""
        self._thread.__dict__.setdefault("in_flight", []).append(array)

    def compiled(self) -> int:
        """CuPy writes a file for each kernel that it compiles, its own included."""
        with suppress(OSError):
            return len(os.listdir(os.environ.get("CUPY_CACHE_DIR", os.path.expanduser("~/.cupy/kernel_cache"))))
        return 0

    def buffer(self, shape: tuple[int, ...], dtype: type) -> np.ndarray:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        reserved = self._reserved // _LEAST_USE < size < self._reserved  # CuPy's pool gives out only the very same size
        array = (
            self._cupyx.empty_pinned(self._reserved if reserved else size, np.uint8)[:size].view(dtype).reshape(shape)
        )
        self._pinned[id(array)] = array
        return array

    def reserve(self, count: int, size: int) -> None:
        """To pin memory stalls the device, so it is done before the work. The buffers wait in CuPy's pool."""
        for each in [self._cupyx.empty_pinned(size, np.uint8) for _ in range(count)]:
            each[:: mmap.PAGESIZE] = 0
        self._reserved = size

    def upload(self, arrays: Mapping[str, np.ndarray]) -> dict[str, Array]:
        staged = self._thread.__dict__.setdefault("staged", [])
        if len(staged) >= _MOST_STAGED:
            self.xp.cuda.get_current_stream().synchronize()
            staged.clear()
        sent = {name: self._send(array) for name, array in arrays.items() if id(array) in self._pinned}
        spans, size = {}, 0
        for name in (name for name in arrays if name not in sent):
            spans[name] = slice(size, size + arrays[name].nbytes)
            size += -(-arrays[name].nbytes // _ALIGNMENT) * _ALIGNMENT
        pinned = self.buffer((size,), np.uint8)
        for name, span in spans.items():
            pinned[span].view(arrays[name].dtype).reshape(arrays[name].shape)[...] = arrays[name]
        packed = self._send(pinned)
        sent |= {
            name: packed[span].view(arrays[name].dtype).reshape(arrays[name].shape) for name, span in spans.items()
        }
        return {name: sent[name] for name in arrays}

    def _send(self, pinned: np.ndarray) -> Array:
        copy = self.xp.empty(pinned.shape, pinned.dtype)
        copy.set(pinned, stream=self.xp.cuda.get_current_stream())
        self._thread.staged.append(pinned)
        return copy

    def download_all(self, arrays: Mapping[str, Array], spent: np.ndarray | None = None) -> dict[str, np.ndarray]:
        out = {}
        for name, array in arrays.items():
            if spent is not None and id(spent) in self._pinned and _holds(spent, array):
                out[name], spent = spent[: len(array)], None
            else:
                out[name] = self._cupyx.empty_pinned(array.shape, array.dtype)
            self.xp.ascontiguousarray(array).get(
                stream=self.xp.cuda.get_current_stream(), out=out[name], blocking=False
            )
        self._finish()
        return out

    def _finish(self) -> None:
        self.xp.cuda.get_current_stream().synchronize()
        self._thread.in_flight, self._thread.staged = [], []
        if getattr(self._thread, "releases", 0) != self._releases:  # only its own thread can clear a cache of plans
            self._thread.releases = self._releases
            self.xp.fft.config.get_plan_cache().clear()

    @contextmanager
    def guarded(self) -> Iterator[None]:
        try:
            yield
        except RuntimeError as error:
            if not type(error).__module__.startswith(("cupy", "cuda", "nvmath")):
                raise
            if re.search(_NO_MEMORY, str(error)):
                raise MemoryError(str(error)) from None
            raise GpuimeError(f"The GPU failed ({error}). Run gpuime doctor, or give --backend numba.") from error

    @contextmanager
    def lane(self) -> Iterator[None]:
        with self.guarded(), self.xp.cuda.Device(self._device):
            if not hasattr(self._thread, "lease"):
                self._thread.lease = _Lease(self.xp, self._streams)
            with self._thread.lease.stream:
                yield

    def threads(self, count: int) -> ThreadPoolExecutor:
        """They serve every job. CuPy keeps its handles and plans by thread, and collects all garbage when one ends."""
        return self._pools.setdefault(count, super().threads(count))

    def batch_bytes(self) -> int:
        """Each lane's share of half the free memory; the rest is for FFT plans and fragmentation."""
        with self.xp.cuda.Device(self._device):
            free = self.xp.cuda.runtime.memGetInfo()[0] + self.xp.get_default_memory_pool().free_bytes()
        return int(free) // (2 * self.lanes * self.sharers)

    def release_memory(self) -> None:
        self._reserved, self._releases = 0, self._releases + 1
        self._finish()
        self.xp.get_default_memory_pool().free_all_blocks()
        self.xp.get_default_pinned_memory_pool().free_all_blocks()

    def describe(self) -> str:
        runtime = self.xp.cuda.runtime
        device = runtime.getDeviceProperties(self._device)
        return (
            f"{device['name'].decode()}, sm_{device['major']}{device['minor']}, "
            f"{device['totalGlobalMem'] / 2**30:.1f} GiB, driver {runtime.driverGetVersion()}, "
            f"runtime {runtime.runtimeGetVersion()}, CuPy {self.xp.__version__}"
        )
