"""Intel CPUs are many times slower on subnormal numbers, and the quiet parts of modelled data are full of them."""

import platform
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpuime.backends.cpu.simd import exact_kernel

CAN_FLUSH = platform.machine().lower() in ("x86_64", "amd64")
_FLUSH = 0x8040  # the bits of MXCSR for subnormal results and for subnormal operands


@intrinsic
def _replace_bits(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(32)
        slot, kind = cgutils.alloca_once(builder, word), ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        read, write = (
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{n}mxcsr") for n in ("st", "ld")
        )
        builder.call(read, [builder.bitcast(slot, cgutils.voidptr_t)])
        before = builder.load(slot)
        builder.store(builder.or_(builder.and_(before, word(~_FLUSH)), args[0]), slot)
        builder.call(write, [builder.bitcast(slot, cgutils.voidptr_t)])
        return builder.and_(before, word(_FLUSH))

    return types.int32(types.int32), generate


@exact_kernel
def _exchange(bits: int) -> int:
    return _replace_bits(bits)


@contextmanager
def flushed() -> Iterator[None]:
    """For this thread alone, and for NumPy as well as for the kernels."""
    before = _exchange(_FLUSH) if CAN_FLUSH else 0
    try:
        yield
    finally:
        if CAN_FLUSH:
            _exchange(before)
