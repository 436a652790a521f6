"""Shot or receiver gathers in windows of one grid, and the multiples that an image on that grid gives them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from gpuime.backends import Array
from gpuime.backends.interpolator import windowed_sinc
from gpuime.core.depths import DepthTraces
from gpuime.predict.areal.layout import Box, Layout, station_numbers
from gpuime.predict.areal.nearest import NearestTraces, offsets_of
from gpuime.predict.areal.scratch import Rows
from gpuime.predict.areal.shots import Shots
from gpuime.predict.base import ShotPlan
from gpuime.predict.surface.oneway import ABSORBING, Bounce, Extrapolator
from gpuime.predict.surface.wide_angles import of_an_image
from gpuime.recipe.quantities import Amplitudes
from gpuime.signal.batch import ramp, single
from gpuime.signal.frequencies import PADDING, TimeTransform

TILE_SPREADS = 4  # the side of a tile: the larger it is, the less its halo counts
DEPTH_STEPS = 3.6  # in the shortest wavelength: two-way, that just aliases the band's edge
SPIKE_REACH = 3.5  # samples of depth
PADDING_DELAYS = 1.5  # times the longest trip through the image
DAMPING = 30  # of what wraps around in time, in a prediction
TAPER_ENDS = 1.3  # extensions past the spread; the taper begins one earlier
BOUNCE_REACH = 1.0  # times the depth of the image: the way along of a bounce at 27 degrees
RECORDED_ENDS = 1.5  # wavelengths from a recorded trace; likewise


class ExtrapolationPlan(ShotPlan):
    """A tile needs every gather that has a trace in it."""

    def __init__(self, layout: Layout, amplitudes: Amplitudes) -> None:
        super().__init__(layout, amplitudes)
        self.tile_size, self.nature = (
            TILE_SPREADS * layout.farthest,
            replace(of_an_image(layout.survey.band), fitted=False),
        )

    def around(self, tile: Box) -> Box:
        return tile + self.layout.farthest * np.array([[-1], [1]])


class DepthGrid:
    """(depths, y, x) in the survey's own frame, over a tile, with room for every gather's window."""

    def __init__(self, shots: Shots, velocity: float, bottom: float) -> None:
        self.shots, self.dx = shots, shots.layout.dx
        self.dz = round(velocity / shots.layout.survey.band.high / DEPTH_STEPS, 2)
        self.depths = np.arange(int(bottom / self.dz) + 2) * self.dz
        # Over dips a bounce lies outside the spread. On a line, reciprocity has recorded the traces there.
        self.outside = min(BOUNCE_REACH * bottom, shots.layout.farthest / 2) if shots.layout.is_line else 0.0
        reach = int((self.outside + shots.layout.extension) / self.dx)
        self.margin = np.array([not shots.layout.is_line, 1]) * (reach + ABSORBING)
        nodes = np.rint(shots.pairs[..., ::-1] / self.dx).astype(int)
        self.first = nodes.min(axis=(0, 1)) - self.margin
        self.nodes = nodes - self.first
        self.shape = tuple(scipy.fft.next_fast_len(int(n)) for n in self.nodes.max(axis=(0, 1)) + self.margin + 1)
        self.bytes = 4 * len(self.depths) * self.shape[0] * self.shape[1]

    @property
    def xy(self) -> np.ndarray:
        """The position of each node in metres, as (y, x, 2)."""
        return (np.moveaxis(np.indices(self.shape), 0, -1) + self.first)[..., ::-1] * self.dx

    def sampled(self, traces: DepthTraces) -> np.ndarray:
        """(y x, the traces' own depths)"""
        return traces.under(self.shots.layout.frame.surveyed(self.xy.reshape(-1, 2)))

    def cube(self, columns: np.ndarray) -> np.ndarray:
        """(depths, y, x), from columns (y x, depths)."""
        return single(columns.T.reshape(-1, *self.shape))

    def spikes(self, depths: np.ndarray) -> np.ndarray:
        """A reflector of unit strength at (y x) depths."""
        distance = (self.depths - depths[:, None]) / self.dz
        return self.cube(windowed_sinc(distance, SPIKE_REACH))


@dataclass(frozen=True)
class WindowedGather:
    """A shot or receiver gather in its window of the grid."""

    own: np.ndarray  # its live traces
    window: tuple[slice, slice, slice]  # of the grid
    pairs: np.ndarray  # its station and each node of the window
    taper: np.ndarray  # (y, x)
    recorded: np.ndarray  # (y, x): 1 within the spread, fading outside


class Side:
    """The receiver side extrapolates shot gathers, and the source side receiver gathers."""

    def __init__(self, grid: DepthGrid, side: str, slowness: np.ndarray, top: int, more: float) -> None:
        """`more` is the memory that the caller needs, in gathers."""
        self.grid, self.shots, self._fixed = grid, grid.shots, int(side == "source")
        shots, band = grid.shots, grid.shots.layout.survey.band
        stations = station_numbers(grid.nodes[:, self._fixed])
        order = np.argsort(stations, kind="stable")
        self.members = np.split(order, np.flatnonzero(np.diff(stations[order])) + 1)
        spread = np.max([np.ptp(grid.nodes[own].reshape(-1, 2), axis=0) for own in self.members], axis=0)
        self.window = tuple(scipy.fft.next_fast_len(int(n)) for n in spread + 2 * grid.margin + 1)
        delay = 2 * grid.depths[-1] * float(slowness.max())
        self._padding, self._slowness, self._top = max(PADDING_DELAYS * delay, PADDING * band.duration), slowness, top
        self.damp(1)
        field, count = 8 * self.window[0] * self.window[1], len(self.time.frequencies)
        shifts = field * count * self.steps.shifts
        fixed = field * (count * more + 2 * self.time.size) + shifts + 12 * grid.bytes
        each = field * (len(grid.depths) - top + int(self.steps.varies.sum()) + 6)
        self.blocks = self.time.blocks(shots.frequencies_a_block(fixed, each, count, shifts + 8 * grid.bytes))

    def damp(self, damping: float) -> None:
        """A fit must weigh all times alike, but a prediction must not wrap around."""
        grid, (across, along) = self.grid, self.window
        self.time = TimeTransform(self.shots.layout.survey.band, self._padding, damping, self.shots.layout.to_line)
        self.steps = Extrapolator(self.time.omega, (across, along), grid.dx, grid.dz, self._slowness, self._top)

    def gather(self, own: np.ndarray) -> WindowedGather:
        """Of the traces of one station."""
        grid, nodes = self.grid, self.grid.nodes[own]
        low, high = nodes.min(axis=(0, 1)), nodes.max(axis=(0, 1))
        y, x = np.clip((low + high + 1 - self.window) // 2, 0, np.subtract(grid.shape, self.window))
        places = np.moveaxis(np.indices(self.window), 0, -1) + np.array([y, x])
        xy = ((places + grid.first)[..., ::-1] * grid.dx).reshape(-1, 2)
        pairs = np.stack(np.broadcast_arrays(self.shots.pairs[own, self._fixed].mean(axis=0), xy), axis=1)
        outside = np.maximum(np.maximum(low - places, places - high), 0).max(axis=2) * grid.dx - grid.outside
        beyond = offsets_of(pairs).reshape(self.window) - self.shots.layout.farthest
        moving = NearestTraces(np.empty(0), np.stack([self.shots.pairs[own, 1 - self._fixed]] * 2, axis=1))
        gaps = moving.closest(np.stack([xy, xy], axis=1))[0].reshape(self.window)
        window = (slice(None), slice(y, y + self.window[0]), slice(x, x + self.window[1]))
        taper = ramp(TAPER_ENDS - np.maximum(outside, beyond) / self.shots.layout.extension)
        return WindowedGather(
            own, window, pairs, single(taper), single(ramp(RECORDED_ENDS - gaps / self.shots.layout.wavelength))
        )

    def spectra(self, gather: WindowedGather, source: NearestTraces | None = None) -> np.ndarray:
        """(frequencies, y, x): a gather on the nodes of its window, tapered."""
        return self.time.forward(self.shots.traces_at(gather.pairs, source)).reshape(-1, *self.window) * gather.taper

    def bounces(self, gather: WindowedGather, spectra: np.ndarray) -> Iterator[tuple[slice, Bounce, Array, Array]]:
        """For each block of frequencies: its operator, its data, and where that was recorded."""
        backend = self.shots.backend
        delays = backend.constant(self.steps.delays)[gather.window]
        for block in self.blocks:
            arrays = backend.upload({"data": spectra[block], "recorded": gather.recorded})
            yield block, Bounce(backend, self.steps, block, arrays["data"], delays), arrays["data"], arrays["recorded"]

    def predict(
        self, image: np.ndarray, source: NearestTraces | None = None, whole: bool = False, velocity: float | None = None
    ) -> list[Rows]:
        """`image` starts at the top. Gathers with no trace in the tile are left out, unless it is to be `whole`.

        With the `velocity` at the top, a second model is the first times the square of the sine of its angle there.
        """
        shots, models = self.shots, [self.shots.scratch() for _ in range(2 if velocity else 1)]
        self.damp(DAMPING)
        omega = np.maximum(self.time.omega.real, 1e-6)[:, None, None]
        squared_sines = single(np.minimum(self.steps.wavenumbers * (velocity or 0) / omega, 1) ** 2)
        members = [own for own in self.members if whole or shots.own[own].any()]
        for own in shots.paced("Predicting gathers", members):
            gather = self.gather(own)
            spectra, local = self.spectra(gather, source), shots.backend.constant(image)[gather.window]
            for block, bounce, _, _ in self.bounces(gather, spectra):
                spectra[block] = shots.backend.download(bounce(local))
            versions = [spectra, scipy.fft.ifft2(scipy.fft.fft2(spectra) * squared_sines)] if velocity else [spectra]
            for model, version in zip(models, versions, strict=True):
                traces = self.time.inverse(version.reshape(len(spectra), -1))
                shots.put(model, own, traces, gather.pairs, shots.slowness(gather.pairs))
        return models
