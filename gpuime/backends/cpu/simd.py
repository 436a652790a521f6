"""Explicit float32 vectors for Numba, as wide as the CPU allows.

LLVM's own vectoriser will not keep a tile of accumulators in registers, which is what these loops need.
Loads and stores take a contiguous array and a flat index, and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

_features = numba.config.CPU_FEATURES
if _features is None:
    _features = binding.get_host_cpu_features().flatten()
LANES = 16 if "+avx512f" in _features else 8

KERNELS: list[Any] = []
uncached = False  # whether Numba found no folder to keep them in


def _compiler(**options: Any) -> Callable[[Any], Any]:
    def decorate(function: Any) -> Any:
        global uncached
        compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
        try:
            compiled.enable_caching()
        except RuntimeError:
            uncached = True
        KERNELS.append(compiled)
        return compiled

    return decorate


kernel = _compiler(fastmath={"contract", "reassoc", "nsz", "arcp"})
exact_kernel = _compiler()

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_WIDE = ir.VectorType(_FLOAT, LANES)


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


def _spread(builder: Any, value: Any, lanes: int) -> Any:
    first = builder.insert_element(ir.Constant(ir.VectorType(_FLOAT, lanes), None), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INT, lanes), None))


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    signature = ir.FunctionType(a.type, [a.type] * 3)
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.fmuladd.v{a.type.count}f32")
    return builder.call(function, [a, b, c])


def _sum_lanes(builder: Any, value: Any) -> Any:
    while (half := value.type.count // 2) >= 1:
        halves = [ir.Constant(ir.VectorType(_INT, half), list(range(s, s + half))) for s in (0, half)]
        value = builder.fadd(*(builder.shuffle_vector(value, value, lanes) for lanes in halves))
    return builder.extract_element(value, _INT(0))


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
    return _vector(types.float32), lambda c, b, s, args: _spread(b, args[0], LANES)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c"""
    return _vector(_vector, _vector, _vector), lambda context, builder, s, args: _multiply_add(builder, *args)


@intrinsic
def total(_: Any, value: Any) -> Any:
    return types.float32(_vector), lambda c, b, s, args: _sum_lanes(b, args[0])


@intrinsic
def dot8(_: Any, row: Any, start: Any, table: Any, phase: Any, fraction: Any) -> Any:
    """row[start : start + 8] times (table[phase, 0] + fraction * table[phase, 1])."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        eight, index = ir.VectorType(_FLOAT, 8), args[3].type
        first = builder.mul(args[3], index(16))
        weight, step = (_read(context, builder, table, args[2], builder.add(first, index(i)), eight) for i in (0, 8))
        blended = _multiply_add(builder, _spread(builder, args[4], 8), step, weight)
        return _sum_lanes(builder, builder.fmul(blended, _read(context, builder, row, args[0], args[1], eight)))

    return types.float32(row, types.intp, table, types.intp, types.float32), generate


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _vector(_vector, _vector), lambda context, builder, s, args: getattr(builder, instruction)(*args)

    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _vector else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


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
    for t in range(rows.shape[1]):
        for lane in range(min(LANES, len(rows) - first)):
            target[t * LANES + lane] = rows[first + lane, t]


@kernel
def from_lanes(source: np.ndarray, rows: np.ndarray, first: int) -> None:
    for t in range(rows.shape[1]):
        for lane in range(min(LANES, len(rows) - first)):
            rows[first + lane, t] = source[t * LANES + lane]


@kernel
def sine(u: np.float32) -> np.float32:
    """sin(pi u) for |u| <= 1/2, by its series, which a loop can vectorise."""
    x = np.float32(np.pi) * u
    square, total = x * x, np.float32(-1 / 39916800)
    total = total * square + np.float32(1 / 362880)
    total = total * square - np.float32(1 / 5040)
    total = total * square + np.float32(1 / 120)
    total = total * square - np.float32(1 / 6)
    return x + x * square * total
