"""Tapers, weights and scales, written step by step and computed in one pass.

    weights = usable / (term(energy) + floor)
    weights.on(backend)

A `Term` only notes the arithmetic. It reads its arrays when it is computed, so they must not change before that.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from gpuime.backends.base import Array, Backend
from gpuime.backends.formula import MOST_OPERANDS, MOST_SLOTS, MOST_STEPS, Formula, Operation, spanned_by


@dataclass(eq=False, slots=True)
class _Node:
    operation: Operation
    inputs: tuple["_Node", ...] = ()
    value: Any = None  # the array or the number of a leaf


_NUMBERS = (int, float, np.floating, np.integer)
Value: TypeAlias = Any  # a Term, a number, or a float32 or complex64 array of the back end


def term(value: Value) -> "Term":
    if isinstance(value, Term):
        return value
    if isinstance(value, _NUMBERS):
        return Term(_Node(Operation.NUMBER, value=float(value)))
    if value.dtype not in (np.float32, np.complex64):
        raise TypeError(f"a term takes single precision, not {value.dtype}")
    parts = (value.real, value.imag) if value.dtype == np.complex64 else (value,)
    return Term(*(_Node(Operation.LOAD, value=part) for part in parts))


class Term:
    """Real, or complex for +, -, * and for division by a real."""

    __array_ufunc__ = None  # so that an array on the left leaves the arithmetic to the term

    def __init__(self, *parts: _Node) -> None:
        self._parts = parts

    @property
    def _is_complex(self) -> bool:
        return len(self._parts) == 2

    @property
    def real(self) -> "Term":
        return Term(self._parts[0])

    @property
    def imag(self) -> "Term":
        return Term(self._parts[1]) if self._is_complex else term(0)

    def _apply(self, operation: Operation, *others: Value) -> "Term":
        inputs = self._parts + (term(others[0])._parts if others else ())
        if len(inputs) != 1 + len(others):
            raise TypeError(f"{operation.name} takes real terms")
        return Term(_Node(operation, inputs))

    def __add__(self, other: Value) -> "Term":
        other = term(other)
        if self._is_complex and other._is_complex:
            return joined(self.real + other.real, self.imag + other.imag)
        if self._is_complex or other._is_complex:
            return joined(self.real + other.real, (self if self._is_complex else other).imag)
        return self._apply(Operation.ADD, other)

    def __sub__(self, other: Value) -> "Term":
        other = term(other)
        if self._is_complex or other._is_complex:
            return joined(self.real - other.real, self.imag - other.imag)
        return self._apply(Operation.SUBTRACT, other)

    def __mul__(self, other: Value) -> "Term":
        other = term(other)
        if self._is_complex and other._is_complex:
            a, b, c, d = self.real, self.imag, other.real, other.imag
            return joined(a * c - b * d, a * d + b * c)
        if self._is_complex:
            return joined(self.real * other, self.imag * other)
        return other * self if other._is_complex else self._apply(Operation.MULTIPLY, other)

    def __truediv__(self, other: Value) -> "Term":
        return self * (1 / term(other)) if self._is_complex else self._apply(Operation.DIVIDE, other)

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: Value) -> "Term":
        return term(other) - self

    def __rtruediv__(self, other: Value) -> "Term":
        return term(other) / self

    def conj(self) -> "Term":
        return joined(self.real, 0 - self.imag)

    def energy(self) -> "Term":
        """|x|^2"""
        return self.real.energy() + self.imag.energy() if self._is_complex else self * self

    def root(self) -> "Term":
        return self._apply(Operation.ROOT)

    def at_least(self, other: Value) -> "Term":
        return self._apply(Operation.MAXIMUM, other)

    def at_most(self, other: Value) -> "Term":
        return self._apply(Operation.MINIMUM, other)

    def clip(self, least: Value, most: Value) -> "Term":
        return self.at_least(least).at_most(most)

    def nonzero(self) -> "Term":
        """1 or 0."""
        return self._apply(Operation.DIFFERS, 0)

    def ramp(self) -> "Term":
        """A smooth step from 0 at 0 to 1 at 1."""
        return self._apply(Operation.RAMP)

    def on(self, backend: Backend, length: int | None = None) -> Array:
        """A new array. With `length`, its rows are padded with zeros, or cut."""
        return self._computed(backend, length, 0)

    def along(self, backend: Backend) -> Array:
        """The sum over the last axis, which is kept."""
        return self._computed(backend, None, 2)

    def across(self, backend: Backend) -> Array:
        """The sum over the last axis but one, which is kept."""
        return self._computed(backend, None, 1)

    def _computed(self, backend: Backend, length: int | None, summed: int) -> Array:
        if summed and self._is_complex:
            raise TypeError("only a real term can be summed")
        steps, numbers, results, operands = _program(self._parts)
        *outer, _, samples = shape = (1, 1, *spanned_by(operands))
        formula = Formula(steps, numbers, results, length or samples, summed)
        operands = [a[..., :length] if length and length < samples else a for a in operands]
        out = backend.evaluate(formula, *(_in_three_axes(backend, a, tuple(outer[2:])) for a in operands))
        rank = len(shape) - 2
        return out if rank == 3 else out.reshape((*outer, *out.shape[1:])[-rank:])


def computed(backend: Backend, value: Value) -> Array:
    """An array is left as it is."""
    return value.on(backend) if isinstance(value, Term) else value


def joined(real: Value, imaginary: Value) -> Term:
    return Term(term(real)._parts[0], term(imaginary)._parts[0])


def _in_three_axes(backend: Backend, array: Array, outer: tuple[int, ...]) -> Array:
    if array.ndim <= 3 and len(outer) <= 1:
        return array[(None,) * (3 - array.ndim)] if array.ndim < 3 else array
    rows = (1, 1, *array.shape)[-2:]
    if array.size == rows[0] * rows[1]:
        return array.reshape(1, *rows)
    return backend.xp.broadcast_to(array, (*outer, *rows)).reshape(-1, *rows)


def _in_order(nodes: tuple[_Node, ...], numbers: dict[_Node, int], graph: list[Any], leaves: list[Any]) -> list[int]:
    """Number each node once, after its inputs. A recursive closure would be a cycle, and keep the arrays alive."""
    for node in nodes:
        if node not in numbers:
            if node.inputs:
                inputs = _in_order(node.inputs, numbers, graph, leaves)
                graph.append((node.operation, inputs[0], inputs[-1]))
            else:
                values, places = leaves[node.operation]
                place = places.setdefault(id(node.value) if node.operation == Operation.LOAD else id(node), len(values))
                if place == len(values):
                    values.append(node.value)
                graph.append((node.operation, place, place))
            numbers[node] = len(numbers)
    return [numbers[node] for node in nodes]


def _program(results: tuple[_Node, ...]) -> tuple[Any, tuple[float, ...], tuple[int, ...], list[Array]]:
    """Steps, numbers, the results' slots and the operands."""
    graph, operands, numbers = list[Any](), list[Array](), list[float]()
    ends = _in_order(results, {}, graph, [(operands, {}), (numbers, {})])
    steps, slots = _with_slots(tuple(graph), tuple(ends))
    return steps, tuple(numbers), slots, operands


@lru_cache(4096)
def _with_slots(graph: tuple[tuple[int, int, int], ...], results: tuple[int, ...]) -> tuple[Any, tuple[int, ...]]:
    """Each node is an operation and two earlier nodes, or a leaf. A slot is used again once its value has been read."""
    inputs = [set() if operation <= Operation.NUMBER else {a, b} for operation, a, b in graph]
    last_reader = {each: node for node, own in enumerate(inputs) for each in own}
    steps, slots, free = [], list[int](), list(range(len(graph), -1, -1))
    for node, (operation, a, b) in enumerate(graph):
        slots.append(free.pop())
        steps.append((int(operation), slots[node], *((slots[a], slots[b]) if inputs[node] else (a, b))))
        free += [slots[each] for each in inputs[node] if last_reader[each] == node and each not in results]
    operands = {a for operation, a, _ in graph if operation == Operation.LOAD}
    if len(steps) > MOST_STEPS or len(operands) > MOST_OPERANDS or max(slots) >= MOST_SLOTS:
        raise ValueError("the term is too long for one pass: compute a part of it first")
    return tuple(steps), tuple(slots[node] for node in results)
