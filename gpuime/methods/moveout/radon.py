"""Multiples by their residual moveout: the parabolic Radon transform, or the velocity stack.

    d(x, omega) = sum over q of m(q, omega) exp(-i omega q x^2 / X^2),

with X the farthest offset. The part of the model whose moveout q lies above the cut is removed.

Source: the report on randomised offsets for the velocity stack, and PyLops as a check. See docs/references.md.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import term
from gpuime.core.errors import require
from gpuime.core.options import option
from gpuime.methods.base import Method, Plan
from gpuime.methods.moveout.flattened import START_HELP, STRETCH_HELP, CurvedPlan, FlatPlan, less_the_stack
from gpuime.signal import radon
from gpuime.signal.batch import Batch, Geometry, Tables, ramp, single
from gpuime.signal.envelopes import ENVELOPE_PERIODS, Boxcar, total
from gpuime.signal.rate import CYCLES
from gpuime.signal.spectrum import smooth
from gpuime.subtraction.weights import recorded
from gpuime.survey.sample import Survey

MOST_MOVEOUTS = 1000  # at the highest frequency: more means milliseconds for seconds
LEAST_CUT = 1.1  # periods: less moveout than this cannot be told from none
MOST_CUT = 3  # periods: a wider peak is multiples that lie close to the primaries
CUT_MARGIN = 0.2  # of a given range, that an automatic cut leaves on either side
OVERCORRECTED = 1.5  # times the cut: the range for primaries whose picks are too slow
COHERENT = 0.05  # of the strongest multiple: the range ends after the last such event
LONGEST_SHARE, LONGEST_PERIODS = 0.4, 40  # of the record, and in periods: the most moveout that is scanned
SCANNED_GATHERS, SCAN_BLOCKS = 3, 32  # the blocks are of frequencies, to bound the memory
BALANCE_PERIODS, QUIET = 4, 1e-4  # either side; and the share of the peak level below which nothing is raised
SLOWEST = 0.9  # of the top velocity, for a hyperbola
SLOWNESSES = (8, 200)  # the least and the most of a velocity stack


@dataclass(frozen=True, kw_only=True)
class Radon(Method):
    """Any multiple that is slower than the primaries around it. Quick and sturdy, but weak at near offsets."""

    name: ClassVar[str] = "radon"
    moveout: tuple[float, float] | None = option(
        None, "MIN,MAX seconds of residual moveout at the far offset. Default: from the data.", least=-20, most=20
    )
    cut: float | None = option(
        None, "Events with more residual moveout than this, s, go. Default: from the data.", least=-20
    )
    sparse: bool = option(False, "High resolution: a model with few events. Better, and much slower.")
    hyperbolic: bool = option(False, "The time-domain velocity stack, with no NMO, in place of parabolas.")
    iterations: int = option(30, "For --sparse and --hyperbolic.", most=1000)
    damping: float = option(0.04, "Noise over signal, in energy, for least squares.", least=1e-4)
    stretch: float = option(1.6, STRETCH_HELP, least=1.01)
    start: float | None = option(None, START_HELP, least=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(not (self.sparse and self.hyperbolic), "Give --sparse or --hyperbolic, not both.")
        if self.moveout:
            least, most = self.moveout
            require(least < most, f"--moveout is {least:g},{most:g}. Give the smaller value first.")
            require(self.cut is None or least < self.cut < most, "--cut must lie within --moveout.")

    @property
    def _cycles(self) -> float:  # type: ignore[override]
        """The velocity stack interpolates linearly, which takes fine samples."""
        return 0 if self.hyperbolic else CYCLES

    def _plan(self, survey: Survey) -> Plan:
        return (_HyperbolicPlan if self.hyperbolic else _ParabolicPlan)(self, survey)


class _RadonPlan(FlatPlan):
    def __init__(self, method: Radon, survey: Survey) -> None:
        super().__init__(survey, method.name, method.stretch, method.start)
        self.method, band = method, self.band
        cut, most = self._scan(survey) if method.moveout is None or method.cut is None else (0.0, 0.0)
        if method.moveout:
            self.least, self.most = method.moveout
            self.cut = self._within_the_range(cut) if method.cut is None else method.cut
        else:
            self.cut = cut if method.cut is None else method.cut
            self.least = min(-OVERCORRECTED * cut, self.cut - band.period)
            self.most = max(most, self.cut + 2 * band.period)
        require(
            (self.most - self.least) * band.high < MOST_MOVEOUTS and max(self.most, -self.least) < 4 * band.duration,
            f"A moveout of {self.least:g} to {self.most:g} s is too wide for this data. Give it in seconds.",
        )
        self.chosen |= {"moveout (s)": f"{self.least:.3f} to {self.most:.3f}", "cut (s)": round(self.cut, 4)}

    def _within_the_range(self, cut: float) -> float:
        margin = CUT_MARGIN * (self.most - self.least)
        return self.least + margin if cut <= self.least else min(cut, self.most - margin)

    def _scan(self, survey: Survey) -> tuple[float, float]:
        """The cut is where the primaries' peak of coherence ends, and the range runs to the last coherent event."""
        period, (moveouts, coherence) = self.band.period, self._coherence(survey)
        past_the_peak = coherence < coherence.max() / 2
        past_the_peak &= (moveouts >= LEAST_CUT * period) & (moveouts <= MOST_CUT * period)
        cut = moveouts[past_the_peak][0] if past_the_peak.any() else LEAST_CUT * period  # multiples crowd the primaries
        above = coherence - coherence.min()
        strongest_multiple = above[moveouts >= min(cut, moveouts[-1])].max()
        return float(cut), float(moveouts[above >= COHERENT * strongest_multiple].max() + 2 * period)

    def _coherence(self, survey: Survey) -> tuple[np.ndarray, np.ndarray]:
        """Moveouts, and the 4-norm of the balanced gathers' stack along each: it favours distinct events."""
        band, batch = self.band, survey.batch(super().tables, most=SCANNED_GATHERS)
        backend, (flat, weights) = batch.backend, self.flatten(batch)
        level = Boxcar(band.count(BALANCE_PERIODS * band.period))(backend, flat * flat * weights).mean(
            axis=1, keepdims=True
        )
        balanced = flat * weights / np.sqrt(level + QUIET * level.max() + 1e-30)
        longest = min(LONGEST_SHARE * band.duration, LONGEST_PERIODS * band.period)
        axes = radon.Parabolas(band.dt, band.samples, band.high, self.farthest, 0, 0, longest, 0)
        moveouts, count = np.arange(0, longest, band.period / 4), len(axes.frequencies)
        blocks, power = np.array_split(np.arange(count), min(SCAN_BLOCKS, count)), np.zeros(len(moveouts))
        for traces, geometry in zip(balanced, batch.geometry.traces, strict=False):
            spectra, offsets = axes.spectra(backend, traces[None]), geometry["offsets"]
            # Frequencies are evenly spaced, so every block's operator is the first one's, turned.
            lowest = axes.modelling(offsets, axes.frequencies[blocks[0]], -moveouts)
            turns = axes.modelling(offsets, axes.frequencies[[f[0] for f in blocks]], -moveouts)
            stacks = [
                (lowest[: len(f)] * turn).swapaxes(1, 2) @ spectra[f] for f, turn in zip(blocks, turns, strict=True)
            ]
            power += (axes.traces(backend, np.concatenate(stacks))[0].astype(float) ** 4).sum(axis=1)
        return moveouts, smooth(np.sqrt(power), 1)


class _ParabolicPlan(_RadonPlan, CurvedPlan):
    def __init__(self, method: Radon, survey: Survey) -> None:
        super().__init__(method, survey)
        band = self.band
        limits = (self.least, self.cut, self.most)
        self.axes = radon.Parabolas(band.dt, band.samples, band.high, self.farthest, *limits, method.damping)
        self.envelope = Boxcar(band.count(ENVELOPE_PERIODS * band.period))
        sparse_rows = len(self.axes.moveouts(band.high)[0]) if method.sparse else 0
        self.working_floats = (6 * survey.fold + 10 * sparse_rows) * self.axes.size
        self.least_squares = radon.LeastSquares(self.axes)
        self.measure_the_leak(survey)

    def tables(self, geometry: Geometry) -> Tables:
        traces = geometry.traces[: geometry.count]
        squares = np.where(traces["live"], (traces["offsets"] / self.farthest) ** 2, -1)
        return super().tables(geometry) | {"squares": single(squares)}

    def curved(self, batch: Batch, flat: Array, weights: Array) -> Array:
        left = less_the_stack(batch.backend, flat, weights)
        if self.method.sparse:
            return self._sparse(batch, left.on(batch.backend)) * weights
        multiples = self.least_squares(batch.backend, left, batch.tables["squares"])
        return (term(multiples) * weights).on(batch.backend)

    def _sparse(self, batch: Batch, left: Array) -> Array:
        """Gathers that have the same offsets share their operators."""
        backend, alike = batch.backend, dict[bytes, list[int]]()
        for g, traces in enumerate(batch.geometry.traces[: batch.count]):
            offsets = np.where(traces["live"], np.abs(traces["offsets"]), np.nan)
            alike.setdefault(offsets[: np.flatnonzero(traces["live"]).max(initial=0) + 1].tobytes(), []).append(g)
        for geometry, members in alike.items():
            offsets = np.frombuffer(geometry)
            group = backend.xp.stack([left[g, : len(offsets)] for g in members])
            group = radon.sparse(backend, self.axes, offsets, group, self.method.iterations, self.envelope)
            for place, g in enumerate(members):
                left[g, : len(offsets)] = group[place]
        return left


class _HyperbolicPlan(_RadonPlan):
    """Least squares by conjugate gradients. Every time has the same slownesses; which are multiples varies."""

    def __init__(self, method: Radon, survey: Survey) -> None:
        super().__init__(method, survey)
        band, keys = self.band, survey.geometry.keys
        times = band.times[band.samples // 8 :]
        arrivals = self._primary_arrivals(keys)[:, band.samples // 8 :]
        low = ((np.maximum(arrivals + self.least, 0) ** 2 - times**2) / self.farthest**2).min()
        high = (((arrivals + self.most) ** 2 - times**2) / self.farthest**2).max()
        if self.moveout:
            low, high = max(low, 0), min(high, (SLOWEST * self.moveout.velocity.top) ** -2)
        middle = band.duration / 3
        spread = np.sqrt(middle**2 + self.farthest**2 * high) - np.sqrt(max(middle**2 + self.farthest**2 * low, 0))
        self.slownesses = np.linspace(low, high, int(np.clip(spread * band.high, *SLOWNESSES)))
        self.far_times = single(np.sqrt(np.maximum(band.times**2 + self.slownesses[:, None] * self.farthest**2, 0)))
        self.working_floats += 8 * self.far_times.size
        self.chosen["slownesses"] = len(self.slownesses)

    def _primary_arrivals(self, keys: np.ndarray) -> np.ndarray:
        """At the far offset, as (gathers, samples)."""
        times = self.band.times
        slowness = self.moveout.velocity.squared_slowness(keys, times) if self.moveout else np.zeros((len(keys), 1))
        return np.sqrt(times**2 + slowness * self.farthest**2)

    def tables(self, geometry: Geometry) -> Tables:
        squares = (geometry.traces["offsets"][: geometry.count, None] / self.band.dt) ** 2
        boundary = self._primary_arrivals(geometry.keys[: geometry.count]) + self.cut
        return super().tables(geometry) | {
            "shifts": single(self.slownesses[:, None] * squares),
            "boundary": single(boundary[:, None]),
        }

    def predict(self, batch: Batch) -> Array:
        backend, shifts = batch.backend, batch.tables["shifts"]
        live, residual = recorded(batch.data), batch.data.copy()

        def energy(values: Array) -> Array:
            return total(backend, term(values).energy()) + 1e-30

        model = direction = last_size = 0.0
        for step in range(self.method.iterations):
            gradient = backend.hyperbola_sum(residual, shifts)
            size = energy(gradient)
            direction = gradient + (size / last_size * direction if step else 0)
            change = backend.hyperbola_spread(direction, shifts) * live
            length = size / energy(change)
            model, residual, last_size = model + length * direction, residual - length * change, size
        slower = (backend.constant(self.far_times) - batch.tables["boundary"]) * (2 / self.band.period) + 0.5
        removed = model * ramp(slower, backend.xp) * self._started(batch)
        return self.outside_mutes(batch, backend.hyperbola_spread(removed, shifts))
