"""Numba's cache on disk, keyed on all that a kernel can depend on.

Numba looks only at the kernel's own file. But the code that it keeps holds the constants, the intrinsics and the other
kernels that the kernel names, and those may lie anywhere in `backends`, which imports nothing numerical from outside.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile


@cache
def _digest() -> str:
    backends = Path(__file__).parents[1]
    files = sorted([*backends.glob("*.py"), *backends.glob("cpu/*.py"), *backends.glob("steps/*.py")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class SourceCache(FunctionCache):
    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        """Numba's own key has the processor and its features, and so the width of a vector."""
        return (*super()._index_key(signature, codegen), _digest())


def kept_code(function: Callable[..., bytes], *arguments: Any) -> bytes:
    """The machine code that a function gives for some arguments. It is kept as a kernel's is, if that can be."""
    key = hashlib.sha256(repr((_digest(), arguments)).encode()).hexdigest()[:32]
    if not (folder := _folder_of(function)):
        return function(*arguments)
    file, code = IndexDataCacheFile(folder, f"{function.__name__}-{key}", key), None
    with suppress(OSError):
        if not (code := file.load(key)):
            file.save(key, code := function(*arguments))
    return code or function(*arguments)


@cache
def _folder_of(function: Callable[..., Any]) -> str:
    try:
        return str(FunctionCache(function).cache_path)
    except RuntimeError:  # no folder can be written to
        return ""
