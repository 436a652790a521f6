"""What a back end offers: an array module, FFTs, transfers and the primitives.

Primitives take float32 (or complex64, int32) arrays of the back end and return new ones. `reference.py` holds
their readable definitions, and `steps` those of the fused passes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from gpuime.backends.formula import Formula
from gpuime.backends.rules import Banded, ScreenRule, StaticsRule, WindowRule

Array: TypeAlias = Any  # a NumPy or a CuPy array, according to the back end
_Result = TypeVar("_Result")


class Coding(NamedTuple):
    """How a record of 4-byte words holds its trace."""

    header: int = 0  # words before the first sample
    ibm: bool = False  # or else IEEE
    swapped: bool = False  # from this machine's byte order


class Backend(ABC):
    name: str
    xp: Any
    fft: Any
    lanes = 1  # batches worth having in flight at once
    sharers = 1  # processes that use the same device; more, once a tile has not fitted in its share
    multiplies_views = True  # whether a matrix product reads and writes parts of arrays without a copy
    note = ""  # why `auto` passed over a faster back end

    def describe(self) -> str:
        """The hardware, for a bug report."""
        return "It defines every primitive."

    def constant(self, array: np.ndarray) -> Array:
        """The back end's copy of a host array that never changes. It is transferred once."""
        return array

    def compiled(self) -> int:
        """A count that rises while kernels are being compiled."""
        return 0

    def buffer(self, shape: tuple[int, ...], dtype: type) -> np.ndarray:
        """An empty host array that `upload` sends without a copy."""
        return np.empty(shape, dtype)

    def reserve(self, count: int, size: int) -> None:  # noqa: B027
        """Make ready so many buffers of that many bytes, which will be wanted again and again."""

    def upload(self, arrays: Mapping[str, np.ndarray]) -> dict[str, Array]:
        """Everything one batch needs: each `buffer` by itself, and all else in one transfer."""
        return dict(arrays)

    def download(self, array: Array) -> np.ndarray:
        return self.download_all({"": array})[""]

    def download_all(self, arrays: Mapping[str, Array], spent: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """It waits for the device once. `spent` is an uploaded `buffer` that may take one of them."""
        return {name: np.asarray(array) for name, array in arrays.items()}

    def peaks(self, words: np.ndarray, coding: Coding) -> np.ndarray:
        """(R, 2): the largest absolute sample of each record, or NaN; and how many samples are that large.

        The host scans for them, to know the dead traces and the clipped ones.
        """
        places = np.arange(len(words), dtype=np.int32)[:, None] * np.array([1, 0], np.int32)
        samples = self.unpack(words, coding, places, np.ones(len(words), np.float32), words.shape[1] - coding.header)
        largest = np.abs(samples).max(axis=1, keepdims=True)
        return np.c_[largest, (np.abs(samples) == largest).sum(axis=1)].astype(np.float32)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Within this, every library that runs out of memory raises `MemoryError`."""
        yield

    @contextmanager
    def lane(self) -> Iterator[None]:
        """Entered by a thread for as long as it works on one of several concurrent batches."""
        yield

    def threads(self, count: int) -> ThreadPoolExecutor:
        """For the batches of a job."""
        return ThreadPoolExecutor(count, "gpuime")

    def each(self, function: Callable[[Any], _Result], items: Iterable[Any]) -> list[_Result]:
        """For trials that share nothing that changes. A back end may run a few at once."""
        return list(map(function, items))

    @contextmanager
    def flush_to_zero(self) -> Iterator[None]:
        """Within this, the thread may take subnormal numbers as zero. It is for samples that are scaled to near 1."""
        yield

    def batch_bytes(self) -> int:
        """The working memory at which one batch runs best. On a CPU, enough for threads to seldom want the GIL."""
        return 256 << 20

    def release_memory(self) -> None:  # noqa: B027
        """Give back what can be rebuilt, after a `MemoryError`."""

    @abstractmethod
    def unpack(
        self, words: Array, coding: Coding, places: Array, factors: Array, samples: int, rate: Banded | None = None
    ) -> Array:
        """Records (R, W) of uint32 to rows (D, samples), each times its factor. A factor of 0 reads nothing.

        `places` (D, 2) gives each row's record, and its delay in samples. With a `rate` the rows then go through it.
        """

    @abstractmethod
    def screen(
        self, traces: Array, order: Array, counts: Array, distances: Array, slowness: Array, rule: ScreenRule
    ) -> tuple[Array, Array]:
        """Gathers (G, X, T) with their bad traces mended, and the bits of FAULTS (G, X). It uses up the traces.

        `order` (G, X) lists a gather's traces so that neighbours are together, and its `counts` (G,) live ones come
        first. `distances` (G, X) are absolute offsets. `slowness` (G, T) is in (samples per metre)^2.
        """

    @abstractmethod
    def measure_statics(
        self,
        traces: Array,
        order: Array,
        counts: Array,
        distances: Array,
        slowness: Array,
        times: Array,
        rule: StaticsRule,
    ) -> Array:
        """(G, X, 2): each trace's delay in samples and its log amplitude, against the traces around it.

        `times` (T,) weights the samples. The rest is as for `screen`, with the live traces in order of distance.
        """

    @abstractmethod
    def apply_statics(self, traces: Array, statics: Array, sign: float, half: int) -> Array:
        """Gathers, delayed and scaled by `sign` times those, through filters of `half` samples either side."""

    @abstractmethod
    def carry(
        self, grids: Array, cells: Array, places: Array, gains: Array, changes: Array = None, steps: Array = None
    ) -> Array:
        """(G, X, T) from grids (C, nodes, T) that are even about their first node.

        Gather g takes the grid cells[g]. Its traces lie at `places` (G, X), in nodes, and are multiplied by `gains`.
        With `changes` (C, axes, nodes, T), a trace is then read at sqrt(t^2 + the sum over the axes of `steps`
        (G, axes) times the change at its nearest node).
        """

    @abstractmethod
    def window_filters(self, model: Array, data: Array, usable: Array, floor: Array, rule: WindowRule) -> Array:
        """(G, cells across + 1, cells down, taps): in each window, the filter of `model` that explains data - model.

        A sample's weight is `usable` over the sum of `floor` (G, T) and the energy of that residual around it. With
        None for `usable`, it is 1 where the data is not zero.
        """

    @abstractmethod
    def restore(
        self,
        multiples: Array,
        screened: Array,
        faults: Array,
        words: Array,
        coding: Coding,
        places: Array,
        factors: Array,
        rate: Banded | None,
    ) -> tuple[Array, Array]:
        """Rows of multiples (D, T) as their traces were recorded, and three energies (D, 3) of each.

        They take the mutes of the `screened` rows and the polarity of `faults`, go through the `rate`, and take the
        mutes of the rows d that `unpack` would give. The energies are the sums of d d, m m and d m.
        """

    @abstractmethod
    def repack(
        self, words: Array, coding: Coding, dense: Array, places: Array, factors: Array, subtract: bool
    ) -> Array:
        """Records (K, W) that hold rows of `dense` times their factors, or their own samples less that.

        `places` (K, 3) gives each one's record, delay and row. Headers and unchanged samples keep their bytes.
        """

    @abstractmethod
    def evaluate(self, formula: Formula, *operands: Array) -> Array:
        """A formula of arrays that have three axes and broadcast together. They may be views. See `terms.py`."""

    @abstractmethod
    def regrid(
        self,
        traces: Array,
        rows: Array,
        distances: Array,
        gains: Array,
        nodes: Array,
        reaches: tuple[float, float],
        slowness: Array,
    ) -> Array:
        """(G, nodes, T): means of the traces `rows` (G, N) times their gains, moved to each node's offset.

        `distances` (G, N) are their offsets in ascending order, padded with infinity. The weights are triangular,
        reach at least reaches[0], and span any gap. Nodes past the last trace by reaches[1] are zero. `slowness` is
        as for `moveout_stack`.
        """

    @abstractmethod
    def parabolic_radon(
        self, spectra: Array, squares: Array, turns: Array, counts: Array, most: int, damping: float
    ) -> Array:
        """The multiples' part of L m, where (L' L + damping M) m = L' d at each frequency of spectra (G, X, N).

        L[x, j] = exp(-2 pi i (turns[0, f] + j turns[1, f]) squares[g, x]) for j < M, so L' L is Toeplitz. A trace whose
        square is negative is dead. Each RADON_GROUP frequencies share a row of `counts`: the first multiple's j, and
        M <= `most`. Frequencies past the end of `turns` are zero.
        """

    @abstractmethod
    def iss(self, outer: Array, middle: Array, onset: Array, ends: Array = None) -> Array:
        """Per row, the sum of w outer[i] middle[j] outer[k] over i - j + k = t with i, k >= j.

        The weight w is onset[lag], with lag = min(i, k) - j, and 1 for lags past the end of `onset`.
        With `ends` (P,), row r is wanted only before ends[r % P], and is zero from there on.
        """

    @abstractmethod
    def transmission(self, energy: Array, half: int, least: float) -> Array:
        """Per row, G[t - half] G[t + half], where G[t] = max(1 - sum over k <= t of energy[k] / G[k - half], least).

        G is 1 before the row, and constant after it.
        """

    @abstractmethod
    def resample(self, rows: Array, positions: Array, repeat: int = 1) -> Array:
        """Rows (R, N) at fractional positions (P, M), by 8-point interpolation; zero outside.

        Row r is read at positions[r // repeat % P].
        """

    @abstractmethod
    def banded(self, rows: Array, rate: Banded) -> Array:
        """Rows (R, N) at another sample rate."""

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
    def move_traces(
        self,
        traces: Array,
        recorded: Array,
        wanted: Array,
        places: Array,
        earth: Array,
        apexes: Array,
        weights: Array,
        stride: float,
        azimuthal: bool,
    ) -> Array:
        """(n, T): traces (R, N) as they would be at other midpoints and offsets, over planes that dip.

        `recorded` (R, 4) and `wanted` (n, 4) hold a midpoint and an offset vector. Each row of `places` (n, 3) names a
        trace, a cell of `earth` and a row of `apexes` and `weights` (O, T). `earth` (C, 3, T) has the two components
        of the slope p and the squared slowness s against zero-offset time z, in samples of `traces`. A reflection that
        has the time z at the wanted midpoint arrives, d away from that, at

            t^2 = (z + p . d)^2 + s |offset|^2 - (p . offset)^2 / 4.

        The output and `earth` are sampled every `stride` samples. `apexes` gives the z of the reflection through each
        output sample, which is then multiplied by its weight. Unless `azimuthal`, the output lacks the last term.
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
    def convolve(self, models: Array, filters: Array, lags: range, profile: Array = None) -> Array:
        """Models (G, M, X, T) through filters (G, X or 1, M, taps), summed over M, and times a `profile` (T,)."""

    @abstractmethod
    def convolve_windows(self, models: Array, filters: Array, lags: range, cell: tuple[int, int]) -> Array:
        """As `convolve`, with filters (G, across, down, M, taps) blended linearly between cell centres."""

    @abstractmethod
    def triple_product(self, first: Array, reversed_: Array, second: Array, weights: Array) -> Array:
        """first conj(reversed_) second weights, for complex spectra (G, K, F) and weights (K, F)."""

    @abstractmethod
    def marchenko(
        self, operator: Array, data: Array, gap: int, leads: tuple[int, int, int], ends: Array = None
    ) -> Array:
        """Per row, (R * u)(t), where v - R * u = data and u = R correlated with v on the window gap .. t - lead.

        The result is the mean over the three leads, which softens the end of the window.
        R is `operator` with its first sample taken as zero, and no lead is below -gap. A row is NaN from where
        the recursion breaks down: where R would transmit less than LEAST_TRANSMISSION. `ends` is as for `iss`.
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
    def running_sum(self, values: Array) -> Array:
        """Along the last axis."""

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
MOST_TERMS = 64  # traces averaged into one node
ON_A_NODE = 0.01  # m: a trace so close to a node is not moved
LEAST_SHARE = 1e-3  # of the triangle's height: a trace at its foot costs time and adds nothing
RADON_GROUP = 16  # frequencies: a vector of them
PEF_TAPS = 20  # 3 orders by 7 traces, less the centre
PEF_DAMPING = 1e-3  # of the subcube's energy
PEF_SILENCE = 1e-12  # added to that, for traces that peak near 1


def cell_counts(shape: tuple[int, ...], cell: tuple[int, int]) -> tuple[int, int]:
    """How many cells cover the last two axes."""
    return -(-shape[-2] // cell[0]), -(-shape[-1] // cell[1])
