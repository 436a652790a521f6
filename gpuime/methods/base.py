"""What a method of your own is made of: see docs/architecture.md."""

from gpuime.fit.methods.base import Method
from gpuime.predict.base import Plan

__all__ = ["Method", "Plan"]
