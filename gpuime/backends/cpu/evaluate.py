"""A formula as one vector loop, which LLVM compiles in some milliseconds when it is first met, and which is then kept.

Numba would take a second for each, and an interpreter passes over the samples once for every step.
"""

import ctypes
import hashlib
import struct
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.codegen import initialize_llvm

from gpuime.backends.cpu.cache import kept_code
from gpuime.backends.cpu.simd import FEATURES, LANES, SINE_SERIES, picked, spread, sum_of_lanes
from gpuime.backends.formula import Formula, Operation, layout

CONSTANT, CONTIGUOUS, ALTERNATE, STRIDED = range(4)  # an operand along its rows; the first three are its stride
ACROSS, ALONG = 1, 2  # see `Formula.summed`
SIZES, ENTRIES = 5, 4  # in the table: three sizes and two strides of the result; then an address and three strides each

_FLOAT, _INDEX = ir.FloatType(), ir.IntType(64)
_SIGNATURE = ir.FunctionType(ir.VoidType(), [_INDEX.as_pointer(), ir.DoubleType().as_pointer(), _FLOAT.as_pointer()])
_Call = ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_char_p, ctypes.c_void_p)  # it releases the GIL
_INSTRUCTIONS = {
    Operation.ADD: "fadd",
    Operation.SUBTRACT: "fsub",
    Operation.MULTIPLY: "fmul",
    Operation.DIVIDE: "fdiv",
}
_compiling = threading.Lock()


def evaluate(formula: Formula, operands: tuple[np.ndarray, ...]) -> np.ndarray:
    spanned, strides = layout(operands)
    out: np.ndarray = np.empty(formula.shape(spanned), formula.dtype)
    if formula.summed or formula.length > spanned[2]:
        out[..., 0 if formula.summed else spanned[2] :] = 0
    if all(spanned):
        table = [*spanned, out.strides[0] // 4, 0 if formula.summed == ACROSS else out.strides[1] // 4]
        for operand, own in zip(operands, strides, strict=True):
            table += (operand.ctypes.data, *own)
        kinds = tuple(own[2] if 0 <= own[2] < STRIDED else STRIDED for own in strides)
        loop = _compiled(formula.steps, formula.results, formula.summed, kinds, LANES if spanned[2] >= LANES else 1)
        numbers = struct.pack(f"{len(formula.numbers)}d", *formula.numbers)
        loop(struct.pack(f"{len(table)}q", *table), numbers, out.ctypes.data)
    return out


def _machine(*processor: str) -> Any:
    initialize_llvm()
    triple, cpu, features = processor
    return binding.Target.from_triple(triple).create_target_machine(cpu, features, 1, jit=True)


@cache
def _engine(*processor: str) -> Any:
    """It owns the code of every loop."""
    return binding.create_mcjit_compiler(binding.parse_assembly(""), _machine(*processor))


def _object_code(processor: tuple[str, ...], name: str, *kind_of_loop: Any) -> bytes:
    module, machine = binding.parse_assembly(str(_Loop(name, *kind_of_loop).function.module)), _machine(*processor)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    return bytes(machine.emit_object(module))


@cache
def _compiled(*kind_of_loop: Any) -> Callable[..., None]:
    processor = (binding.get_process_triple(), numba.config.CPU_NAME or binding.get_host_cpu_name(), FEATURES)
    name = f"formula{hashlib.sha256(repr(kind_of_loop).encode()).hexdigest()[:32]}"
    with _compiling:
        engine = _engine(*processor)
        if not engine.get_function_address(name):  # or another thread has just loaded it
            engine.add_object_file(
                binding.ObjectFileRef.from_data(kept_code(_object_code, processor, name, *kind_of_loop))
            )
            engine.finalize_object()
        return _Call(engine.get_function_address(name))


class _Loop:
    """Writes the function. The last vector of a row overlaps the one before it, so no scalar loop follows."""

    def __init__(
        self, name: str, steps: Any, results: tuple[int, ...], summed: int, kinds: tuple[int, ...], lanes: int
    ) -> None:
        self.steps, self.results, self.summed, self.kinds, self.lanes = steps, results, summed, kinds, lanes
        self.vector = ir.VectorType(_FLOAT, lanes)
        self.function = ir.Function(ir.Module(), _SIGNATURE, name)
        self.builder = builder = ir.IRBuilder(self.function.append_basic_block())
        table, numbers, out = self.function.args
        entries = [builder.load(builder.gep(table, [_INDEX(i)]), align=1) for i in range(SIZES + ENTRIES * len(kinds))]
        gathers, traces, self.samples, *out_strides = entries[:SIZES]
        operands = [entries[first : first + ENTRIES] for first in range(SIZES, len(entries), ENTRIES)]
        self.strides = [operand[-1] for operand in operands]
        self.numbers = {a: self._number(numbers, a) for operation, _, a, _ in steps if operation == Operation.NUMBER}
        with (
            cgutils.for_range(builder, gathers, intp=_INDEX) as g,
            cgutils.for_range(builder, traces, intp=_INDEX) as x,
        ):

            def row(start: Any, strides: list[Any]) -> Any:
                return builder.gep(start, [builder.add(*map(builder.mul, (g.index, x.index), strides))])

            rows = [row(builder.inttoptr(address, out.type), strides[:2]) for address, *strides in operands]
            self._row(rows, row(out, out_strides))
        builder.ret_void()

    def _number(self, numbers: Any, index: int) -> Any:
        value = self.builder.load(self.builder.gep(numbers, [_INDEX(index)]), align=1)
        return spread(self.builder, self.builder.fptrunc(value, _FLOAT), self.lanes)

    def _row(self, rows: list[Any], out: Any) -> None:
        builder, before = self.builder, self.builder.block
        body, after = self.function.append_basic_block(), self.function.append_basic_block()
        last = builder.sub(self.samples, _INDEX(self.lanes))
        builder.branch(body)
        builder.position_at_end(body)
        t, so_far = builder.phi(_INDEX), builder.phi(self.vector)
        first = builder.select(builder.icmp_signed("<", t, last), t, last)
        summed = self._deliver(self._values(rows, first), out, first, builder.sub(t, first), so_far)
        following = builder.add(t, _INDEX(self.lanes))
        for carried, initial, later in ((t, _INDEX(0), following), (so_far, self._all(0), summed)):
            carried.add_incoming(initial, before)
            carried.add_incoming(later, body)
        builder.cbranch(builder.icmp_signed("<", following, self.samples), body, after)
        builder.position_at_end(after)
        if self.summed == ALONG:
            builder.store(sum_of_lanes(builder, summed), out)

    def _deliver(self, values: list[Any], out: Any, first: Any, repeated: Any, so_far: Any) -> Any:
        """Returns the sum along the row. The first `repeated` lanes were in the last vector too."""
        builder, lanes = self.builder, self.lanes
        if len(values) == 2:
            pairs = picked(builder, values[0], values[1], (i // 2 + i % 2 * lanes for i in range(2 * lanes)))
            builder.store(pairs, self._at(out, builder.add(first, first), pairs.type), align=4)
            return so_far
        (value,), place = values, self._at(out, first, self.vector)
        if self.summed:
            numbered = ir.Constant(self.vector, [float(lane) for lane in range(lanes)])
            new = builder.fcmp_ordered(">=", numbered, spread(builder, builder.sitofp(repeated, _FLOAT), lanes))
            value = builder.select(new, value, self._all(0))
        if self.summed == ALONG:
            return builder.fadd(so_far, value)
        builder.store(builder.fadd(builder.load(place, align=4), value) if self.summed else value, place, align=4)
        return so_far

    def _values(self, rows: list[Any], first: Any) -> list[Any]:
        slots = {}
        for operation, target, a, b in self.steps:
            if operation == Operation.LOAD:
                slots[target] = self._loaded(rows[a], self.kinds[a], self.strides[a], first)
            elif operation == Operation.NUMBER:
                slots[target] = self.numbers[a]
            else:
                slots[target] = self._applied(Operation(operation), slots[a], slots[b])
        return [slots[slot] for slot in self.results]

    def _loaded(self, row: Any, kind: int, stride: Any, first: Any) -> Any:
        builder, lanes = self.builder, self.lanes
        if kind == CONSTANT:
            return spread(builder, builder.load(row), lanes)
        if kind == CONTIGUOUS:
            return builder.load(self._at(row, first, self.vector), align=4)
        place = builder.gep(row, [builder.mul(first, stride)])
        if kind == ALTERNATE:  # a part of a complex array. The two loads overlap, so that none passes the row's end
            low, high = (builder.load(self._at(place, _INDEX(skip), self.vector), align=4) for skip in (0, lanes - 1))
            return picked(builder, low, high, (2 * lane + (2 * lane >= lanes) for lane in range(lanes)))
        vector = self._all(0)
        for lane in range(lanes):
            vector, place = (
                builder.insert_element(vector, builder.load(place), _INDEX(lane)),
                builder.gep(place, [stride]),
            )
        return vector

    def _applied(self, operation: Operation, a: Any, b: Any) -> Any:
        builder = self.builder
        if operation in _INSTRUCTIONS:
            return getattr(builder, _INSTRUCTIONS[operation])(a, b)
        if operation == Operation.DIFFERS:
            return builder.select(builder.fcmp_unordered("!=", a, b), self._all(1), self._all(0))
        if operation == Operation.ROOT:
            signature = ir.FunctionType(self.vector, [self.vector])
            root = cgutils.get_or_insert_function(builder.module, signature, f"llvm.sqrt.v{self.lanes}f32")
            return builder.call(root, [a])
        if operation == Operation.RAMP:
            return self._ramp(a)
        beats = builder.fcmp_ordered(">" if operation == Operation.MAXIMUM else "<", a, b)
        return builder.select(builder.or_(beats, builder.fcmp_unordered("uno", a, a)), a, b)

    def _ramp(self, x: Any) -> Any:
        builder, zero, one = self.builder, self._all(0), self._all(1)
        angle = builder.fmul(x, self._all(np.pi / 2))
        square, series = builder.fmul(angle, angle), zero
        for coefficient in SINE_SERIES:
            series = builder.fmul(builder.fadd(series, self._all(coefficient)), square)
        sine = builder.fadd(angle, builder.fmul(angle, series))
        rising = builder.select(builder.fcmp_ordered(">=", x, one), one, builder.fmul(sine, sine))
        return builder.select(builder.fcmp_ordered("<=", x, zero), zero, rising)

    def _all(self, value: Any) -> Any:
        return ir.Constant(self.vector, [float(value)] * self.lanes)

    def _at(self, row: Any, index: Any, kind: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(row, [index]), kind.as_pointer())
