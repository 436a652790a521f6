"""The SEG-Y sample formats."""

import numpy as np

from gpuime.backends import Backend

IBM, INT24, IEEE, DOUBLE, UINT24 = 1, 7, 5, 6, 15
# Format code: NumPy type, without byte order.
TYPES = {
    IBM: "u4", 2: "i4", 3: "i2", IEEE: "f4", DOUBLE: "f8", INT24: "V3", 8: "i1",
    9: "i8", 10: "u4", 11: "u2", 12: "u8", UINT24: "V3", 16: "u1",
}  # fmt: skip


def width(code: int) -> int:
    return int(TYPES[code][1])


def name(code: int) -> str:
    return {IBM: "IBM float", IEEE: "IEEE float", DOUBLE: "IEEE double"}.get(code, f"{8 * width(code)}-bit integer")


def decode(raw: np.ndarray, code: int, order: str, backend: Backend) -> np.ndarray:
    """Bytes (traces, samples x width) to float32."""
    if code in (INT24, UINT24):
        parts = raw.reshape(len(raw), -1, 3)[..., :: 1 if order == ">" else -1]
        high = parts[..., 0].view(np.int8 if code == INT24 else np.uint8).astype(np.float32)
        return high * 65536 + parts[..., 1] * np.float32(256) + parts[..., 2]
    values = raw.view(order + TYPES[code])
    with np.errstate(over="ignore", invalid="ignore"):
        return backend.ibm_decode(values.astype(np.uint32)) if code == IBM else values.astype(np.float32)


def encode(samples: np.ndarray, code: int, order: str, backend: Backend, out: np.ndarray) -> None:
    """float32 to the bytes of a floating-point format."""
    out.view(order + TYPES[code])[...] = backend.ibm_encode(samples) if code == IBM else samples


def looks_like_ieee(words: np.ndarray) -> bool:
    """Whether traces of native uint32 that are labelled IBM hold IEEE floats.

    IBM floats are nearly always normalised, whereas one IEEE float in twelve looks unnormalised. Real
    unnormalised IBM data is told apart by its spectrum, which a wrong decoding flattens.
    """
    from gpuime.backends.reference import NumpyBackend

    fractions = (words & 0xFFFFFF)[words & 0x7FFFFFFF != 0]
    fractions = fractions[fractions != 0]
    as_ieee, as_ibm = words.view(np.float32), NumpyBackend().ibm_decode(words)
    if len(fractions) < 100 or not 0.02 < np.mean(fractions < 0x100000) < 0.4 or not np.isfinite(as_ieee).all():
        return False
    return not np.isfinite(as_ibm).all() or _flatness(as_ibm) > _flatness(as_ieee) - 0.3


def looks_like_ibm(words: np.ndarray) -> bool:
    """Whether such traces that are labelled IEEE hold IBM floats: all are normalised, and the spectrum is less flat."""
    from gpuime.backends.reference import NumpyBackend

    distinct, as_ibm = np.unique(words[words & 0xFFFFFF != 0]), NumpyBackend().ibm_decode(words)
    if len(distinct) < 200 or (distinct & 0xF00000 == 0).any() or not np.isfinite(as_ibm).all():
        return False
    return not np.isfinite(words.view(np.float32)).all() or _flatness(as_ibm) < _flatness(words.view(np.float32)) - 0.3


def looks_swapped(words: np.ndarray) -> bool:
    """Whether IEEE floats have the other byte order. The exponent of a signal changes little from sample to sample."""

    def jumps(values: np.ndarray) -> float:
        return float(np.abs(np.diff((values >> 23 & 0xFF).astype(int))).mean())

    filled = words[words != 0]
    return len(filled) > 100 and jumps(filled) > 30 and jumps(filled.byteswap()) < 8


def _flatness(traces: np.ndarray) -> float:
    power = (np.abs(np.fft.rfft(traces.astype(float) * np.hanning(traces.shape[1]))) ** 2).sum(axis=0) + 1e-300
    return float(np.log(power).mean() - np.log(power.mean()))
