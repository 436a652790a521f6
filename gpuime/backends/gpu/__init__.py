"""Start the CUDA back end, or say which layer under it is missing."""

import numpy as np

from gpuime.backends.gpu.primitives import CudaBackend
from gpuime.core.errors import GpuimeError

_INSTALL = 'pip install "gpuime[cuda12]" (or [cuda13], to match the CUDA version that nvidia-smi shows)'


def start() -> CudaBackend:
    """CuPy imports with no driver and builds kernels lazily, so only a real launch proves anything."""
    try:
        import cupy
        import cupyx
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise GpuimeError(f"CuPy is not installed. Run: {_INSTALL}, or choose --backend numba.") from error
        raise GpuimeError(
            f"CuPy does not load ({_brief(error)}). Uninstall every cupy package, then run: {_INSTALL}."
        ) from error
    try:
        if cupy.cuda.runtime.getDeviceCount() == 0:
            raise RuntimeError("the driver lists no device")
    except Exception as error:
        raise GpuimeError(
            f"No NVIDIA driver or GPU answers ({_brief(error)}). Install or update the driver until nvidia-smi "
            "lists the GPU, check CUDA_VISIBLE_DEVICES, or choose --backend numba."
        ) from error
    try:
        backend = CudaBackend(cupy, cupyx)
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
    spikes, onset = backend.upload(
        {"spikes": np.array([[1, 0, 1, 0, 0, 0]], "f4"), "onset": np.zeros(1, "f4")}
    ).values()
    multiple = backend.fft.irfft(backend.fft.rfft(backend.iss(spikes, spikes, onset)))
    energy = backend.download(multiple @ multiple.T).item()
    if not abs(energy - 1) < 1e-3:
        raise RuntimeError(f"a test kernel gave {energy}, not 1")


def _brief(error: Exception) -> str:
    return " ".join(str(error).split()).replace(". ", "; ")[:200].rstrip(".") or type(error).__name__
