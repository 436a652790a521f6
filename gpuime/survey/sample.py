"""What a method may know of a survey: its extent, and estimates from a fixed sample of its gathers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpuime.backends import Backend
from gpuime.conditioning.gain_and_statics import Conditioning
from gpuime.core.errors import require
from gpuime.core.estimate import Estimate
from gpuime.core.picks import Locations, Velocity
from gpuime.core.settings import Settings
from gpuime.signal import first_breaks, picking
from gpuime.signal.batch import Batch, Geometry, Tables, ramp
from gpuime.signal.moveout import Moveout
from gpuime.signal.onsets import Onsets
from gpuime.signal.planewaves import PlaneWaves
from gpuime.signal.regularise import OffsetGrid
from gpuime.signal.spectrum import LEAST_SIZE, Band, amplitude_of, estimate_band
from gpuime.survey.locating import Picks, located
from gpuime.survey.wells import WELLS, Wells

GATHERS_A_PICK = 3  # neighbours in the sample whose velocity spectra are summed
WAVELET_RANGE = (0.5, 1.5)  # times the data's spectrum: see `with_given_wavelet`
FASTEST_TOP = 4500  # m/s: water has 4850 ft/s
_FLAT = 8000.0  # m/s: faster than any rock
SHORTEST_SPREAD = 4500  # m/s, times the period: three wavelengths in water, over which a reflection is still flat
SPECTRUM_TAPER = 0.3  # of the aperture, in measuring the spectrum


@dataclass(frozen=True)
class Extent:
    """What the headers say of the whole survey. Times are in seconds, and offsets in metres."""

    dt: float
    samples: int  # from time zero, so with any recording delay
    fold: int  # the largest
    typical_fold: int
    near_gap: float  # the usual nearest offset of a full gather
    farthest: float  # the largest absolute offset
    stacked: bool  # no gather has two offsets
    is_3d: bool
    has_grid: bool  # inline and crossline numbers
    offsets_vary: bool  # over the survey, if not within a gather
    atlas: np.ndarray  # places from all over the survey: cdp, inline, crossline and xy


@dataclass(frozen=True, eq=False)
class Surface:
    """What an earlier stage has learnt from the surface multiples. Since those were there, so are the internal ones."""

    power: float | None = None  # of the data's time gain; unknown under a land surface, which reflects any share


@dataclass(frozen=True, eq=False)
class Survey:
    """A sample of gathers, `loaded` as (gathers, fold, samples), and what is estimated from it on demand."""

    backend: Backend  # on the host, so that every back end and worker gets the same estimates
    settings: Settings
    extent: Extent
    geometry: Geometry
    loaded: np.ndarray
    companions: np.ndarray | None
    everything: Callable[[int | None], Iterator[tuple[Geometry, np.ndarray]]]  # a pass over at most so many gathers
    gain: float = 0.0  # the power of time that the data carries, once that is known
    noisy: bool = False  # whether neighbouring traces differ by more than their reflections do
    dropped: frozenset[str] = frozenset()  # refinements that a plan is to do without
    surface: Surface | None = None
    known_picks: Estimate[Velocity] | None = None  # automatic ones, if they were made already
    known_band: Band | None = None  # of resampled traces, which no longer show the level of the noise above it
    ties: Callable[[], Wells] = Wells  # made when they are first asked for, and shared by its variants

    def conditioned(self, conditioning: Conditioning, **known: Any) -> "Survey":
        """With the sample conditioned, and more `known` of it. What does not depend on amplitudes is kept."""
        batch = Batch(self.backend, self.geometry, self.loaded, conditioning.tables(self.geometry))
        other = replace(self, loaded=conditioning.removed(batch)[0].loaded, **known)
        return self._handing_on(other, "velocities", "moveout", "grid", "plane_waves")

    def with_sample(self, geometry: Geometry, loaded: np.ndarray, **changes: Any) -> "Survey":
        """With other gathers, which have the same band and velocities."""
        _ = self.moveout
        other = replace(self, geometry=geometry, loaded=loaded, companions=None, **changes)
        return self._handing_on(other, "velocities", "moveout")

    def with_settings(self, **changes: Any) -> "Survey":
        """For changes in how gathers reach the grid."""
        return self._variant(replace(self.settings, **changes), self.dropped, tuple(changes.items()))

    def without(self, *refinements: str) -> "Survey":
        """One from which plans estimate less."""
        return self._variant(self.settings, self.dropped | set(refinements), frozenset(refinements))

    def _variant(self, settings: Settings, dropped: frozenset[str], key: Any) -> "Survey":
        """Each is made once, so that the candidates of a stage share its estimates."""
        variants = self.__dict__.setdefault("variants", {})
        if key not in variants:
            variants[key] = self._handing_on(replace(self, settings=settings, dropped=dropped), "velocities", "moveout")
        return variants[key]

    def within(self, farthest: float) -> "Survey":
        """With a grid that ends at that offset."""
        other = replace(self, extent=replace(self.extent, farthest=min(farthest, self.extent.farthest)))
        return self._handing_on(other, "velocities", "moveout")

    def without_samples(self) -> "Survey":
        """Its estimates alone, which are small enough to go to any worker."""
        _ = self.moveout, self.data_amplitude
        other = replace(self, backend=None, loaded=None, companions=None, everything=None, ties=Wells)  # type: ignore[arg-type]
        return self._handing_on(other, "velocities", "moveout", "data_amplitude")

    def _handing_on(self, other: "Survey", *estimates: str) -> "Survey":
        other.__dict__.update(
            {name: self.__dict__[name] for name in estimates if name in self.__dict__},
            band=self.band,
            breaks=self.breaks,
        )
        return other

    @property
    def fold(self) -> int:
        """The largest."""
        return self.extent.fold

    @property
    def wells(self) -> Wells:
        """Those that a plan may go by."""
        return Wells() if WELLS in self.dropped else self.ties()

    def gathers(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The live traces and offsets of each gather in the sample."""
        pairs = zip(self.loaded[: self.geometry.count], self.geometry.traces, strict=False)
        return [(data[traces["live"]], traces["offsets"][traces["live"]]) for data, traces in pairs]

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
        """The sampling, and the peak and highest frequencies of the signal."""
        return self.known_band or estimate_band(np.concatenate([data for data, _ in self.gathers()]), self.extent.dt)

    @cached_property
    def spacing(self) -> float:
        """The usual step between a gather's absolute offsets."""
        steps = np.concatenate([np.diff(np.unique(np.abs(offsets))) for _, offsets in self.gathers()])
        return float(np.median(steps)) if len(steps) else self.extent.farthest

    @cached_property
    def breaks(self) -> first_breaks.FirstBreaks:
        """The direct waves and refractions of the sample."""
        if self.extent.stacked:
            traces, offsets = (np.concatenate(parts) for parts in zip(*self.gathers(), strict=True))
            return first_breaks.of_a_section(traces, float(np.median(np.abs(offsets))), self.band)
        if self.settings.nmo_applied or self.has_angles:
            return first_breaks.FirstBreaks()
        return first_breaks.of_gathers(self.backend, self.gathers()[:GATHERS_A_PICK], self.band)

    @property
    def first_breaks_end(self) -> float:
        """As a zero-offset time, s; 0 if there are none."""
        return self.breaks.apex(self.velocity.top)

    @property
    def onsets(self) -> Onsets:
        """Finds the first reflection of any batch."""
        return Onsets(self.band, None if self.is_flat else self.moveout, self.extent.stacked, self.first_breaks_end)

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
                reflected = [self.breaks.without_refractions(gather, self.band) for gather in members]
                first = picking.first_event(self.backend, reflected, self.band)
                flat = first[1] > _FLAT
                functions.append(np.array([first]) if flat else picking.pick(self.backend, members, self.band, first))
                points.append(point)
        if not points:
            return Estimate(Velocity.everywhere(0, 1500))
        velocity = Velocity(tuple(functions), Locations(np.array(points, float)))
        too_fast = (
            f"The first arrival travels at {velocity.top:.0f} m/s, which only bare hard rock allows. If the "
            "offsets are in feet, give --feet."
        )
        return Estimate(velocity, doubts=(too_fast,) if FASTEST_TOP < velocity.top <= _FLAT else ())

    @property
    def picked(self) -> Estimate[Velocity] | None:
        """The automatic picks, if any have been made."""
        return self.__dict__.get("velocities") if self.settings.velocity is None else None

    @property
    def velocity(self) -> Velocity:
        """RMS velocities, m/s."""
        return self.velocities.value

    @property
    def typical_slowness(self) -> np.ndarray:
        """1 / v^2 against time, as the mean over the sample."""
        return self.velocity.squared_slowness(self.geometry.keys, self.band.times).mean(axis=0)

    def places(self, keys: np.ndarray) -> np.ndarray:
        """As `Locations` holds them."""
        return np.stack([keys[name] for name in (("inline", "crossline") if self.extent.is_3d else ("cdp",))], axis=1)

    def located(self, picks: Picks, what: str) -> Estimate[Picks]:
        """The user's picks, by keys that the traces have."""
        return located(picks, what, self.extent.atlas, self.extent.has_grid)

    @property
    def has_angles(self) -> bool:
        """Whether the offsets could be degrees, and would hold no moveout as metres."""
        raw = self.settings.velocity is not None and not self.settings.nmo_applied  # so the user says
        return not (self.extent.stacked or raw) and self.extent.farthest <= min(90, SHORTEST_SPREAD * self.band.period)

    @property
    def why_no_moveout(self) -> str:
        """Empty if the gathers have hyperbolas, or velocities that can restore them."""
        if self.extent.stacked:
            return "every gather has one offset"
        if self.has_angles:
            return f"the offsets end at {self.extent.farthest:g}, as angles or kilometres would"
        if self.settings.velocity is None and self.settings.nmo_applied:
            return "the gathers are NMO-corrected and no --velocity can undo that"
        if self.settings.velocity is None and self.velocity.top > _FLAT:
            return "the reflections are flat, as if NMO-corrected"
        return ""

    @property
    def is_flat(self) -> bool:
        """Whether the gathers need no NMO: they are corrected, migrated or stacked."""
        return self.settings.nmo_applied or bool(self.why_no_moveout)

    def residual_slowness(self, keys: np.ndarray) -> np.ndarray:
        """Of the NMO that the first of those gathers still needs, in (samples per metre)^2 against time."""
        return np.zeros(self.band.samples, np.float32) if self.is_flat else self.moveout.slowness(keys[:1])[0]

    def top_mute(self, offsets: np.ndarray) -> np.ndarray:
        """(offsets, samples): 0 in the first breaks, and 1 from a period later."""
        band, speed = self.band, self.velocity.top if self.settings.top_mute is None else self.settings.top_mute
        if not speed:
            return np.ones((len(offsets), band.samples))
        direct = offsets[:, None] / speed
        return ramp(
            (band.times - np.maximum(direct + band.period, np.hypot(self.first_breaks_end, direct))) / band.period
        )

    @cached_property
    def moveout(self) -> Moveout:
        """NMO by its velocities."""
        return Moveout(self.band, self.velocity)

    @cached_property
    def grid(self) -> OffsetGrid:
        """The regular offsets on which a prediction is made."""
        require(
            not self.why_no_moveout,
            f"This method needs prestack gathers with their moveout, but {self.why_no_moveout}. For corrected "
            "gathers give --nmo-applied and --velocity; if the offsets are elsewhere, --headers offset=BYTE.",
        )
        return OffsetGrid(self.backend, self.moveout, self.settings, self.spacing, self.extent.farthest, self.top_mute)

    @property
    def grid_choices(self) -> dict[str, Any]:
        """What a run reports of the grid."""
        return {
            "velocities": "picked automatically" if self.settings.velocity is None else "given",
            "top velocity (m/s)": round(self.velocity.top),
            "offset grid (m)": round(float(self.grid.dx), 2),
        }

    @cached_property
    def plane_waves(self) -> PlaneWaves:
        """The transform from the grid to intercept time and slowness."""
        return PlaneWaves(self.grid)

    def wavelet_amplitude(self, frequencies: np.ndarray) -> np.ndarray:
        """|W|, peaking at 1, from the sample's steep plane waves and the user's wavelet."""
        return self.with_given_wavelet(frequencies, np.interp(frequencies, *self.data_amplitude))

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
