"""Transmission correction of one gather, trace by trace or plane wave by plane wave."""

from dataclasses import replace

import numpy as np

from gpuime.core.errors import require
from gpuime.fit.estimates.sample import Sample
from gpuime.fit.transmission import Transmission
from gpuime.fit.transmission.reflectors import TRUSTED, Analyser, Reflector
from gpuime.predict.internal.domains import TAPER, Decomposition
from gpuime.signal.batch import Batch, ramp, single
from gpuime.signal.planewaves import PlaneWaves
from gpuime.signal.tracking import envelope

WIDEST, MUTED = 0.45, 0.85  # sines of the angles between which the gather fades out
SNAP_PERIODS = 0.7  # within which a given time moves to the envelope's peak
CRITICAL = 0.05  # the squared cosine in a layer at which a plane wave is taken to go no deeper
UNTAPERED = 0.8 * WIDEST  # the sine up to which amplitudes are surely true


class TransmissionPlan(Decomposition):
    """Corrects each primary for its transmission loss. It runs on the host, since each trace decides for itself."""

    def __init__(self, options: Transmission, survey: Sample) -> None:
        super().__init__(survey, options.domain)
        band, self.times = survey.band, options.times and np.unique(options.times)
        require(
            not options.times or max(options.times) < band.duration,
            f"--times reaches past the record, which is {band.duration:g} s long.",
        )
        dt, samples = (self.domain.dt, self.domain.samples) if self.grid else (band.dt, band.samples)
        self.analyser = Analyser(dt, samples, band.period, options.absorbing)
        self.frequencies = self.analyser.frequencies
        if survey.settings.wavelet is not None:
            self.analyser.wavelet = survey.settings.wavelet.spectrum(self.analyser.frequencies)
        self.into, self.out_of = self.domain.into(), self.domain.out_of(np.ones(1))

    def correct(self, batch: Batch) -> tuple[np.ndarray, list[Reflector]]:
        """For a batch of one gather: what to add to it, and what was found. `trace` is the row in the gather."""
        if isinstance(self.domain, PlaneWaves):
            return self._by_plane_wave(batch, self.domain)
        change, found = np.zeros_like(batch.data[0]), []
        for row, trace in enumerate(batch.data[0].astype(float)):
            if trace.any():
                times = self._primaries(trace)
                reflectors = self.analyser.measure(trace, times)
                change[row] = self.analyser.change(trace, times, reflectors)
                found += [replace(reflector, trace=row) for reflector in reflectors]
        return change, found

    def _primaries(self, trace: np.ndarray) -> np.ndarray:
        return self.analyser.pick(trace) if self.times is None else self._snapped(trace, np.asarray(self.times))

    def _snapped(self, trace: np.ndarray, times: np.ndarray) -> np.ndarray:
        analyser = self.analyser
        near = np.abs(analyser.times - times[:, None]) < max(SNAP_PERIODS * analyser.period, analyser.dt)
        return analyser.times[((envelope(trace) + 1e-30) * near).argmax(axis=1)]

    def _by_plane_wave(self, batch: Batch, waves: PlaneWaves) -> tuple[np.ndarray, list[Reflector]]:
        """A plane wave that cannot be measured takes the operators of the last one that could."""
        assert self.grid is not None
        backend, analyser, grid = batch.backend, self.analyser, self.grid
        # Strong wide-angle energy, cut off at the last offset, would swamp a multiple.
        sines = grid.offsets[:, None] * np.sqrt(batch.tables["slowness"][0]) / (np.arange(grid.band.samples) + 1)
        steep = grid.gather(batch) * grid.edge_taper(batch, TAPER) * single(ramp((MUTED - sines) / (MUTED - WIDEST)))
        traces = waves.forward(backend, steep, self.into)[0]
        change, found, last = np.zeros_like(traces), [], list[Reflector]()
        apexes = self._primaries(traces[0].astype(float))
        squares = 1 / self.grid.moveout.velocity.squared_slowness(batch.geometry.keys[:1], analyser.times)[0]
        intervals = np.diff(apexes, prepend=0)
        dix = np.diff(np.interp(apexes, analyser.times, squares) * apexes, prepend=0) / np.maximum(intervals, 1e-6)
        aperture = (1 - TAPER) * float(batch.tables["aperture"][0])
        for row, slowness in enumerate(waves.sines / waves.fk.top):
            cosines = 1 - slowness**2 * dix
            reached = np.minimum.accumulate(cosines) > CRITICAL
            trace = traces[row].astype(float)
            times = self._snapped(trace, np.cumsum(intervals[reached] * np.sqrt(cosines[reached])))
            # A later multiple of this slowness emerges beyond the aperture, so its amplitude is not true.
            true = (slowness * squares * analyser.times < aperture) & (slowness**2 * squares < UNTAPERED**2)
            latest = analyser.times[np.minimum.accumulate(true)].max(initial=0)
            reflectors = analyser.measure(trace, times, latest)
            if any(reflector.status == TRUSTED for reflector in reflectors):
                last = reflectors
            if last is reflectors or not row:
                found += [replace(reflector, slowness=float(slowness)) for reflector in reflectors]
            if last:
                change[row] = analyser.change(trace, times, last)
        return self.restored(batch, change[None], self.out_of)[0] * (batch.data[0] != 0), found
