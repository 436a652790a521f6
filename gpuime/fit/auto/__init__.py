"""The choice of methods for a survey, by trying them on a sample of fixed size."""

from gpuime.fit.auto.chooser import Chooser

__all__ = ["Chooser"]
