"""From samples to pixels, without aliasing.

Where there are more samples than pixels, whatever the pixels cannot carry is filtered out first. To keep every nth
sample would turn a steep dip or a high frequency into a gentle one that is not in the data.
"""

import numpy as np
import scipy.sparse

# A Kaiser-windowed sinc, in units of the coarser of samples and pixels. By Kaiser's formulae it falls by some 50 dB
# within 0.18 cycles a unit, so that with this cut-off nothing is left at the pixels' Nyquist frequency of 0.5.
HALF_WIDTH, BETA, CUT_OFF = 8, 4.55, 0.41


def resampler(count: int, first: float, last: float, pixels: int, smooth: bool) -> scipy.sparse.csr_array:
    """(pixels, count): takes samples at 0, 1, ... to pixels whose outer edges lie at `first` and `last`.

    Magnified samples are joined by a sinc if they are `smooth`, as in time. Traces become stripes instead, since a
    survey may be aliased across them already.
    """
    step = (last - first) / pixels
    centres = first + step * (np.arange(pixels)[:, None] + 0.5)
    reach = HALF_WIDTH * max(step, 1) if smooth or step > 1 else 1
    taps = np.ceil(centres - reach).astype(int) + np.arange(int(2 * reach) + 1)
    if reach == 1:
        weights = np.clip((0.5 + step / 2 - np.abs(taps - centres)) / step, 0, 1)  # the share of the pixel
    else:
        lags = (taps - centres) / max(step, 1)
        window = np.i0(BETA * np.sqrt(np.maximum(1 - (lags / HALF_WIDTH) ** 2, 0))) * (np.abs(lags) < HALF_WIDTH)
        weights = np.sinc(2 * (CUT_OFF if step > 1 else 0.5) * lags) * window
    weights /= weights.sum(axis=1, keepdims=True)
    rows, columns = np.nonzero((taps >= 0) & (taps < count))
    entries = weights[rows, columns].astype(np.float32), (rows, taps[rows, columns])
    return scipy.sparse.csr_array(entries, shape=(pixels, count))
