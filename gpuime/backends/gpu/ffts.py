"""CuPy's FFTs, with what cuFFT needs around them."""

from typing import Any

from gpuime.backends.base import Array

PLAN_BYTES = 512 << 20  # that one thread's plans may keep. Each has a work area, which can be as large as its data


class Ffts:
    """The functions of `scipy.fft` that the methods use, along the last axis."""

    def __init__(self, cupy: Any, fft: Any) -> None:
        self._plans, self._fft = cupy.fft.config.get_plan_cache, fft

    def __getattr__(self, name: str) -> Any:
        """CuPy's own limit on a cache refuses a plan that is larger, so this one clears the cache."""
        if (plans := self._plans()).get_curr_memsize() > PLAN_BYTES:
            plans.clear()
        return getattr(self._fft, name)

    def irfft(self, spectra: Array, n: int | None = None, norm: str | None = None, overwrite_x: bool = False) -> Array:
        """SciPy ignores the imaginary parts at zero frequency and at Nyquist. cuFFT may leak them into the traces."""
        size = n or 2 * (spectra.shape[-1] - 1)
        spectra = spectra if overwrite_x else spectra.copy()  # as CuPy would, since cuFFT writes over its input
        spectra.imag[..., :: spectra.shape[-1] if size % 2 else size // 2] = 0
        return self.__getattr__("irfft")(spectra, size, norm=norm, overwrite_x=True)
