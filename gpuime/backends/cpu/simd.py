"""Explicit float32 vectors for Numba, as wide as the CPU allows.

LLVM's own vectoriser will not keep a tile of accumulators in registers, which is what these loops need.
Loads and stores take a contiguous array and a flat index, and check no bounds.
"""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from gpuime.backends.cpu.cache import SourceCache

FEATURES = numba.config.CPU_FEATURES
if FEATURES is None:
    FEATURES = binding.get_host_cpu_features().flatten()
LANES = 16 if "+avx512f" in FEATURES else 8
SINE_SERIES = tuple(np.float32((-1) ** k / math.factorial(2 * k + 1)) for k in range(5, 0, -1))  # x^11 down to x^3

KERNELS: list[Any] = []
uncached = False  # whether Numba found no folder to keep them in


def _compiler(**options: Any) -> Callable[[Any], Any]:
    def decorate(function: Any) -> Any:
        global uncached
        compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
        try:
            compiled._cache = SourceCache(function)
        except RuntimeError:
            uncached = True
        KERNELS.append(compiled)
        return compiled

    return decorate


kernel = _compiler(fastmath={"contract", "reassoc", "nsz", "arcp"})
exact_kernel = _compiler()

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_WIDE = ir.VectorType(_FLOAT, LANES)
BLOCK = 8  # the side of a transposition, and the samples that are interpolated at once, whatever LANES is
_EIGHT = ir.VectorType(_FLOAT, BLOCK)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(f"float32x{LANES}")


_vector = _Vector()


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _WIDE)


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, index: Any, vector: Any) -> Any:
    start = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(start, [index]), vector.as_pointer())


def _read(context: Any, builder: Any, array_type: Any, array: Any, index: Any, vector: Any) -> Any:
    return builder.load(_pointer(context, builder, array_type, array, index, vector), align=4)


def spread(builder: Any, value: Any, lanes: int) -> Any:
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, lanes), None), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INT, lanes), None))


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    signature = ir.FunctionType(a.type, [a.type] * 3)
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.fmuladd.v{a.type.count}f32")
    return builder.call(function, [a, b, c])


def picked(builder: Any, a: Any, b: Any, places: Iterable[int]) -> Any:
    """Those lanes of a followed by b."""
    places = list(places)
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(places)), places))


def sum_of_lanes(builder: Any, value: Any) -> Any:
    while (half := value.type.count // 2) >= 1:
        value = builder.fadd(*(picked(builder, value, value, range(s, s + half)) for s in (0, half)))
    return builder.extract_element(value, _INT(0))


# Three rounds of these transpose eight vectors of eight. Each is one instruction: only the last crosses halves.
_ROUNDS = (
    ((0, 2, 8, 10, 4, 6, 12, 14), (1, 3, 9, 11, 5, 7, 13, 15)),
    ((0, 2, 8, 10, 4, 6, 12, 14), (1, 3, 9, 11, 5, 7, 13, 15)),
    ((0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)),
)


def _exchanged(builder: Any, vectors: list[Any], places: Iterable[int]) -> list[Any]:
    return [picked(builder, a, b, places) for a, b in zip(vectors[0::2], vectors[1::2], strict=True)]


def _sums_of(builder: Any, vectors: list[Any]) -> Any:
    """One vector that holds the sum of each of eight."""
    for low, high in _ROUNDS:
        vectors = list(map(builder.fadd, _exchanged(builder, vectors, low), _exchanged(builder, vectors, high)))
    return vectors[0]


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    return _vector(array, types.intp), lambda c, b, s, args: _read(c, b, array, args[0], args[1], _WIDE)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _pointer(context, builder, array, args[0], args[1], _WIDE), align=4)

    return types.void(array, types.intp, _vector), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    return _vector(types.float32), lambda c, b, s, args: spread(b, args[0], LANES)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c"""
    return _vector(_vector, _vector, _vector), lambda context, builder, s, args: _multiply_add(builder, *args)


@intrinsic
def at_least(_: Any, a: Any, b: Any) -> Any:
    return _vector(_vector, _vector), lambda c, b, s, args: b.select(b.fcmp_ordered("<", *args), args[1], args[0])


@intrinsic
def where_either(_: Any, a: Any, b: Any, value: Any) -> Any:
    """The value where a or b is not zero, and else zero."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = ir.Constant(_WIDE, None)
        return builder.select(builder.or_(*(builder.fcmp_unordered("!=", x, zero) for x in args[:2])), args[2], zero)

    return _vector(_vector, _vector, _vector), generate


@intrinsic
def swapped(_: Any, value: Any) -> Any:
    """The real and the imaginary part of each complex number change places."""
    return _vector(_vector), lambda c, b, s, args: picked(b, args[0], args[0], (lane ^ 1 for lane in range(LANES)))


@intrinsic
def total(_: Any, value: Any) -> Any:
    return types.float32(_vector), lambda c, b, s, args: sum_of_lanes(b, args[0])


@intrinsic
def transpose(_: Any, source: Any, first: Any, pitch: Any, target: Any, target_first: Any, target_pitch: Any) -> Any:
    """A square of BLOCK rows, which start `pitch` apart."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def starts(first: Any, pitch: Any) -> list[Any]:
            return [builder.add(first, builder.mul(pitch, pitch.type(row))) for row in range(BLOCK)]

        rows = [_read(context, builder, source, args[0], start, _EIGHT) for start in starts(*args[1:3])]
        for low, high in _ROUNDS:
            rows = _exchanged(builder, rows, low) + _exchanged(builder, rows, high)
        for row, start in zip(rows, starts(*args[4:]), strict=True):
            builder.store(row, _pointer(context, builder, target, args[3], start, _EIGHT), align=4)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), generate


@intrinsic
def interpolate(_: Any, row: Any, table: Any, starts: Any, phases: Any, fractions: Any, out: Any, first: Any) -> Any:
    """For BLOCK values of i from `first` on, with p = 16 phases[i]:

    out[i] = row[starts[i] : starts[i] + 8] . (table[p : p + 8] + fractions[i] * table[p + 8 : p + 16])
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def read(argument: int, index: Any, kind: Any) -> Any:
            return _read(context, builder, signature.args[argument], args[argument], index, kind)

        products, whole = [], args[6].type
        for i in (builder.add(args[6], whole(number)) for number in range(BLOCK)):
            start, phase = (builder.zext(read(argument, i, _INT), whole) for argument in (2, 3))
            phase = builder.mul(phase, whole(2 * BLOCK))
            weights, steps = read(1, phase, _EIGHT), read(1, builder.add(phase, whole(BLOCK)), _EIGHT)
            blended = _multiply_add(builder, spread(builder, read(4, i, _FLOAT), BLOCK), steps, weights)
            products.append(builder.fmul(blended, read(0, start, _EIGHT)))
        builder.store(_sums_of(builder, products), _pointer(context, builder, out, args[5], args[6], _EIGHT), align=4)

    return types.void(row, table, starts, phases, fractions, out, types.intp), generate


@intrinsic
def interpolate_wide(_: Any, row: Any, table: Any, starts: Any, phases: Any, parts: Any, out: Any, first: Any) -> Any:
    """As `interpolate`, for 16 values, and three times as fast. It returns False if it cannot.

    AVX-512 picks each lane of a vector from 32 floats in one step. So it can if all the taps lie within 32 samples.
    Here the table is (8 taps, weights and steps, 32 phases), and `phases` count from 0 to 31.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if LANES != 16:
            return cgutils.false_bit
        whole, indices = args[6].type, ir.VectorType(_INT, LANES)
        kind = ir.FunctionType(_WIDE, [_WIDE, indices, _WIDE])
        pick = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.vpermi2var.ps.512")

        def read(argument: int, index: Any, kind: Any) -> Any:
            return _read(context, builder, signature.args[argument], args[argument], index, kind)

        def among_32(argument: int, index: Any, places: Any) -> Any:
            low, high = (read(argument, builder.add(index, whole(half)), _WIDE) for half in (0, LANES))
            return builder.call(pick, [low, places, high])

        own, phase, fraction = read(2, args[6], indices), read(3, args[6], indices), read(4, args[6], _WIDE)
        ends = [builder.extract_element(own, _INT(lane)) for lane in (0, LANES - 1)]
        least = builder.select(builder.icmp_unsigned("<", *ends), *ends)
        places = builder.sub(own, spread(builder, least, LANES))
        beyond = builder.icmp_unsigned(">", places, ir.Constant(indices, [2 * LANES - BLOCK] * LANES))
        near = builder.icmp_unsigned("==", builder.bitcast(beyond, ir.IntType(LANES)), ir.IntType(LANES)(0))
        with builder.if_then(near, likely=True):
            sums = [ir.Constant(_WIDE, None)] * 2
            for tap in range(BLOCK):
                weight, step = (among_32(1, whole((2 * tap + part) * 2 * LANES), phase) for part in (0, 1))
                place = builder.add(places, ir.Constant(indices, [tap] * LANES))
                sample = among_32(0, builder.zext(least, whole), place)
                weight = _multiply_add(builder, fraction, step, weight)
                sums[tap % 2] = _multiply_add(builder, weight, sample, sums[tap % 2])
            builder.store(builder.fadd(*sums), _pointer(context, builder, out, args[5], args[6], _WIDE), align=4)
        return near

    return types.boolean(row, table, starts, phases, parts, out, types.intp), generate


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _vector(_vector, _vector), lambda context, builder, s, args: getattr(builder, instruction)(*args)

    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _vector else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@kernel
def aligned_zeros(length: int) -> np.ndarray:
    """Starts on a cache line: a vector that straddles two costs double."""
    space = np.zeros(length + 16, np.float32)
    skip = (64 - np.int64(space.ctypes.data) % 64) % 64 // 4
    return space[skip : skip + length]


@kernel
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """Numba's slice assignment is several times slower than this loop."""
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def into_lanes(rows: np.ndarray, first: int, target: np.ndarray) -> None:
    """Up to LANES rows from `first` on, interleaved so that each has a vector lane."""
    count, n = min(LANES, len(rows) - first), rows.shape[1]
    blocked = n - n % BLOCK if count == LANES else 0
    for t in range(0, blocked, BLOCK):
        for lane in range(0, LANES, BLOCK):
            transpose(rows, (first + lane) * n + t, n, target, t * LANES + lane, LANES)
    for t in range(blocked, n):
        for lane in range(count):
            target[t * LANES + lane] = rows[first + lane, t]


@kernel
def from_lanes(source: np.ndarray, rows: np.ndarray, first: int) -> None:
    count, n = min(LANES, len(rows) - first), rows.shape[1]
    blocked = n - n % BLOCK if count == LANES else 0
    for t in range(0, blocked, BLOCK):
        for lane in range(0, LANES, BLOCK):
            transpose(source, t * LANES + lane, LANES, rows, (first + lane) * n + t, n)
    for t in range(blocked, n):
        for lane in range(count):
            rows[first + lane, t] = source[t * LANES + lane]


@kernel
def sine(u: np.float32) -> np.float32:
    """sin(pi u) for |u| <= 1/2, by its series, which a loop can vectorise."""
    x = np.float32(np.pi) * u
    square, series = x * x, np.float32(0)
    for coefficient in SINE_SERIES:
        series = (series + coefficient) * square
    return x + x * series


@kernel
def clear_from(ends: np.ndarray, rows: np.ndarray, first: int) -> None:
    """Of up to LANES rows from `first` on."""
    for row in range(first, min(first + LANES, len(rows))):
        rows[row, ends[row] :] = 0
