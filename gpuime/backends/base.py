"""What a back end offers: an array module, FFTs, transfers and the primitives.

Primitives take float32 (or complex64, int32) arrays of the back end and return new ones. `reference.py` holds
their readable definitions.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = Any  # a NumPy or a CuPy array, according to the back end


class Backend(ABC):
    name: str
    xp: Any
    fft: Any
    lanes = 1  # batches worth having in flight at once
    note = ""  # why `auto` passed over a faster back end

    def describe(self) -> str:
        """The hardware, for a bug report."""
        return "It defines every primitive."

    def constant(self, array: np.ndarray) -> Array:
        """The back end's copy of a host array that never changes. It is transferred once."""
        return array

    def upload(self, arrays: Mapping[str, np.ndarray]) -> dict[str, Array]:
        """Everything one batch needs, in one transfer."""
        return dict(arrays)

    def download(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    @contextmanager
    def lane(self) -> Iterator[None]:
        """Entered by a thread for as long as it works on one of several concurrent batches."""
        yield

    @contextmanager
    def flush_to_zero(self) -> Iterator[None]:
        """Within this, the thread may take subnormal numbers as zero. It is for samples that are scaled to near 1."""
        yield

    def batch_bytes(self) -> int:
        """The working memory at which one batch runs best. On a CPU, enough for threads to seldom want the GIL."""
        return 128 << 20

    def release_memory(self) -> None:  # noqa: B027
        """Give back what can be rebuilt, after a `MemoryError`."""

    @abstractmethod
    def iss(self, outer: Array, middle: Array, onset: Array) -> Array:
        """Per row, the sum of w outer[i] middle[j] outer[k] over i - j + k = t with i, k >= j.

        The weight w is onset[lag], with lag = min(i, k) - j, and 1 for lags past the end of `onset`.
        """

    @abstractmethod
    def resample(self, rows: Array, positions: Array, repeat: int = 1) -> Array:
        """Rows (R, N) at fractional positions (P, M), by 8-point interpolation; zero outside.

        Row r is read at positions[r // repeat % P].
        """

    @abstractmethod
    def moveout_slowness(self, slowness: Array, squares: Array) -> Array:
        """The squared slowness of the event that passes each sample of each trace, as (V, O, T).

        `slowness` (V, T) is in (samples per metre)^2 against zero-offset time, `squares` (V, O) holds squared
        offsets. Where hyperbolas cross, the deepest wins; above the first, the first value holds.
        """

    @abstractmethod
    def moveout_stack(self, traces: Array, rows: Array, weights: Array, shifts: Array, slowness: Array) -> Array:
        """out[g, o, t] = sum over k of weights[g, o, k] traces[rows[g, o, k]](sqrt(t^2 + shifts[g, o, k] s)).

        s is slowness[g, o, t]; either of its first two axes may have length 1. `shifts` are differences of
        squared offsets, so this is NMO, inverse NMO or a move from one offset to another.
        """

    @abstractmethod
    def normal_equations(self, models: Array, data: Array, weights: Array, lags: range, cell: tuple[int, int]) -> Array:
        """Weighted products of the columns [each model delayed by each lag, data], summed over each cell.

        `models` is (G, M, X, T), `data` and `weights` (G, X, T), `cell` traces by samples. The result is
        (G, cells across, cells down, n + 1, n + 1) with n = M len(lags).
        """

    @abstractmethod
    def solve(self, matrices: Array, sides: Array) -> Array:
        """Symmetric systems (R, n, n), (R, n). An unknown whose pivot vanishes is set to zero."""

    @abstractmethod
    def convolve(self, models: Array, filters: Array, lags: range) -> Array:
        """Models (G, M, X, T) through filters (G, X or 1, M, taps), summed over M."""

    @abstractmethod
    def convolve_windows(self, models: Array, filters: Array, lags: range, cell: tuple[int, int]) -> Array:
        """As `convolve`, with filters (G, across, down, M, taps) blended linearly between cell centres."""

    @abstractmethod
    def triple_product(self, first: Array, reversed_: Array, second: Array, weights: Array) -> Array:
        """first conj(reversed_) second weights, for complex spectra (G, K, F) and weights (K, F)."""

    @abstractmethod
    def marchenko(self, operator: Array, data: Array, gap: int, leads: tuple[int, int, int]) -> Array:
        """Per row, (R * u)(t), where v - R * u = data and u = R correlated with v on the window gap .. t - lead.

        The result is the mean over the three leads, which softens the end of the window.
        R is `operator` with its first sample taken as zero, and no lead is below -gap. A row is NaN from where
        the recursion breaks down: where R would transmit less than LEAST_TRANSMISSION.
        """

    @abstractmethod
    def pef_estimate(self, traces: Array, neighbours: Array, cell: tuple[int, int], steps: int) -> Array:
        """Filters (G, cells across + 1, cells down, PEF_TAPS) that predict each trace from its neighbours.

        `neighbours` (G, X, orders, PEF_TAPS) gives the traces of `traces` (G, X, T) under the stencil in each
        order, or -1. A subcube is a cell and half a cell around it. The first of each band takes PEF_TAPS steps
        of conjugate gradients; each later one takes `steps`, from the filter before it.
        """

    @abstractmethod
    def pef_convolve(self, traces: Array, neighbours: Array, filters: Array, cell: tuple[int, int]) -> Array:
        """The mean over the orders of each trace's prediction, with filters blended between cell centres."""

    @abstractmethod
    def hyperbola_sum(self, traces: Array, shifts: Array) -> Array:
        """out[g, o, t] = sum over i of traces[g, i](sqrt(t^2 + shifts[g, o, i])), interpolated linearly."""

    @abstractmethod
    def hyperbola_spread(self, traces: Array, shifts: Array) -> Array:
        """The exact adjoint of `hyperbola_sum` with the same shifts."""

    @abstractmethod
    def autocorrelate(self, rows: Array, first: int, count: int) -> Array:
        """(R, count): lags from `first` on."""

    @abstractmethod
    def levinson(self, columns: Array, sides: Array) -> Array:
        """Symmetric Toeplitz systems, given by their first columns (R, n). A singular one stops growing."""

    @abstractmethod
    def mute(self, values: Array, data: Array) -> Array:
        """Zero wherever `data` (G, X, T) has two zeros running, or one at either end. A lone zero is only a sample."""

    @abstractmethod
    def ibm_decode(self, words: Array) -> Array:
        """IBM floats, as native uint32, to the nearest float32."""

    @abstractmethod
    def ibm_encode(self, samples: Array) -> Array:
        """float32 to the nearest IBM float. Infinities become the largest one, NaN zero."""


PIVOT_FLOOR = 1e-6  # of the diagonal element: below it float32 cannot tell a pivot from zero
LEAST_TRANSMISSION = 0.01  # two-way; below it Marchenko amplifies errors more than a hundred times
PEF_TAPS = 20  # 3 orders by 7 traces, less the centre
PEF_DAMPING = 1e-3  # of the subcube's energy
PEF_SILENCE = 1e-12  # added to that, for traces that peak near 1


def cell_counts(shape: tuple[int, ...], cell: tuple[int, int]) -> tuple[int, int]:
    """How many cells cover the last two axes."""
    return -(-shape[-2] // cell[0]), -(-shape[-1] // cell[1])
