"""Feedback prediction of internal multiples, generator by generator. At each frequency, but for the source's wavelet,

    M = -P_below conj(P_generator) P_below.

Source: the paper on feedback IME in the CMP domain, after Berkhout and Verschuur. See docs/references.md.
"""
