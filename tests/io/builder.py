"""SEG-Y and SU files made byte by byte, with none of gpuime's code."""

import struct
from pathlib import Path

import numpy as np

WORDS = {"cdp": (21, "i"), "trid": (29, "h"), "offset": (37, "i"), "scalco": (71, "h"), "sx": (73, "i"),
         "gx": (81, "i"), "delrt": (109, "h"), "ns": (115, "H"), "dt": (117, "H"), "inline": (189, "i"),
         "crossline": (193, "i"), "scalt": (215, "h"), "fldr": (9, "i"), "cdpt": (25, "i"),
         "trwf": (169, "h"), "sstat": (99, "h"), "counit": (89, "h")}  # fmt: skip
KINDS = {2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1"}


def ibm(values, shift=0):
    """Whole numbers below 2^16 as IBM floats; a `shift` of 1 leaves them unnormalised."""
    size = np.abs(values).astype(np.int64)
    digits = np.ceil(np.log2(size + 1) / 4).astype(np.int64) + shift
    return np.where(size, (values < 0).astype(np.int64) << 31 | (64 + digits) << 24 | size << 4 * (6 - digits), 0)


def build(
    path, data, *, order=">", code=5, su=False, binary=None, text="cp500", extended=b"", extra=0, raw=None, **words
):
    """`binary` maps a first byte to (type, value). Header words are one value or one a trace."""
    count, samples = data.shape
    words = {"cdp": 1, "trid": 1, "offset": 25 * np.arange(count), "ns": samples, "dt": 4000} | words
    if raw is None:
        raw = ibm(data).astype(order + "u4") if code == 1 else data.astype(order + KINDS[code])
    head = bytearray("C 1 built by hand".ljust(3200).encode(text) + bytes(400))
    for byte, (kind, value) in ({3217: ("H", 4000), 3221: ("H", samples), 3225: ("h", code)} | (binary or {})).items():
        struct.pack_into(order + kind, head, byte - 1, value)
    parts = [] if su else [head, extended]
    for row in range(count):
        header = bytearray(232) + b"LASTBYTE"
        for name, values in words.items():
            byte, kind = WORDS[name]
            struct.pack_into(order + kind, header, byte - 1, int(np.broadcast_to(values, count)[row]))
        parts += [header, b"\x07" * 240 * extra, raw[row].tobytes()]
    Path(path).write_bytes(b"".join(parts))
    return Path(path)


def whole_numbers(count=6, samples=70, most=120):
    return np.random.default_rng(0).integers(-most, most, (count, samples)).astype(np.float32)
