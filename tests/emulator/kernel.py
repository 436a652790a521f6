"""Build a CUDA kernel with g++ and run it on host arrays, with every access checked."""

import ctypes
import math
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from functools import cache
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
SHARED_BYTES = 48 << 10
COMPILER = ["g++", "-std=c++17", "-fPIC", "-fno-strict-aliasing", "-fno-gnu-unique", "-ffp-contract=off"]
CHECKS = [
    "-fsanitize=thread,bounds,signed-integer-overflow,integer-divide-by-zero,alignment",
    "--param=tsan-instrument-func-entry-exit=0",
]
ENTRY_POINTS = """
{dynamic}
extern "C" UNCHECKED void entry(void** arguments) {{ emulator::call(&{name}, arguments); }}
extern "C" UNCHECKED void describe(char* text) {{ emulator::describe(&{name}, text); }}
extern "C" UNCHECKED void find_dynamic_shared(char** span) {{
    span[0] = (char*){array}, span[1] = span[0] + sizeof {array};
}}
"""
_one_at_a_time = threading.Lock()


class KernelFault(AssertionError):
    """The kernel did something that is undefined on a GPU."""


def missing():
    """Why the emulator cannot run here, or None."""
    return None if sys.platform == "linux" and shutil.which("g++") else "the CUDA emulator needs Linux and g++"


def _compile(*arguments):
    done = subprocess.run([*COMPILER, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr[:4000])


@cache
def _runtime():
    folder = tempfile.TemporaryDirectory(prefix="gpuime-emulator-")
    objects = [Path(folder.name, f"{part}.o") for part in ("scheduler", "checker")]
    for path in objects:
        flags = ("-O2", "-U_FORTIFY_SOURCE", "-fno-semantic-interposition")  # fortified _longjmp cannot change stacks
        _compile(*flags, "-c", HERE / f"{path.stem}.cpp", "-o", path)
    return folder, objects


@cache
def _build(code, name):
    folder, objects = _runtime()
    work = Path(tempfile.mkdtemp(dir=folder.name))
    declared = re.search(r"extern __shared__ (\w+) (\w+)\[\]", code)
    kind, array, size = (*declared.groups(), SHARED_BYTES + 1024) if declared else ("char", "no_dynamic_shared", 16)
    dynamic = f"thread_local {kind} {array}[{size} / sizeof({kind})];"
    (work / "kernel.cpp").write_text(code + ENTRY_POINTS.format(dynamic=dynamic, name=name, array=array))
    flags = ("-O1", "-fno-extern-tls-init", *CHECKS, "-include", HERE / "cuda.h")
    _compile(*flags, "-c", work / "kernel.cpp", "-o", work / "kernel.o")
    _compile("-shared", "-Wl,-Bsymbolic", work / "kernel.o", *objects, "-o", work / "kernel.so")
    library = ctypes.CDLL(str(work / "kernel.so"))
    library.launch.restype = ctypes.c_char_p
    text = ctypes.create_string_buffer(512)
    library.describe(text)
    return library, text.value.decode().split()


def run(code, name, grid, block, arguments, shared=0):
    """Pointers are NumPy arrays. Scalars must be NumPy scalars of just the declared type."""
    grid, block = ((*shape, 1, 1)[:3] for shape in (grid, block))
    if min(*grid, *block) < 1 or max(grid[1:]) > 65535 or math.prod(block) > 1024 or shared > SHARED_BYTES:
        raise KernelFault(f"invalid launch: grid {grid}, block {block}, {shared} bytes of shared memory")
    with _one_at_a_time:
        library, declared = _build(code, name)
        given = [
            ("*" if isinstance(a, np.ndarray) else "") + re.sub(r"V\d+", "V", np.asarray(a).dtype.str[1:])
            for a in arguments
        ]
        if given != declared:
            raise KernelFault(f"{name} takes {declared}, not {given}")
        buffers = [a for a in arguments if isinstance(a, np.ndarray)]
        if "const strided*" not in code and not all(a.flags.c_contiguous for a in buffers):
            raise KernelFault("a kernel ignores strides")
        spans = np.array([np.lib.array_utils.byte_bounds(a) for a in buffers], np.uintp)
        values = [np.array(np.uintp(a.ctypes.data) if isinstance(a, np.ndarray) else a) for a in arguments]
        pointers = np.array([value.ctypes.data for value in values], np.uintp)
        shape = np.array([*grid, *block], np.uint32)
        problem = library.launch(
            library.entry,
            pointers.ctypes,
            shape.ctypes,
            spans.ctypes,
            len(buffers),
            library.find_dynamic_shared,
            ctypes.c_long(shared),
        )
    if problem:
        raise KernelFault(f"{name}: {problem.decode()}")
