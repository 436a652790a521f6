"""Find, compile and launch the raw kernels. CuPy checks no argument, so every launch is checked here."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

WARP, BLOCK = 32, 128  # as in common.cuh
SHARED_BYTES = 48 << 10  # what every GPU gives a block without opting in
SPARE_SHARED = SHARED_BYTES - (5 << 10)  # what the kernels' own arrays leave of that
_TYPES: dict[str, type] = {
    "float": np.float32,
    "float4": np.float32,
    "float2": np.complex64,
    "int": np.int32,
    "unsigned": np.uint32,
    "offset_t": np.int64,
    "strided": np.float32,
    "formula_t": np.void,
}
_ENTRY = re.compile(r'extern "C" __global__ void (?:__launch_bounds__\(.*?\))?\s*(\w+)\((.*?)\)', re.DOTALL)
_INCLUDE = re.compile(r'^#include "(.*)"$', re.MULTILINE)


def blocks_for(items: int, per_block: int = BLOCK) -> int:
    return -(-items // per_block)


@dataclass(frozen=True)
class KernelSource:
    code: str
    parameters: tuple[tuple[str, str, bool], ...]  # name, C++ type, is a pointer

    @property
    def in_scratch(self) -> str:
        """The code for blocks whose room is not in shared memory. See `common.cuh`."""
        return self.code.replace("IN_SHARED = true", "IN_SHARED = false")


@cache
def sources() -> dict[str, KernelSource]:
    """Every kernel by name. The files are inside an installed package, and at the top of a checkout."""
    here = Path(__file__).resolve().parent
    folder = here / "kernels" if (here / "kernels").is_dir() else here.parents[2] / "kernels"

    def text(name: str) -> str:
        own = f'#line 1 "{name}"\n{(folder / name).read_text("utf-8")}'
        return _INCLUDE.sub(lambda line: f'{text(line[1])}#line {own.count(chr(10), 0, line.end()) + 1} "{name}"', own)

    found: dict[str, KernelSource] = {}
    for path in sorted(folder.glob("*.cu")):
        found |= parse(text("common.cuh") + text(path.name))
    return found


def parse(code: str) -> dict[str, KernelSource]:
    def parameter(text: str) -> tuple[str, str, bool]:
        words = [word for word in re.findall(r"\w+", text) if word not in ("const", "__restrict__")]
        return words[1], words[0], "*" in text

    return {name: KernelSource(code, tuple(map(parameter, text.split(",")))) for name, text in _ENTRY.findall(code)}


class Kernel:
    def __init__(self, cupy: Any, name: str, source: KernelSource) -> None:
        self._name, self._source, self._cupy, self._array = name, source, cupy, cupy.ndarray
        self._raw, self._in_scratch = (
            cupy.RawKernel(code, name, options=("--std=c++17",)) for code in (source.code, source.in_scratch)
        )

    def with_room(self, blocks: int, block: int, floats: int, *args: Any) -> None:
        """For a kernel whose blocks each need room for so many floats. Its last two arguments are added here."""
        fits = 4 * floats <= SPARE_SHARED
        scratch = self._cupy.empty(1 if fits else blocks * floats, np.float32)
        self._launch(
            self._raw if fits else self._in_scratch, blocks, block, (*args, scratch, floats), 4 * floats * fits
        )

    def __call__(self, grid: int | tuple[int, int], block: int, *args: Any, shared: int = 0) -> None:
        """Scalars are converted to the declared types; arrays must have them already."""
        self._launch(self._raw, grid, block, args, shared)

    def _launch(self, raw: Any, grid: int | tuple[int, int], block: int, args: tuple[Any, ...], shared: int) -> None:
        x, y = grid if isinstance(grid, tuple) else (grid, 1)
        if x >= 1 << 31:
            raise MemoryError(f"{self._name}: the batch needs {x} blocks")
        if y > 65535 or shared > SHARED_BYTES:
            raise ValueError(f"{self._name}: grid {grid} with {shared} bytes of shared memory cannot launch")
        checked = tuple(self._check(arg, *spec) for arg, spec in zip(args, self._source.parameters, strict=True))
        if x and y:  # CuPy would launch one block for an empty grid
            raw((x, y), (block,), checked, shared_mem=shared)

    def _check(self, value: Any, name: str, declared: str, pointer: bool) -> Any:
        kind = _TYPES[declared]
        if pointer:
            on_device = isinstance(value, self._array) and value.dtype == kind
            if on_device and (value.flags.c_contiguous or declared == "strided"):
                return value
            raise TypeError(f"{self._name}: {name} must be a contiguous {kind.__name__} array on the device")
        if kind is np.void and isinstance(value, np.void):  # a struct, by value
            return value
        if kind is np.float32 and isinstance(value, int | float | np.floating):
            return np.float32(value)
        if isinstance(value, int | np.integer):
            return kind(int(value))  # raises OverflowError rather than wrap
        raise TypeError(f"{self._name}: {name} must be a host {kind.__name__}, not {type(value).__name__}")
