"""Adaptive subtraction: shape predictions until they match the multiples in the data.

Step one fits one filter a gather. Step two corrects it with short filters in small overlapping windows.

Internal multiples are far weaker than primaries, so least squares spends its filters on cancelling primaries.
The robust fit weights each sample by the inverse of the energy that is left around it, which makes a primary
count as the noise it is. In step two those weights are inverse variances, so the damping is a prior on how far
the filter may stray: a window earns a correction only where the prediction stands out from what remains.
"""

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.core.errors import require
from gpuime.core.settings import Matching
from gpuime.signal.batch import single
from gpuime.signal.spectrum import Band

REWEIGHTINGS = 3
FLOOR = 0.1  # of the multiples' energy: quieter samples get no more weight
PREWHITENING = 1e-4
PRIOR = 1.5  # the ratio of predicted to remaining energy at which a window gets half its correction
LEAST_UNEXPLAINED = 0.15
GUARDED_PRIOR = 0.1
OUTLIER = 6  # times the typical correction, in energy
MOST_UNKNOWNS = 2000
_TINY = 1e-16


def _centred(half: int, step: int) -> range:
    return range(-half * step, half * step + 1, step)


class Boxcar:
    """The running mean of (G, X, T) over `half` samples either side."""

    def __init__(self, half: int) -> None:
        self._lags = _centred(half, 1)
        self._box = np.full((1, 1, 1, len(self._lags)), 1 / len(self._lags), np.float32)

    def __call__(self, backend: Backend, values: Array) -> Array:
        box = backend.xp.broadcast_to(backend.constant(self._box), (len(values), *self._box.shape[1:]))
        return backend.convolve(values[:, None], box, self._lags)


class Matcher:
    def __init__(self, band: Band, options: Matching, fold: int, guarded: bool = False) -> None:
        """`fold` is the survey's typical one. Step one needs only some 40 traces of it.

        `guarded` suits a prediction that errs alike everywhere. A window that wants far more correction than is
        typical then holds a primary on top of its multiple, and is refused; the others get more freedom.
        """
        self.guarded = guarded and options.subtraction == "robust"
        self.robust, self.steps = options.subtraction == "robust", options.match_steps
        half = 10 if options.match_length is None else int(options.match_length / band.dt / band.step / 2)
        self.lags, self.local_lags = _centred(half, band.step), _centred(min(2, half), band.step)
        self.cell = (options.match_traces, min(band.samples, band.count(options.match_window or band.period)))
        self.stride = max(1, fold // 40)
        self._around = Boxcar(band.count(0.35 * band.period))
        self.length = (len(self.lags) - 1) * band.step * band.dt

    def __call__(self, backend: Backend, data: Array, models: Array) -> Array:
        """The multiples in data (G, X, T), from models (G, M, X, T) of any scale. Zeros in the data are a mute."""
        parts = self.whole(backend, data, models)
        matched = parts.sum(axis=1) if parts.shape[1] > 1 else parts[:, 0]
        return matched + self._correction(backend, data, parts, matched) if self.steps == 2 else matched

    def whole(self, backend: Backend, data: Array, models: Array) -> Array:
        """Step one: each model through its own filter, all fitted together."""
        models = normalised(backend, models)
        filters = self.filters(backend, data, models)
        parts = [
            backend.convolve(models[:, m, None], filters[:, :, m, None], self.lags) for m in range(models.shape[1])
        ]
        return backend.xp.stack(parts, axis=1) if len(parts) > 1 else parts[0][:, None]

    def filters(self, backend: Backend, data: Array, models: Array) -> Array:
        """(G, 1, M, taps), for models of moderate scale."""
        xp, (gathers, count) = backend.xp, models.shape[:2]
        n = count * len(self.lags)
        require(n <= MOST_UNKNOWNS, f"The matching filters have {n} taps in all. Give a shorter --match-length.")
        data, models = (xp.ascontiguousarray(values[..., :: self.stride, :]) for values in (data, models))
        weights = recorded = (data != 0).astype(np.float32)
        left, level = data, None
        for remaining in range(REWEIGHTINGS if self.robust else 1, 0, -1):
            if self.robust:
                energy = self._around(backend, left * left)
                if level is None:  # the data's typical energy where multiples are predicted
                    where = (models * models).sum(axis=1) * recorded
                    level = xp.exp(_total(where * xp.log(energy + _TINY)) / (_total(where) + _TINY**2))
                weights = recorded / (energy / level + FLOOR)
            products = backend.normal_equations(models, data, weights, self.lags, (4, data.shape[2])).sum(axis=(1, 2))
            matrix = products[:, :n, :n] * (1 + PREWHITENING * xp.eye(n, dtype=np.float32))
            filters = backend.solve(matrix, products[:, :n, n]).reshape(gathers, 1, count, -1)
            if remaining > 1:
                left = data - backend.convolve(models, filters, self.lags)
        return filters

    def _correction(self, backend: Backend, data: Array, parts: Array, matched: Array) -> Array:
        xp, taps = backend.xp, len(self.local_lags)
        n, left = parts.shape[1] * taps, data - matched
        recorded = (data != 0).astype(np.float32)
        level = _total(matched * matched * recorded) / (_total(recorded) + 1) + _TINY
        weights = recorded / (self._around(backend, left * left) + FLOOR * level if self.robust else 10 * level)
        products = _overlapped(backend, backend.normal_equations(parts, left, weights, self.local_lags, self.cell))
        # The prior measures a filter by what it does to its own model, plus a little for all frequencies.
        overall = products[..., :n, :n].sum(axis=(1, 2))
        identity, model = xp.eye(n, dtype=np.float32), xp.arange(n, dtype=np.int32) // taps
        size = xp.sqrt((overall * identity).sum(axis=2) + _TINY)
        prior = overall / (size[:, :, None] * size[:, None]) * (model[:, None] == model) + 0.05 * identity
        prior, sides = (
            ((GUARDED_PRIOR if self.guarded else PRIOR) * self.cell[0] * self.cell[1]) * prior[:, None, None],
            products[..., :n, n],
        )

        def solved(damping: Array) -> Array:
            matrices = products[..., :n, :n] + damping * prior
            return backend.solve(matrices.reshape(-1, n, n), sides.reshape(-1, n)).reshape(sides.shape)

        # Where a filter can explain what remains, that is mostly multiple, not noise, and the prior gives way.
        wanted = xp.abs((solved(0.1) * sides).sum(axis=3))
        filters = solved(
            xp.maximum(1 - wanted / (products[..., n, n] + _TINY), LEAST_UNEXPLAINED)[..., None, None] ** 2
        )
        if self.guarded:
            predicted = xp.abs(products[..., taps // 2 : n : taps, taps // 2 : n : taps].sum(axis=(3, 4))) + _TINY
            sure, relative = (predicted / (predicted + self.cell[0] * self.cell[1])) ** 2, wanted / predicted + 1e-8
            typical = xp.exp(_total(sure * xp.log(relative)) / (_total(sure) + _TINY))
            filters /= (1 + (relative / (OUTLIER * typical)) ** 2)[..., None]
        return backend.convolve_windows(
            parts, filters.reshape(*products.shape[:3], -1, taps), self.local_lags, self.cell
        )


class Shaping:
    """Step one between the iterations of a method, as a spectrum (G, 1, F) at the given angular frequencies.

    It takes data and model at `every` so many nodes of a grid of `traces`.
    """

    def __init__(self, band: Band, options: Matching, traces: int, omega: np.ndarray) -> None:
        self._matcher, self.every = Matcher(band, options, 1), max(1, traces // 24)
        self._delays = single(np.exp(-1j * band.dt * np.array(self._matcher.lags)[:, None] * omega))

    def __call__(self, backend: Backend, data: Array, model: Array) -> Array:
        size = peak(backend, model) + 1e-25
        filters = self._matcher.filters(backend, data, (model / size)[:, None])[:, 0] / size
        return (filters @ backend.constant(self._delays).view(np.float32)).view(np.complex64)


def roughness(backend: Backend, band: Band, left: Array, data: Array) -> float:
    """The mean logarithm of the local energy: lower where fewer events are left, however strong those are."""
    return float(
        np.log(Boxcar(band.count(0.35 * band.period))(backend, left * left) + 1e-6 * np.mean(data**2) + 1e-30).mean()
    )


def normalised(backend: Backend, values: Array) -> Array:
    """Each gather over its peak."""
    return values / (peak(backend, values) + 1e-36)


def peak(backend: Backend, values: Array) -> Array:
    return backend.xp.maximum(values.max(axis=(-2, -1), keepdims=True), -values.min(axis=(-2, -1), keepdims=True))


def _total(values: Array) -> Array:
    return values.sum(axis=(1, 2), keepdims=True)


def _overlapped(backend: Backend, cells: Array) -> Array:
    """Tapered windows of 3 x 3 cells. One band of cells is added, so that padding a gather changes nothing."""
    gathers, across, down, *rest = cells.shape
    padded = backend.xp.zeros((gathers, across + 3, down + 2, *rest), np.float32)
    padded[:, 1:-2, 1:-1] = cells / 16
    padded = padded[:, :-2] + 2 * padded[:, 1:-1] + padded[:, 2:]
    return padded[:, :, :-2] + 2 * padded[:, :, 1:-1] + padded[:, :, 2:]
