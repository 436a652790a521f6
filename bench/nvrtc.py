"""Compile for a real GPU as CuPy would, with none present. This uses CuPy's private compiler interface."""

import io
import re
from dataclasses import dataclass

ARCHITECTURES = (70, 75, 80, 86, 89, 90, 100, 120)


@dataclass(frozen=True)
class Resources:
    registers: int
    shared_bytes: int
    local_bytes: int  # stack frame and spills


def missing() -> str | None:
    """Why NVRTC cannot run here, or None."""
    try:
        from cupy.cuda import nvrtc

        nvrtc.getVersion()
    except Exception as error:
        return f'NVRTC does not load ({type(error).__name__}); pip install -e ".[cuda-check]"'
    return None


def _compile(code: str, target: str, method: str) -> tuple[bytes, str]:
    from cupy._core import core
    from cupy.cuda import compiler

    options = core.assemble_cupy_compiler_options(("--std=c++17",))
    options += ("-ftz=true", f"-arch={target}", "--device-as-default-execution-space", "--ptxas-options=-v")
    log = io.StringIO()
    binary, _ = compiler._NVRTCProgram(code, "kernel.cu", method=method).compile(options, log)
    return binary, log.getvalue()


def resources(code: str, architecture: int) -> dict[str, Resources]:
    """What the assembler reports for each kernel in the code."""
    found = {}
    for part in _compile(code, f"sm_{architecture}", "cubin")[1].split("Compiling entry function '")[1:]:

        def number(pattern: str, part: str = part) -> int:
            return sum(map(int, re.findall(rf"(\d+) {pattern}", part)))

        found[part.split("'")[0]] = Resources(
            number("registers"), number("bytes smem"), number("bytes (?:stack|spill)")
        )
    return found


def uses_doubles(code: str) -> bool:
    return b".f64" in _compile(code, "compute_80", "ptx")[0]
