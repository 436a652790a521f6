"""A formula, a piece of a row at a time, so that its intermediate results stay in the first cache.

Operands come as addresses and strides. One compiled function then serves any number of them, in any layout.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from gpuime.backends.cpu.simd import aligned_zeros, exact_kernel, kernel, sine
from gpuime.backends.formula import Operation

LOAD, NUMBER, ADD, SUBTRACT, MULTIPLY, DIVIDE, MAXIMUM, MINIMUM, DIFFERS, ROOT, RAMP = map(int, Operation)
PIECE = 512  # samples: a dozen slots of them fill 24 kB


def _pointer_to(kind: Any) -> Any:
    @intrinsic
    def pointer(_: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

        return types.CPointer(kind)(types.int64), generate

    return pointer


_floats, _words, _pairs = map(_pointer_to, (types.float32, types.uint32, types.uint64))


@exact_kernel
def _step(operation: int, first: int, second: int, target: int, n: int) -> None:
    a, b, out = _floats(first), _floats(second), _floats(target)
    half = np.float32(0.5)
    if operation == ADD:
        for t in range(n):
            out[t] = a[t] + b[t]
    elif operation == SUBTRACT:
        for t in range(n):
            out[t] = a[t] - b[t]
    elif operation == MULTIPLY:
        for t in range(n):
            out[t] = a[t] * b[t]
    elif operation == DIVIDE:
        for t in range(n):
            out[t] = a[t] / b[t]
    elif operation == MAXIMUM:
        for t in range(n):
            x, y = a[t], b[t]
            out[t] = x if (x > y) | (x != x) else y
    elif operation == MINIMUM:
        for t in range(n):
            x, y = a[t], b[t]
            out[t] = x if (x < y) | (x != x) else y
    elif operation == DIFFERS:
        for t in range(n):
            out[t] = np.float32(a[t] != b[t])
    elif operation == ROOT:
        for t in range(n):
            out[t] = np.sqrt(a[t])
    else:
        for t in range(n):
            x = a[t]
            rising = sine(half * x)
            out[t] = np.float32(0) if x <= 0 else np.float32(1) if x >= 1 else rising * rising


@exact_kernel
def _collect(address: int, stride: int, target: int, n: int) -> None:
    source, out = _floats(address), _floats(target)
    if stride == 0:
        value = source[0]
        for t in range(n):
            out[t] = value
    elif stride == 2:  # a part of a complex array: as halves of 64-bit words, the loop vectorises
        pairs, words = _pairs(address), _words(target)
        for t in range(n - 1):
            words[t] = np.uint32(pairs[t])
        out[n - 1] = source[2 * n - 2]
    else:
        for t in range(n):
            out[t] = source[t * stride]


@kernel
def _deliver(first: int, last: int, n: int, parts: int, summed: int, target: int) -> None:
    real, out = _floats(first), _floats(target)
    if summed == 2:
        total = np.float32(0)
        for t in range(n):
            total += real[t]
        out[0] += total
    elif summed == 1:
        for t in range(n):
            out[t] += real[t]
    elif parts == 2:
        pairs, low, high = _pairs(target), _words(first), _words(last)
        for t in range(n):
            pairs[t] = np.uint64(low[t]) | np.uint64(high[t]) << np.uint64(32)
    elif first != target:
        for t in range(n):
            out[t] = real[t]


@exact_kernel
def evaluate(
    steps: np.ndarray,
    numbers: np.ndarray,
    results: np.ndarray,
    operands: np.ndarray,
    spanned: tuple[int, int, int],
    summed: int,
    out: np.ndarray,
    start: int,
    stop: int,
) -> int:
    """A row of `operands` is an address and three strides. One unit of work is a row of `out`, which holds floats."""
    n, parts = spanned[2], len(results)
    fixed, where = aligned_zeros(len(numbers) * PIECE), np.zeros(len(steps), np.int64)
    for i in range(len(numbers)):
        fixed[i * PIECE : (i + 1) * PIECE] = numbers[i]
    work = aligned_zeros((steps[:, 1].max() + 1) * PIECE)
    for unit in range(start, stop):
        g, own = unit // out.shape[1], unit % out.shape[1]
        out[g, own, 0 if summed else parts * n :] = 0
        row = np.int64(out.ctypes.data) + unit * 4 * out.shape[2]
        for x in range(spanned[1]) if summed == 1 else range(own, own + 1):
            for t in range(0, n, PIECE):
                size, target = min(PIECE, n - t), row + 4 * parts * t * (summed != 2)
                for s in range(len(steps)):
                    operation, slot, a, b = steps[s, 0], steps[s, 1], steps[s, 2], steps[s, 3]
                    address = np.int64(work.ctypes.data) + 4 * PIECE * slot
                    if operation == NUMBER:
                        address = np.int64(fixed.ctypes.data) + 4 * PIECE * a
                    elif operation == LOAD:
                        first = operands[a, 0] + 4 * (g * operands[a, 1] + x * operands[a, 2] + t * operands[a, 3])
                        if operands[a, 3] == 1:
                            address = first
                        else:
                            _collect(first, operands[a, 3], address, size)
                    else:
                        address = target if s == len(steps) - 1 and parts == 1 and not summed else address
                        _step(operation, where[a], where[b], address, size)
                    where[slot] = address
                _deliver(where[results[0]], where[results[-1]], size, parts, summed, target)
    return len(work) + len(fixed)  # Numba would free them early, since the loop holds only their addresses
