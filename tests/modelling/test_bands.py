import numpy as np
import pytest
import scipy.signal

import gpuime
from gpuime.core.wavelet import Wavelet


def test_a_band_is_a_pair_of_butterworth_filters():
    frequencies = np.linspace(5, 130, 40)
    cuts = (scipy.signal.butter(order, cut, kind, True) for order, cut, kind in ((3, 3, "high"), (10, 100, "low")))
    wanted = np.prod([scipy.signal.freqs(*each, frequencies)[1] for each in cuts], axis=0)
    found = Wavelet.band(3, 100).spectrum(frequencies)
    assert found / abs(found[15]) == pytest.approx(wanted, abs=0.01)


def test_one_cable_makes_a_straight_line_of_shots(cli):
    cli("synth in.sgy --geometry streamer --cables 1 --shot-spacing 50 --spacing 25 --near 100 --fold 8 --samples 300")
    line = gpuime.read("in.sgy")
    shots = np.unique(line.source_xy, axis=0)
    assert np.linalg.norm(np.diff(shots, axis=0), axis=1) == pytest.approx(50, abs=0.1)
    assert np.linalg.svd(line.receiver_xy - shots[0], compute_uv=False)[1] < 1
