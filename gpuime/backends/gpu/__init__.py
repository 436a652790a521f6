"""Start the CUDA back end, or say which layer under it is missing."""

import os
from importlib import import_module

import numpy as np

from gpuime.backends.gpu.primitives import CudaBackend
from gpuime.core.errors import GpuimeError

_INSTALL = 'pip install "gpuime[cuda12]" (or [cuda13], to match the CUDA version that nvidia-smi shows)'


def count() -> int:
    """Of the GPUs. It makes no context, which would shut workers out of one in exclusive-process mode."""
    # CUB's reductions compile ten times as slowly as CuPy's own, and the large sums here are gpuime's own kernels.
    os.environ.setdefault("CUPY_ACCELERATORS", "")
    try:
        import cupy
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise GpuimeError(f"CuPy is not installed. Run: {_INSTALL}, or choose --backend numba.") from error
        raise GpuimeError(
            f"CuPy does not load ({_brief(error)}). Uninstall every cupy package, then run: {_INSTALL}."
        ) from error
    try:
        if not (devices := cupy.cuda.runtime.getDeviceCount()):
            raise RuntimeError("the driver lists no device")
    except Exception as error:
        raise GpuimeError(
            f"No NVIDIA driver or GPU answers ({_brief(error)}). Install or update the driver until nvidia-smi "
            "lists the GPU, check CUDA_VISIBLE_DEVICES, or choose --backend numba."
        ) from error
    return int(devices)


def start() -> CudaBackend:
    """CuPy imports with no driver and builds kernels lazily, so only a real launch proves anything."""
    count()
    try:
        cupy = import_module("cupy")
        _ = cupy.cuda.cufft  # CuPy imports it on first use, and crashes if two lanes do so at once
        backend = CudaBackend(cupy, import_module("cupyx"), import_module("cupyx.scipy.fft"))
        with backend.guarded():
            _probe(backend)
    except MemoryError as error:
        raise GpuimeError(
            "The GPU has no free memory. Stop what uses it, or choose another with CUDA_VISIBLE_DEVICES."
        ) from error
    except Exception as error:
        raise GpuimeError(
            f"The CUDA toolkit libraries are missing or do not suit this GPU ({_brief(error)}). "
            f"They come with: {_INSTALL}."
        ) from error
    return backend


def _probe(backend: CudaBackend) -> None:
    """Use NVRTC, cuFFT and cuBLAS once each."""
    arrays = backend.upload({"spikes": np.tile(np.array([1, 0, 1, 0, 0, 0], "f4"), (2, 1)), "onset": np.zeros(1, "f4")})
    multiples = backend.fft.irfft(backend.fft.rfft(backend.iss(arrays["spikes"], arrays["spikes"], arrays["onset"])))
    energy = backend.download((multiples @ multiples.T)[0, :1]).item()  # of matrices: CuPy multiplies vectors itself
    if not abs(energy - 1) < 1e-3:
        raise RuntimeError(f"a test kernel gave {energy}, not 1")


def _brief(error: Exception) -> str:
    return " ".join(str(error).split()).replace(". ", "; ")[:200].rstrip(".") or type(error).__name__
