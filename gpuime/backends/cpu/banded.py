"""A banded matrix along time, with one trace in each vector lane.

It is held as dense blocks of BLOCK outputs, which share each sample that is loaded. So many independent sums also hide
the latency of a multiply-add.
"""

from typing import Any

import numpy as np

from gpuime.backends.cpu.simd import (
    BLOCK,
    LANES,
    aligned_zeros,
    fma,
    from_lanes,
    into_lanes,
    kernel,
    load,
    splat,
    store,
    where_either,
)
from gpuime.backends.rules import Banded


@kernel
def in_blocks(firsts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(blocks, samples from the first of each, BLOCK), from weights (taps, outputs) that begin at those samples."""
    (taps, outputs), span = weights.shape, 0
    for j in range(outputs):
        span = max(span, firsts[j] - firsts[j - j % BLOCK] + taps)
    blocks = np.zeros((-(-outputs // BLOCK), span, BLOCK), np.float32)
    for j in range(outputs):
        for k in range(taps):
            blocks[j // BLOCK, firsts[j] - firsts[j - j % BLOCK] + k, j % BLOCK] = weights[k, j]
    return blocks


@kernel
def multiply(blocks: np.ndarray, firsts: np.ndarray, samples: np.ndarray, result: np.ndarray) -> None:
    """It reads and writes whole blocks."""
    for b in range(len(blocks)):
        first = firsts[b * BLOCK] * LANES
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0)
        for k in range(blocks.shape[1]):
            value = load(samples, first + k * LANES)
            s0, s1 = fma(splat(blocks[b, k, 0]), value, s0), fma(splat(blocks[b, k, 1]), value, s1)
            s2, s3 = fma(splat(blocks[b, k, 2]), value, s2), fma(splat(blocks[b, k, 3]), value, s3)
            s4, s5 = fma(splat(blocks[b, k, 4]), value, s4), fma(splat(blocks[b, k, 5]), value, s5)
            s6, s7 = fma(splat(blocks[b, k, 6]), value, s6), fma(splat(blocks[b, k, 7]), value, s7)
        for j, each in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
            store(result, (b * BLOCK + j) * LANES, each)


@kernel
def room_for(samples: int, rate: Banded) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For the samples and for the result, in lanes; the first sample of each output; and the blocks."""
    firsts = rate.places[:, 0].copy()
    blocks = in_blocks(firsts, rate.weights)
    return (
        aligned_zeros((samples + blocks.shape[1]) * LANES),
        aligned_zeros(len(blocks) * BLOCK * LANES),
        firsts,
        blocks,
    )


@kernel
def in_lanes(rate: Banded, room: Any) -> None:
    samples, result, firsts, blocks = room
    multiply(blocks, firsts, samples, result)
    for j in range(len(firsts)):
        before = rate.places[j, 1] * LANES
        store(
            result,
            j * LANES,
            where_either(load(samples, before), load(samples, before + LANES), load(result, j * LANES)),
        )


@kernel
def through(rows: np.ndarray, rate: Banded, room: Any, out: np.ndarray) -> None:
    """Up to LANES rows."""
    into_lanes(rows, 0, room[0])
    in_lanes(rate, room)
    from_lanes(room[1], out, 0)


@kernel
def banded(rows: np.ndarray, rate: Banded, out: np.ndarray, start: int, stop: int) -> None:
    """Rows start * LANES up to stop * LANES."""
    room = room_for(rows.shape[1], rate)
    for first in range(start * LANES, stop * LANES, LANES):
        through(rows[first : first + LANES], rate, room, out[first : first + LANES])
