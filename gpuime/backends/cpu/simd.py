"""Explicit float32 vectors for Numba, as wide as the CPU allows.

LLVM's own vectoriser will not keep a tile of accumulators in registers, which is what these loops need.
`load` and `store` take a contiguous array and a flat index, and check no bounds. `read` and `write` keep within a row.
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
from gpuime.backends.interpolator import FIRST, PHASES, TAPS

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
_WHOLES = ir.VectorType(_INT, LANES)
MARGIN = 2 * TAPS  # zeros before a row that is to be `sampled`. After it come three times as many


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


def _llvm(builder: Any, name: str, *args: Any) -> Any:
    """A function of LLVM's own, on vectors of floats."""
    kind = args[0].type
    signature = ir.FunctionType(kind, [kind] * len(args))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{kind.count}f32"), args
    )


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _llvm(builder, "fmuladd", a, b, c)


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


def _near_the_end(context: Any, builder: Any, kind: Any, row: Any, index: Any) -> tuple[Any, Any]:
    """Whether a vector from that index would pass the end of a row, and which of its lanes would not."""
    left = builder.sub(context.make_array(kind)(context, builder, row).nitems, index)
    lanes = ir.Constant(_WHOLES, list(range(LANES)))
    within = builder.icmp_signed("<", lanes, spread(builder, builder.trunc(left, _INT), LANES))
    return builder.icmp_signed("<", left, left.type(LANES)), within


def _masked(builder: Any, name: str, result: Any, *args: Any) -> Any:
    signature = ir.FunctionType(result, [each.type for each in args])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, f"llvm.masked.{name}.v{LANES}f32.p0"), args
    )


@intrinsic
def read(_: Any, row: Any, index: Any) -> Any:
    """Past the row's end are zeros."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place, out = _pointer(context, builder, row, args[0], args[1], _WIDE), cgutils.alloca_once(builder, _WIDE)
        short, within = _near_the_end(context, builder, row, *args)
        with builder.if_else(short, likely=False) as (some, every):
            with some:
                builder.store(_masked(builder, "load", _WIDE, place, _INT(4), within, ir.Constant(_WIDE, None)), out)
            with every:
                builder.store(builder.load(place, align=4), out)
        return builder.load(out)

    return _vector(row, types.intp), generate


@intrinsic
def write(_: Any, row: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = _pointer(context, builder, row, args[0], args[1], _WIDE)
        short, within = _near_the_end(context, builder, row, *args[:2])
        with builder.if_else(short, likely=False) as (some, every):
            with some:
                _masked(builder, "store", ir.VoidType(), args[2], place, _INT(4), within)
            with every:
                builder.store(args[2], place, align=4)

    return types.void(row, types.intp, _vector), generate


@intrinsic
def byte_swapped(_: Any, word: Any) -> Any:
    return types.uint32(types.uint32), lambda context, builder, s, args: builder.bswap(args[0])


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
def at_most(_: Any, a: Any, b: Any) -> Any:
    return _vector(_vector, _vector), lambda c, b, s, args: b.select(b.fcmp_ordered(">", *args), args[1], args[0])


@intrinsic
def root(_: Any, a: Any) -> Any:
    return _vector(_vector), lambda context, builder, s, args: _llvm(builder, "sqrt", *args)


@intrinsic
def where_above(_: Any, a: Any, b: Any, value: Any) -> Any:
    """The value where a > b, and else zero."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args[:2]), args[2], ir.Constant(_WIDE, None))

    return _vector(_vector, _vector, _vector), generate


@intrinsic
def where_either(_: Any, a: Any, b: Any, value: Any) -> Any:
    """The value where a or b is not zero, and else zero."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = ir.Constant(_WIDE, None)
        return builder.select(builder.or_(*(builder.fcmp_unordered("!=", x, zero) for x in args[:2])), args[2], zero)

    return _vector(_vector, _vector, _vector), generate


@intrinsic
def has_a_zero(_: Any, a: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zeros = builder.bitcast(builder.fcmp_ordered("==", args[0], ir.Constant(_WIDE, None)), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", zeros, zeros.type(0))

    return types.boolean(_vector), generate


@intrinsic
def swapped(_: Any, value: Any) -> Any:
    """The real and the imaginary part of each complex number change places."""
    return _vector(_vector), lambda c, b, s, args: picked(b, args[0], args[0], (lane ^ 1 for lane in range(LANES)))


@intrinsic
def total(_: Any, value: Any) -> Any:
    return types.float32(_vector), lambda c, b, s, args: sum_of_lanes(b, args[0])


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    for low, high in _ROUNDS:
        rows = _exchanged(builder, rows, low) + _exchanged(builder, rows, high)
    return rows


@intrinsic
def _transpose(_: Any, source: Any, starts: Any, skip: Any, target: Any, target_starts: Any, target_skip: Any) -> Any:
    """A square of BLOCK rows. Row i is read at starts[i] + skip, and column i is written likewise."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def places(first: int) -> list[Any]:
            own = cgutils.unpack_tuple(builder, args[first + 1])
            kind, array = signature.args[first], args[first]
            return [_pointer(context, builder, kind, array, builder.add(each, args[first + 2]), _EIGHT) for each in own]

        columns = _transposed(builder, [builder.load(place, align=4) for place in places(0)])
        for column, place in zip(columns, places(3), strict=True):
            builder.store(column, place, align=4)

    return types.void(source, starts, types.intp, target, target_starts, types.intp), generate


@intrinsic
def sampled(_: Any, padded: Any, by_phase: Any, by_tap: Any, positions: Any) -> Any:
    """A row between margins of zeros, at fractional positions, by the shared interpolator. At NaN it is zero.

    AVX-512 picks each lane of a vector from 32 floats in one step. So where all the taps lie within 32 samples, the
    lanes are done together, which is three times as fast. For that the table is (8 taps, weights and steps, 32 phases).
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = context.get_value_type(types.intp)

        def part(argument: int, index: Any, kind: Any) -> Any:
            return _read(context, builder, signature.args[argument], args[argument], index, kind)

        def each(value: float) -> Any:
            return ir.Constant(_WHOLES if isinstance(value, int) else _WIDE, [value] * LANES)

        length = context.make_array(padded)(context, builder, args[0]).nitems
        last = spread(builder, builder.sitofp(builder.sub(length, whole(4 * MARGIN - TAPS)), _FLOAT), LANES)
        place = builder.select(builder.fcmp_ordered(">", args[3], each(-1.0 * TAPS)), args[3], each(-1.0 * TAPS))
        scaled = builder.fmul(builder.select(builder.fcmp_ordered("<", place, last), place, last), each(1.0 * PHASES))
        floor = _llvm(builder, "floor", scaled)
        steps = builder.add(builder.fptosi(floor, _WHOLES), each((MARGIN + FIRST) * PHASES))
        starts, phases = builder.udiv(steps, each(PHASES)), builder.urem(steps, each(PHASES))
        fractions = builder.fsub(scaled, floor)

        def lane_by_lane() -> Any:
            products = []
            for lane in map(_INT, range(LANES)):
                start, phase = (builder.zext(builder.extract_element(v, lane), whole) for v in (starts, phases))
                phase, fraction = builder.mul(phase, whole(2 * TAPS)), builder.extract_element(fractions, lane)
                weights, changes = part(1, phase, _EIGHT), part(1, builder.add(phase, whole(TAPS)), _EIGHT)
                blended = _multiply_add(builder, spread(builder, fraction, BLOCK), changes, weights)
                products.append(builder.fmul(blended, part(0, start, _EIGHT)))
            sums = [_sums_of(builder, products[first : first + BLOCK]) for first in range(0, LANES, BLOCK)]
            return picked(builder, sums[0], sums[-1], range(LANES))

        if LANES != 16:
            return lane_by_lane()
        kind = ir.FunctionType(_WIDE, [_WIDE, _WHOLES, _WIDE])
        pick = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.vpermi2var.ps.512")

        def among_32(argument: int, index: Any, places: Any) -> Any:
            low, high = (part(argument, builder.add(index, whole(half)), _WIDE) for half in (0, LANES))
            return builder.call(pick, [low, places, high])

        ends = [builder.extract_element(starts, _INT(lane)) for lane in (0, LANES - 1)]
        least = builder.select(builder.icmp_unsigned("<", *ends), *ends)
        places, out = builder.sub(starts, spread(builder, least, LANES)), cgutils.alloca_once(builder, _WIDE)
        beyond = builder.bitcast(builder.icmp_unsigned(">", places, each(2 * LANES - TAPS)), ir.IntType(LANES))
        with builder.if_else(builder.icmp_unsigned("==", beyond, beyond.type(0)), likely=True) as (near, apart):
            with near:
                sums = [ir.Constant(_WIDE, None)] * 2
                for tap in range(TAPS):
                    weight, change = (among_32(2, whole((2 * tap + i) * PHASES), phases) for i in (0, 1))
                    sample = among_32(0, builder.zext(least, whole), builder.add(places, each(tap)))
                    weight = _multiply_add(builder, fractions, change, weight)
                    sums[tap % 2] = _multiply_add(builder, weight, sample, sums[tap % 2])
                builder.store(builder.fadd(*sums), out)
            with apart:
                builder.store(lane_by_lane(), out)
        return builder.load(out)

    return _vector(padded, by_phase, by_tap, _vector), generate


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
def _eight(first: int, step: int) -> Any:
    return (
        first,
        first + step,
        first + 2 * step,
        first + 3 * step,
        first + 4 * step,
        first + 5 * step,
        first + 6 * step,
        first + 7 * step,
    )


@kernel
def picked_into_lanes(rows: np.ndarray, numbers: np.ndarray, target: np.ndarray) -> None:
    """The LANES rows with those numbers, interleaved so that each has a vector lane."""
    n = rows.shape[1]
    for first in range(0, LANES, BLOCK):
        a, b, c, d, e, f, g, h = numbers[first : first + BLOCK]
        starts = (a * n, b * n, c * n, d * n, e * n, f * n, g * n, h * n)
        for t in range(0, n - BLOCK + 1, BLOCK):
            _transpose(rows, starts, t, target, _eight(first, LANES), t * LANES)
    for t in range(n - n % BLOCK, n):
        for lane in range(LANES):
            target[t * LANES + lane] = rows[numbers[lane], t]


@kernel
def into_lanes(rows: np.ndarray, first: int, target: np.ndarray) -> None:
    """Up to LANES rows from `first` on. Any other lanes repeat the last row."""
    numbers = np.empty(LANES, np.int64)
    for lane in range(LANES):
        numbers[lane] = min(first + lane, len(rows) - 1)
    picked_into_lanes(rows, numbers, target)


@kernel
def from_lanes(source: np.ndarray, rows: np.ndarray, first: int) -> None:
    count, n = min(LANES, len(rows) - first), rows.shape[1]
    for lane in range(0, count - BLOCK + 1, BLOCK):
        for t in range(0, n - BLOCK + 1, BLOCK):
            _transpose(source, _eight(lane, LANES), t * LANES, rows, _eight((first + lane) * n, n), t)
    for lane in range(count):
        for t in range(n - n % BLOCK if lane < count - count % BLOCK else 0, n):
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
