"""Statics that stand in the headers and have not been applied.

Many files leave the word for the total applied at zero, so the traces decide: neighbours line up better with the
headers' shifts, or as they are.
"""

import numpy as np
import scipy.fft

LEAST_PAIRS = 8
CLEARLY = 1.3  # times the correlation of the traces as they are
LONGEST_MOVEOUT = 0.05  # s, between neighbours


def unapplied(samples: np.ndarray, table: np.ndarray, statics: np.ndarray, dt: float) -> bool:
    """Of consecutive traces, with their TRACE records and their statics in seconds. A positive one delays."""
    by_shot = np.unique(table["source_xy"], axis=0, return_inverse=True)[1].ravel()
    gathers = min(table["cdp"], by_shot if by_shot.any() else table["cdp"], key=lambda keys: len(np.unique(keys)))
    order = np.lexsort((np.abs(table["offsets"]), gathers))
    pairs = np.flatnonzero((np.diff(gathers[order]) == 0) & (np.abs(np.diff(statics[order])) > dt / 2))
    if len(pairs) < LEAST_PAIRS:
        return False
    size = 2 * samples.shape[1]
    traces = np.nan_to_num(samples[order].astype(float))
    spectra = scipy.fft.rfft(traces / (np.linalg.norm(traces, axis=1, keepdims=True) + 1e-300), size)
    cross, lags = spectra[pairs + 1] * spectra[pairs].conj(), np.abs(scipy.fft.fftfreq(size, 1 / (size * dt)))
    shifts = np.exp(-2j * np.pi * scipy.fft.rfftfreq(size, dt) * np.diff(statics[order])[pairs, None])
    as_they_are, shifted = (
        scipy.fft.irfft(c.mean(axis=0))[lags <= LONGEST_MOVEOUT].max() for c in (cross, cross * shifts)
    )
    return bool(shifted > max(CLEARLY * as_they_are, len(pairs) ** -0.5))
