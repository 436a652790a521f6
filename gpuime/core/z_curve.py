"""An order of places in which any run of them is nearly a square."""

import numpy as np

BITS = 31


def along_a_z_curve(places: np.ndarray) -> np.ndarray:
    """The order of whole numbers (n, 2) by their bits, taken in turn from the two. It depends on no other place."""
    places, codes = places.astype(np.int64) + (1 << BITS - 1), np.zeros(len(places), np.int64)
    for bit in range(BITS):
        codes |= (places[:, 0] >> bit & 1) << 2 * bit + 1 | (places[:, 1] >> bit & 1) << 2 * bit
    return np.argsort(codes, kind="stable")
