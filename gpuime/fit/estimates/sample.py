"""A fixed sample of a survey's gathers, and the estimates that every method shares."""

import threading
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from gpuime.backends import Backend
from gpuime.conditioning.gain_and_statics import Conditioning
from gpuime.core.errors import require
from gpuime.core.estimate import Estimate
from gpuime.core.picks import Locations, Velocity
from gpuime.core.settings import Settings
from gpuime.fit.estimates.first_reflection import USUAL_VELOCITY, breaks_of, earliest_in
from gpuime.fit.estimates.gathered import Gathered
from gpuime.fit.estimates.wells import WELLS, Wells
from gpuime.predict.survey import Extent
from gpuime.recipe.quantities import WaveletSpectrum
from gpuime.recipe.survey import FirstReflection, Moveouts, Reflections, Velocities
from gpuime.signal import first_breaks, picking
from gpuime.signal.batch import Batch, Geometry, Tables
from gpuime.signal.frequencies import PADDING, TimeTransform
from gpuime.signal.planewaves import PlaneWaves
from gpuime.signal.regularise import OffsetGrid
from gpuime.signal.spectrum import LEAST_SIZE, Band, amplitude_of, estimate_band

GATHERS_A_PICK = 3  # neighbours in the sample whose velocity spectra are summed
WAVELET_RANGE = (0.5, 1.5)  # times the data's spectrum: see `with_given_wavelet`
FASTEST_TOP = 4500  # m/s: water has 4850 ft/s
SEA_VELOCITIES = (1400, 1600)  # m/s: from cold and fresh to warm and salty
SAME_LAYER = 0.05  # by which the velocities of the direct wave and of the first reflection differ, unless that dips
_FLAT = 8000.0  # m/s: faster than any rock
SPECTRUM_TAPER = 0.3  # of the aperture, in measuring the spectrum


@dataclass(frozen=True, eq=False)
class Surface:
    """What an earlier stage has learnt from the surface multiples. Since those were there, so are the internal ones."""

    power: float | None = None  # of the data's time gain; unknown under a land surface, which reflects any share


Result = TypeVar("Result")


class Memory:
    """Results that are worked out once, whichever thread asks first."""

    def __init__(self) -> None:
        self._results: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def __call__(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._results:
                self._results[key] = compute()
        return self._results[key]


@dataclass(frozen=True, eq=False)
class Sample(Gathered):
    """Some gathers, `loaded` as (gathers, fold, samples), and what is estimated from them on demand.

    Its variants have the same gathers, with other settings or fewer refinements. They share every estimate that does
    not depend on the difference, so the candidates of a stage estimate nothing twice.
    """

    host: Backend
    settings: Settings
    extent: Extent
    geometry: Geometry
    loaded: np.ndarray
    companions: np.ndarray | None
    everything: Callable[[int | None], Iterator[tuple[Geometry, np.ndarray]]]  # a pass over at most so many gathers
    gain: float = 0.0  # the power of time that the data carries, once that is known
    noisy: bool = False  # whether neighbouring traces differ by more than their reflections do
    dropped: frozenset[str] = frozenset()  # refinements that an estimate is to do without
    surface: Surface | None = None
    horizon: FirstReflection | None = None  # it is not yet known while the gathers are being prepared
    known_picks: Estimate[Velocity] | None = None  # automatic ones, if they were made already
    known_breaks: first_breaks.FirstBreaks | None = None  # if they were found as the gathers were prepared
    known_band: Band | None = None  # of resampled traces, which no longer show the level of the noise above it
    known: Reflections | None = None  # a recipe's, which stand in for its own estimates
    kept: Mapping[str, Any] = field(default_factory=dict)  # parameters of an earlier fit, which need no estimate
    ties: Callable[[], Wells] = Wells  # made when they are first asked for
    _of_the_gathers: Memory = field(default_factory=Memory)  # shared by its variants
    _operators: Memory = field(default_factory=Memory)  # shared by all that have its band and velocities

    @property
    def backend(self) -> Backend:
        return self.host

    def once(self, name: Hashable, estimate: Callable[["Sample"], Result], *refinements: str) -> Result:
        """An estimate that depends on the settings, and on no other refinements than those."""
        variant = self._variant(self.settings, self.dropped & set(refinements))
        return self._of_the_gathers((name, id(variant)), lambda: estimate(variant))

    def once_for_all(self, name: Hashable, estimate: Callable[["Sample"], Result]) -> Result:
        """An estimate that depends on the gathers alone."""
        return self._of_the_gathers(name, lambda: estimate(self))

    def conditioned(self, conditioning: Conditioning, **known: Any) -> "Sample":
        """With the gathers conditioned, and more `known` of them. What does not depend on amplitudes is kept."""
        batch = Batch(self.backend, self.geometry, self.loaded, conditioning.tables(self.geometry))
        return self._derived(loaded=conditioning.removed(batch)[0].loaded, _of_the_gathers=Memory(), **known)

    def with_gathers(self, geometry: Geometry, loaded: np.ndarray, **changes: Any) -> "Sample":
        """The sample with other gathers, which have the same band and velocities."""
        own = {"geometry": geometry, "loaded": loaded, "companions": None, "known": None}
        return self._derived(**own, _of_the_gathers=Memory(), **changes)

    def keeping(self, parameters: Mapping[str, Any]) -> "Sample":
        """One whose estimators take those parameters of an earlier fit as they are."""
        return self._derived(kept=parameters, _of_the_gathers=Memory())

    def with_settings(self, **changes: Any) -> Self:
        return self._variant(replace(self.settings, **changes), self.dropped)

    def with_velocity(self, velocity: Velocity) -> Self:
        settings = replace(self.settings, velocity=velocity)
        return replace(self, settings=settings, known=None, _of_the_gathers=Memory(), _operators=Memory())

    def without(self, *refinements: str) -> "Sample":
        """One from which less is estimated."""
        return self._variant(self.settings, self.dropped | set(refinements))

    def within(self, farthest: float) -> Self:
        if farthest >= self.extent.farthest:
            return self
        return self._derived(extent=replace(self.extent, farthest=farthest), _of_the_gathers=Memory())

    def until(self, time: float) -> Self:
        if (samples := self.band.count(time)) >= self.band.samples:
            return self
        own: dict[str, Any] = {"_of_the_gathers": Memory(), "_operators": Memory(), "companions": None}
        other = replace(
            self, extent=replace(self.extent, samples=samples), loaded=self.loaded[..., :samples].copy(), **own
        )
        vars(other).update(band=replace(self.band, samples=samples), breaks=self.breaks, velocities=self.velocities)
        return other

    def _variant(self, settings: Settings, dropped: frozenset[str]) -> Self:
        key = ("variant", _of_the_grid(settings), dropped)
        return self._of_the_gathers(key, lambda: self._derived(settings=settings, dropped=dropped))

    def _derived(self, **changes: Any) -> Self:
        other = replace(self, **changes)
        vars(other).update(band=self.band, breaks=self.breaks, velocities=self.velocities, moveout=self.moveout)
        return other

    @cached_property
    def grid(self) -> OffsetGrid:
        return self._operators(("grid", *self._shape), self._new_grid)

    @cached_property
    def plane_waves(self) -> PlaneWaves:
        return self._operators(("plane waves", *self._shape), lambda: PlaneWaves(self.grid))

    @property
    def _shape(self) -> tuple[Any, ...]:
        return _of_the_grid(self.settings), self.spacing, self.extent.farthest

    def reflections(self, velocities: Velocities | None) -> Reflections:
        """Its estimates as a recipe holds them, with the `velocities` if they are the stage's own."""
        return Reflections(
            peak_frequency=self.band.peak,
            highest_frequency=self.band.high,
            moveout=self.kind_of_moveout,
            first_breaks_end=self.first_breaks_end,
            first_reflection=self.first_reflection,
            fold=self.extent.typical_fold,
            offset_spacing=self.spacing,
            near_gap=self.extent.near_gap,
            farthest_offset=self.extent.farthest,
            velocities=velocities,
        )

    @property
    def wells(self) -> Wells:
        """The well ties that a prediction may use."""
        return Wells() if WELLS in self.dropped else self.ties()

    def batch(self, tables: Callable[[Geometry], Tables], most: int = 6) -> Batch:
        """Some of the sample, spread over the survey where no supergathers tie it together."""
        geometry, loaded, others = self.geometry.head(most, len(self.loaded)), self.loaded, self.companions
        if self.settings.supergather == 1:
            chosen = np.unique(np.linspace(0, self.geometry.count - 1, most).round().astype(int))
            geometry, loaded = self.geometry.only(chosen), loaded[chosen]
            others = None if others is None else others[chosen]
        return Batch(self.backend, geometry, loaded, tables(geometry), others)

    @cached_property
    def band(self) -> Band:
        if self.known:
            return Band(self.extent.dt, self.extent.samples, self.known.peak_frequency, self.known.highest_frequency)
        return self.known_band or estimate_band(np.concatenate([data for data, _ in self.gathers()]), self.extent.dt)

    @cached_property
    def spacing(self) -> float:
        if self.known:
            return self.known.offset_spacing
        steps = np.concatenate([np.diff(np.unique(np.abs(offsets))) for _, offsets in self.gathers()])
        return float(np.median(steps)) if len(steps) else self.extent.farthest

    @cached_property
    def breaks(self) -> first_breaks.FirstBreaks:
        """The direct waves and refractions of the sample. They are not sought again where a recipe knows them."""
        return first_breaks.FirstBreaks() if self.known else self.known_breaks or breaks_of(self)

    @property
    def first_breaks_end(self) -> float:
        return self.known.first_breaks_end if self.known else self.breaks.apex(self.velocity.top)

    @property
    def first_reflection(self) -> float:
        if self.known:
            return self.known.first_reflection
        return self.once_for_all("first reflection", earliest_in)

    @cached_property
    def velocities(self) -> Estimate[Velocity]:
        """The user's picks, or else automatic ones."""
        if self.settings.velocity is not None:
            return self.located(self.settings.velocity, "velocities")
        if self.has_angles:
            return Estimate(Velocity.everywhere(0, 1500))
        if self.known_picks:
            return self.known_picks
        keys, gathers = self.geometry.keys[: self.geometry.count], self.gathers()
        functions, points = [], []
        for group in np.array_split(np.argsort(keys["number"]), max(1, len(keys) // GATHERS_A_PICK)):
            members = [gathers[g] for g in group if np.ptp(np.abs(gathers[g][1])) > 0]
            point = tuple(self.places(keys[group])[len(group) // 2])
            if members and point not in points:
                functions.append(self._picked(members))
                points.append(point)
        if not points:
            return Estimate(Velocity.everywhere(0, 1500))
        velocity = Velocity(tuple(functions), Locations(np.array(points, float)))
        too_fast = (
            f"The first arrival travels at {velocity.top:.0f} m/s, which only bare hard rock allows. If the "
            "offsets are in feet, give --feet."
        )
        return Estimate(velocity, doubts=(too_fast,) if FASTEST_TOP < velocity.top <= _FLAT else ())

    def _picked(self, gathers: list[first_breaks.Gather]) -> np.ndarray:
        """Rows of time and velocity. They start at the first reflection, where that stands clear of a direct wave."""
        band, breaks = self.band, self.breaks
        reflected = [breaks.without_refractions(gather, band) for gather in gathers]
        first = picking.first_event(self.backend, reflected, band, breaks.reflection)
        if first[1] > _FLAT:
            return np.array([first])
        if breaks.reflection > max(picking.DEEP_PERIODS * band.period, 2 * first[0]) and breaks.end:
            below = [(traces * (band.times > breaks.end), offsets) for traces, offsets in gathers]
            own = picking.first_event(self.backend, below, band, breaks.reflection)
            first = own if abs(own[1] / first[1] - 1) < SAME_LAYER else first
        if self.on_the_sea_floor:  # the first event is the direct wave, whose echo has crossed the water three times
            return picking.pick(self.backend, gathers, band, (first[0], USUAL_VELOCITY), 3 * first[0])
        deep = SEA_VELOCITIES[0] < first[1] < SEA_VELOCITIES[1] and first[0] > picking.DEEP_PERIODS * band.period
        return picking.pick(self.backend, gathers, band, first, 2 * first[0] * deep)

    @property
    def velocity(self) -> Velocity:
        return self.velocities.value

    @property
    def kind_of_moveout(self) -> Moveouts:
        if self.known:
            return self.known.moveout
        if self.extent.stacked:
            return "stacked"
        if self.has_angles:
            return "angles"
        if self.settings.velocity is None and self.settings.nmo_applied:
            return "corrected"
        return "flat" if self.settings.velocity is None and self.velocity.top > _FLAT else "hyperbolic"

    def wavelet_amplitude(self, frequencies: np.ndarray) -> np.ndarray:
        """|W|, peaking at 1, from the sample's steep plane waves and the user's wavelet."""
        return self.with_given_wavelet(frequencies, np.interp(frequencies, *self.data_amplitude))

    def wavelet_spectrum(self, padding: float = PADDING) -> WaveletSpectrum:
        """The same for a recipe, at the frequencies of a transform that pads the record by that share."""
        frequencies = TimeTransform(self.band, padding * self.band.duration).frequencies
        return WaveletSpectrum.of(frequencies, self.wavelet_amplitude(frequencies))

    def with_given_wavelet(self, frequencies: np.ndarray, estimated: np.ndarray) -> np.ndarray:
        """An estimate of |W|, corrected by the user's wavelet or the wells', if there is one.

        The data may hold more than a wavelet explains, and whitening by the wavelet alone would blow that up. So it
        counts only within WAVELET_RANGE of the data's own spectrum.
        """
        if self.settings.wavelet is not None:
            given = np.abs(self.settings.wavelet.spectrum(frequencies))
        elif self.wells:  # a line source's far field is the half integral of its wavelet
            half = 0.5 if self.settings.source == "line" and not self.why_no_moveout else 0
            given = self.wells.amplitude(frequencies) * frequencies**half
        else:
            return estimated / (estimated.max() + 1e-30)
        require(given.any(), "The wavelet has no energy in the data's band. Its times must be in seconds.")
        given *= (given @ estimated) / (given @ given)
        amplitude = np.clip(given, *(factor * estimated for factor in WAVELET_RANGE))
        return amplitude / amplitude.max()

    @cached_property
    def data_amplitude(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and the smoothed spectrum of the sample's steep plane waves."""
        if self.why_no_moveout:
            size = max(self.band.samples, LEAST_SIZE)
            frequencies = np.fft.rfftfreq(size, self.band.dt)
            power = np.sum([(np.abs(np.fft.rfft(data, size)) ** 2).sum(axis=0) for data, _ in self.gathers()], axis=0)
        else:
            waves, batch = self.plane_waves, self.batch(self.grid.tables)
            grid = self.grid.gather(batch) * self.grid.edge_taper(batch, SPECTRUM_TAPER)
            spectra = waves.spectra(self.backend, grid, waves.into())
            frequencies, power = waves.fk.frequencies, (np.abs(spectra[:, : waves.steep]) ** 2).sum(axis=(0, 1))
        return frequencies, amplitude_of(power, frequencies, self.band)


def _of_the_grid(settings: Settings) -> tuple[Any, ...]:
    """The settings in which variants may differ."""
    return settings.source, settings.top_mute, settings.smooth, settings.dip_filter, settings.supergather, settings.gain
