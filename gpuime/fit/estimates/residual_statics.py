"""Whether the traces of a gather line up, and whether their amplitudes have been balanced away."""

from dataclasses import dataclass

import numpy as np

from gpuime.conditioning.statics import Statics
from gpuime.fit.estimates.sample import Sample
from gpuime.predict.surface.long_spread import is_long, near_offset
from gpuime.recipe.quantities import StaticsShares
from gpuime.signal.batch import Batch, ramp, single
from gpuime.signal.envelopes import Boxcar

STRIPE_PERIODS = 4  # the record is split into two halves of such stripes, whose noise is independent
LEAST_PHASE, LEAST_LOG_SCALAR = 0.04, 0.03  # RMS: SRME errs by twice that, which is 20 dB down
LARGE_PHASE = 0.25  # likewise: neighbours then differ by up to a radian, where one step is not linear
NOISY = 0.05  # of the balanced energy: with more that is incoherent, a mean along offset gains more than it loses
STRETCH = 1.25  # NMO that stretches more is left out of that
BALANCE_PERIODS, QUIET = 3, 1e-4  # either side, for the balance; and of the mean level, the least that is raised
ENOUGH_SAMPLES = 5_000_000  # in a sample with its neighbours: with more, three gathers are enough to judge by
LEAST_TRACES = 8  # a gather with fewer has no neighbours to speak of
AGC_WINDOW = 0.5  # s: the usual length
AGC_SCATTER = 0.14  # of the log RMS in such windows: reflectivity alone gives 0.25 and more
AGC_WINDOWS = 3  # a trace, at least
AGC_DOUBT = (
    "The amplitudes are the same at all times, as after AGC. No option undoes it, so a prediction has wrong "
    "amplitudes, which the matching mends only in part. Data from before the AGC does better."
)
LEVEL_PERIODS, LEVEL_TRACES = 8, 200  # the least window in which the level is measured, and the most traces
UNMUTED = 0.95  # of a window, for it to count


@dataclass(frozen=True)
class ResidualStatics:
    """The statics, trace scalars and noise that the sample shows."""

    noisy: bool = False
    shares: StaticsShares | None = None  # if there are any statics


def measure_statics(survey: Sample) -> ResidualStatics:
    """Statics are real as far as two halves of the record agree on them."""
    if survey.why_no_moveout or survey.extent.typical_fold < LEAST_TRACES:
        return ResidualStatics()
    band, statics = survey.band, Statics(survey.moveout, survey.settings.nmo_applied, survey.spacing)
    alone = survey.with_settings(supergather=1) if survey.loaded.size > ENOUGH_SAMPLES else survey
    batch = alone.batch(statics.tables, most=3)
    stripes = np.sin(np.pi * band.times / (STRIPE_PERIODS * band.period))
    halves = [statics.measure(batch, single(np.clip(3 * sign * stripes, 0, 1))) for sign in (1, -1)]
    order = batch.tables["by distance"]
    # Statics are on all offsets. Past the critical angle, waves that interfere would pass for them.
    near = np.abs(batch.geometry.traces["offsets"]) <= (near_offset(survey) if is_long(survey) else np.inf)
    counted = batch.geometry.traces["live"] & (near | (order.argsort(axis=1) < LEAST_TRACES))
    live = np.take_along_axis(counted, order, 1)[:, 2:]
    if not live.any():
        return ResidualStatics()
    flat, window = (np.take_along_axis(part, order[..., None], 1) for part in _balanced(survey, batch))
    inside = window[:, 2:] * window[:, :-2] > 0.5
    # A second difference along offset leaves out what is smooth, and has six times the variance of what is not.
    noisy = bool((np.diff(flat, 2, axis=1)[inside] ** 2).sum() / 6 > NOISY * (flat[:, 1:-1][inside] ** 2).sum())
    # Over a dip the two sides of a split spread differ, so statics must also show within each side.
    by_side = np.where(counted, batch.geometry.traces["offsets"], np.inf).argsort(axis=1)
    sizes, shares = zip(
        *(
            min(_agreed(halves[0][..., part], halves[1][..., part], each, live) for each in (order, by_side))
            for part in range(2)
        ),
        strict=True,
    )
    delay, scalar = sizes[0] * band.dt, sizes[1]
    rough = (2 * np.pi * band.peak * delay > LEAST_PHASE, scalar > LEAST_LOG_SCALAR)
    if not any(rough):
        return ResidualStatics(noisy)
    believed = StaticsShares(
        delays=float(shares[0] * rough[0]),
        scalars=float(shares[1] * rough[1]),
        rounds=1 + int(2 * np.pi * band.peak * delay > LARGE_PHASE),
        rms_delay=float(delay),
        rms_scalar=float(scalar),
    )
    return ResidualStatics(True, believed)


def _balanced(survey: Sample, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
    """The flattened gathers at one level in time, and the window that they were cut with."""
    band = survey.band
    flat = batch.loaded if survey.settings.nmo_applied else survey.moveout.apply(batch, batch.loaded)
    bending = batch.tables["slowness"][:, None] / (np.arange(band.samples, dtype=np.float32) + 1) ** 2
    stretch = np.sqrt(1 + batch.tables["offsets"][:, :, None] ** 2 * bending)
    window = ramp((STRETCH - stretch) * (3 / (STRETCH - 1))) * (flat != 0)
    level = ((flat * window) ** 2).sum(axis=1, keepdims=True) / ((window**2).sum(axis=1, keepdims=True) + 1)
    level = Boxcar(band.count(BALANCE_PERIODS * band.period))(survey.backend, level)
    return flat * window / np.sqrt(level + QUIET * level.mean(axis=2, keepdims=True) + 1e-20), window


def _agreed(first: np.ndarray, second: np.ndarray, order: np.ndarray, live: np.ndarray) -> tuple[float, float]:
    """The RMS of what two measurements share from trace to trace in that order, and its share of their variance."""
    first, second = (np.diff(np.take_along_axis(half, order, 1), 2)[live] for half in (first, second))
    real, measured = np.median(np.abs(first + second)) ** 2, np.median(np.abs(first - second)) ** 2
    variance = max(real - measured, 0) / (4 * 6 * 0.6745**2)  # 0.6745 is the median of |x| for a unit Gaussian
    return float(np.sqrt(variance)), max(1 - measured / (real + 1e-30), 0.0)


def has_agc(survey: Sample) -> bool:
    """Whether the RMS amplitude hardly changes from window to window."""
    traces = np.concatenate([data for data, _ in survey.gathers()])
    length = survey.band.count(max(AGC_WINDOW, LEVEL_PERIODS * survey.band.period))
    count = traces.shape[1] // length
    windows = (
        traces[:: len(traces) // LEVEL_TRACES + 1, : count * length].reshape(-1, count or 1, length)
        if count
        else traces[:0, None]
    )
    full = (windows != 0).mean(axis=2) > UNMUTED
    enough = full.sum(axis=1) >= AGC_WINDOWS
    if not enough.any():
        return False
    levels = np.where(full, np.log((windows.astype(float) ** 2).mean(axis=2) + 1e-300) / 2, np.nan)[enough]
    return bool(np.median(np.nanstd(levels, axis=1, ddof=1)) < AGC_SCATTER)
