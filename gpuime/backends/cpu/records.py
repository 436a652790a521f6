"""From the words of a file to a dense batch, and back. Powers of two are assembled from bits, so loops vectorise."""

import numpy as np

from gpuime.backends.cpu.banded import room_for, through
from gpuime.backends.cpu.mute import mute_row
from gpuime.backends.cpu.simd import LANES, byte_swapped, copy, exact_kernel, fma, read, splat, total
from gpuime.backends.rules import IS_REVERSED, Banded


@exact_kernel
def _from_ibm(bits: np.uint32) -> np.float32:
    word = np.int64(bits)
    power = np.int64((word >> 31 << 63) | ((4 * (word >> 24 & 0x7F) - 280 + 1023) << 52)).view(np.float64)
    return np.float32(np.int32(word & 0xFFFFFF) * power)


@exact_kernel
def _to_ibm(sample: np.float32) -> np.uint32:
    size = abs(np.float64(sample))
    exponent = ((np.float64(size).view(np.int64) >> 52) - 1022 + 3) >> 2
    power = np.int64((24 - 4 * exponent + 1023) << 52).view(np.float64)
    word = (exponent + 64) << 24 | np.int64(np.rint(size * power)) if 0 < size < np.inf else 0
    word = 0x7FFFFFFF if size == np.inf else word
    return np.uint32(word | (np.float32(sample).view(np.uint32) & 0x80000000) if size == size else 0)


@exact_kernel
def ibm_decode(words: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    words, out = words[start:stop], out[start:stop]
    for i in range(len(words)):
        out[i] = _from_ibm(words[i])


@exact_kernel
def ibm_encode(samples: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    samples, out = samples[start:stop], out[start:stop]
    for i in range(len(samples)):
        out[i] = _to_ibm(samples[i])


@exact_kernel
def _read(words: np.ndarray, ibm: bool, swap: bool, out: np.ndarray) -> None:
    if ibm:
        for t in range(len(words)):
            out[t] = _from_ibm(byte_swapped(words[t]) if swap else words[t])
    else:
        for t in range(len(words)):
            out[t] = np.uint32(byte_swapped(words[t]) if swap else words[t]).view(np.float32)


@exact_kernel
def peaks(words: np.ndarray, header: int, ibm: bool, swap: bool, out: np.ndarray, start: int, stop: int) -> None:
    """The bits of a float's size are in the order of its value, with NaN last."""
    samples = np.empty(words.shape[1] - header, np.float32)
    bits = samples.view(np.int32)
    for r in range(start, stop):
        _read(words[r, header:], ibm, swap, samples)
        largest = np.int32(0)
        for t in range(len(bits)):
            largest = max(largest, np.int32(bits[t] & 0x7FFFFFFF))
        count = np.int32(0)
        for t in range(len(bits)):
            count = np.int32(count + (np.int32(bits[t] & 0x7FFFFFFF) == largest))
        out[r, 0], out[r, 1] = np.int32(largest).view(np.float32), count


@exact_kernel
def _row(words: np.ndarray, ibm: bool, swap: bool, delay: int, factor: np.float32, out: np.ndarray) -> None:
    first = min(max(delay, 0), len(out))
    end = max(min(delay + len(words), len(out)), first) if factor else first
    out[:first] = out[end:] = 0
    target = out[first:end]
    if first < end:
        _read(words[first - delay : end - delay], ibm, swap, target)
    for t in range(len(target)):
        target[t] *= factor


@exact_kernel
def unpack(
    words: np.ndarray,
    header: int,
    ibm: bool,
    swap: bool,
    places: np.ndarray,
    factors: np.ndarray,
    samples: int,
    rate: Banded,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """A unit is LANES rows, which stay in the cache until they have gone through the rate, if that has any taps."""
    recorded, room = np.empty((LANES, samples), np.float32), room_for(samples, rate)
    for first in range(start * LANES, stop * LANES, LANES):
        own = out[first : first + LANES]
        rows = recorded[: len(own)] if len(rate.weights) else own
        for i in range(len(own)):
            _row(words[places[first + i, 0], header:], ibm, swap, places[first + i, 1], factors[first + i], rows[i])
        if len(rate.weights):
            through(rows, rate, room, own)


@exact_kernel
def restore(
    multiples: np.ndarray,
    screened: np.ndarray,
    faults: np.ndarray,
    words: np.ndarray,
    header: int,
    ibm: bool,
    swap: bool,
    places: np.ndarray,
    factors: np.ndarray,
    rate: Banded,
    energies: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Its units are those of `unpack`."""
    muted, room = np.empty((LANES, multiples.shape[1]), np.float32), room_for(multiples.shape[1], rate)
    data = np.empty(out.shape[1], np.float32)
    for first in range(start * LANES, stop * LANES, LANES):
        own = out[first : first + LANES]
        rows = muted[: len(own)] if len(rate.weights) else own
        for r in range(first, first + len(own)):
            mute_row(multiples[r], np.float32(-1 if faults[r] & IS_REVERSED else 1), screened[r], rows[r - first])
        if len(rate.weights):
            through(rows, rate, room, own)
        for r in range(first, first + len(own)):
            row = out[r]
            _row(words[places[r, 0], header:], ibm, swap, places[r, 1], factors[r], data)
            mute_row(row, np.float32(1), data, row)
            before = removed = shared = splat(0)
            for t in range(0, len(row), LANES):
                d, m = read(data, t), read(row, t)
                before, removed, shared = fma(d, d, before), fma(m, m, removed), fma(d, m, shared)
            energies[r, 0], energies[r, 1], energies[r, 2] = total(before), total(removed), total(shared)


@exact_kernel
def repack(
    words: np.ndarray,
    header: int,
    ibm: bool,
    swap: bool,
    dense: np.ndarray,
    places: np.ndarray,
    factors: np.ndarray,
    subtract: bool,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    n = words.shape[1] - header
    changes, values = np.empty(n, np.float32), np.empty(n, np.float32)
    coded = values.view(np.uint32)
    for k in range(start, stop):
        record, shift, row, factor = places[k, 0], places[k, 1], places[k, 2], factors[k]
        first = min(max(-shift, 0), n)
        end = max(min(dense.shape[1] - shift, n), first) if factor else first
        changes[:first] = changes[end:] = 0
        part, source = changes[first:end], dense[row, first + shift :]
        for t in range(len(part)):
            part[t] = factor * source[t]
        own, target = words[record, header:], out[k, header:]
        if subtract:
            _read(own, ibm, swap, values)
            for t in range(n):
                values[t] -= changes[t]
        else:
            copy(changes, values)
        if ibm:
            for t in range(n):
                coded[t] = _to_ibm(np.uint32(coded[t]).view(np.float32))
        for t in range(n):
            kept, changed = own[t], byte_swapped(coded[t]) if swap else coded[t]
            target[t] = kept if subtract & (changes[t] == 0) else changed
        copy(words[record, :header], out[k])
