"""Real FFTs along time, with the padding and the scaling in the same pass as the arithmetic before them."""

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Value, term


def to_spectra(backend: Backend, traces: Value, size: int) -> Array:
    return backend.fft.rfft(term(traces).on(backend, size))


def to_traces(backend: Backend, spectra: Value, size: int) -> Array:
    """Frequencies that the spectra lack are zero."""
    return unscaled_inverse(backend, (term(spectra) * (1 / size)).on(backend, size // 2 + 1), size)


def unscaled_inverse(backend: Backend, spectra: Array, size: int) -> Array:
    """`size` times the traces. The spectra are used up."""
    return backend.fft.irfft(spectra, size, norm="forward", overwrite_x=True)
