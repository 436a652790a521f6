"""What is known of the source before it is fitted."""

import numpy as np

from gpuime.fit.estimates.sample import Sample
from gpuime.fit.estimates.water import TOWED, on_land
from gpuime.predict.surface.signature import NO_GHOSTS, Signature

FREQUENCIES = 512  # at which the spectrum is held: enough for a signature of two seconds at 125 Hz
SIGNATURE_RANGE = (0.25, 4.0)  # times the data's own spectrum: a given signature counts within this


def first_guess(survey: Sample, velocity: float, depths: tuple[float, float]) -> Signature:
    """The data's spectrum with zero phase, or the user's signature with its own."""
    frequencies = np.linspace(0, survey.band.high, FREQUENCIES)
    amplitude = np.interp(frequencies, *survey.data_amplitude)
    source = Signature(survey.band, velocity, frequencies, amplitude + 0j, depths)
    if survey.settings.wavelet is None:
        return source
    survey.wavelet_amplitude(frequencies)  # refuses one that misses the band
    given = survey.settings.wavelet.spectrum(frequencies)
    # A signature may hold its ghosts or not, so its trend is the data's. Its phase and its ripple are its own.
    trend = np.sqrt(source.smoothed(np.abs(given) ** 2)) + 1e-6 * np.abs(given).max()
    return source.times(np.clip(np.abs(given) / trend, *SIGNATURE_RANGE) * np.exp(1j * np.angle(given)))


def known_tow_depths(survey: Sample) -> tuple[tuple[float, float] | None, str]:
    """The depths of the source and the receivers in metres, and where they come from."""
    if survey.settings.tow_depths:
        return survey.settings.tow_depths, "given"
    if on_land(survey):  # a buried charge's ghost is so short that it passes for part of the wavelet
        return NO_GHOSTS, "land"
    traces = survey.geometry.traces[survey.geometry.traces["live"]]
    source, receivers = (float(np.median(traces[name])) for name in ("source_depth", "receiver_depth"))
    if all(TOWED[0] <= depth <= TOWED[1] for depth in (source, receivers)):
        return (source, receivers), "headers"
    return None, "estimated"
