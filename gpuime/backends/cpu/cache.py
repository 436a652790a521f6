"""Numba's cache on disk, keyed on all that a kernel can depend on.

Numba looks only at the kernel's own file. But the code that it keeps holds the constants, the intrinsics and the other
kernels that the kernel names, and those may lie anywhere in `backends`, which imports nothing numerical from outside.
"""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache


@cache
def _digest() -> str:
    backends = Path(__file__).parents[1]
    files = sorted([*backends.glob("*.py"), *backends.glob("cpu/*.py"), *backends.glob("steps/*.py")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class SourceCache(FunctionCache):
    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        """Numba's own key has the processor and its features, and so the width of a vector."""
        return (*super()._index_key(signature, codegen), _digest())
