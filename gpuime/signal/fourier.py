"""Real FFTs along time, with the padding and the scaling in the same pass as the arithmetic before them."""

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Value, term

MOST_TRACES = 1 << 14  # of one transform on a device, whose work area is as large as they are


def to_spectra(backend: Backend, traces: Value, size: int) -> Array:
    return backend.fft.rfft(term(traces).on(backend, size))


def to_traces(backend: Backend, spectra: Value, size: int) -> Array:
    """Frequencies that the spectra lack are zero."""
    return unscaled_inverse(backend, (term(spectra) * (1 / size)).on(backend, size // 2 + 1), size)


def unscaled_inverse(backend: Backend, spectra: Array, size: int) -> Array:
    """`size` times the traces. The spectra are used up."""
    return backend.fft.irfft(spectra, size, norm="forward", overwrite_x=True)


def by_frequency(backend: Backend, traces: Array, count: int) -> Array:
    """(count, traces): the first frequencies of any number of traces.

    A device plans for each number of traces anew, so it takes them in pieces whose sizes are powers of two.
    """
    if backend.name != "cuda":
        return np.ascontiguousarray(backend.fft.rfft(traces.T, axis=0)[:count])
    out, first = backend.xp.empty((count, len(traces)), np.complex64), 0
    while first < len(traces):
        end = first + min(1 << ((len(traces) - first).bit_length() - 1), MOST_TRACES)
        out[:, first:end], first = backend.fft.rfft(traces[first:end])[:, :count].T, end
    return out
