"""The back ends, and the choice between them."""

import copy
import re
from functools import cache

from gpuime.backends.base import Array, Backend
from gpuime.core.errors import GpuimeError, require

__all__ = ["NAMES", "Array", "Backend", "host", "select"]

NAMES = ("cuda", "numba", "numpy")
_started: dict[str, tuple[Backend, int]] = {}  # each with its count of compiled kernels at that time


def select(name: str = "auto") -> Backend:
    """The named back end, or with `auto` the fastest that works. A named one is never swapped for another."""
    require(name in ("auto", *NAMES), f"There is no back end {name!r}. Choose auto, {', '.join(NAMES)}.")
    if name != "auto":
        return _load(name)
    reasons = []
    for candidate in NAMES:
        try:
            backend = copy.copy(_load(candidate))
            break
        except GpuimeError as error:
            reasons.append(re.split(r"\. | \(", str(error))[0])  # gpuime doctor gives the detail and the cure
    backend.note = "; ".join(filter(None, [*reasons, backend.note]))
    return backend


def host(beside: Backend | None = None) -> Backend:
    """The back end for work that stays on the CPU: decoding files, and estimates from a few gathers."""
    if beside is not None and beside.name != "cuda":
        return beside
    try:
        return _load("numba")
    except GpuimeError:
        return _load("numpy")


def compiled() -> int:
    """A count that rises while a back end compiles kernels."""
    return sum(backend.compiled() - before for backend, before in list(_started.values()))


@cache
def _load(name: str) -> Backend:
    backend = _start(name)
    _started[name] = backend, backend.compiled()
    return backend


def _start(name: str) -> Backend:
    if name == "cuda":
        from gpuime.backends.gpu import start

        return start()
    if name == "numba":
        try:
            from gpuime.backends.cpu import NumbaBackend
        except Exception as error:  # a Numba that does not match NumPy or LLVM fails in many ways
            raise GpuimeError(
                f"Numba does not load ({error}). Run: pip install --upgrade numba, or choose --backend numpy."
            ) from error
        return NumbaBackend()
    from gpuime.backends.reference import NumpyBackend

    return NumpyBackend()
