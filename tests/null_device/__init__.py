"""Real CuPy, with its memory pools, plan cache and compiler, over a device that does no work.

It shows what the emulator cannot: how the back end starts, and what it makes of each library's errors. It computes no
values. `install` must come before CuPy is first imported, so the tests start a process for it.
"""

import ctypes
import importlib
import os
import subprocess
import tempfile
from pathlib import Path

# CuPy calls the CUDA libraries through these Cython modules, which publish the address of each function.
BINDINGS = [f"cuda.bindings.cy{name}" for name in ("runtime", "driver")]
BINDINGS += [f"nvmath.bindings.cy{name}" for name in ("cublas", "cufft", "cusolverDn")]
LIBRARIES = ("libcufft.so.11", "libcuda.so.1", "libnvidia-ml.so.1")  # and it looks for these by name
_device = None


def build(folder):
    """One source serves for all the libraries. The first to be loaded holds the state."""
    source, compiled = Path(__file__).with_name("device.cpp"), Path(folder, "device.o")
    subprocess.run(["g++", "-O1", "-fPIC", "-c", source, "-o", compiled], check=True)
    for name in LIBRARIES:
        subprocess.run(["g++", "-shared", f"-Wl,-soname,{name}", compiled, "-o", Path(folder, name)], check=True)


def install():
    global _device
    with tempfile.TemporaryDirectory() as folder:
        build(folder)
        _device, *_ = (ctypes.CDLL(str(Path(folder, name)), ctypes.RTLD_GLOBAL) for name in LIBRARIES)
    os.environ["CUPY_CI"] = "1"  # CuPy then does without libcublas
    _device.function_named.restype = ctypes.c_void_p
    for module in map(importlib.import_module, BINDINGS):
        for name, capsule in module.__pyx_capi__.items():
            address = ctypes.c_void_p(_device.function_named(name.encode()))
            ctypes.pythonapi.PyCapsule_SetPointer(ctypes.py_object(capsule), address)


def counter(name):
    """One of the variables at the top of device.cpp. Its `value` can be read and set."""
    return ctypes.c_long.in_dll(_device, name)
