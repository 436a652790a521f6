"""Model-based water-layer demultiple: the data P, sent once more through water of depth h.

    M = -r(angle) exp(-2 i kz h) P

Source: the article on wave-equation deconvolution, after Wiggins and Wang. See docs/references.md.
"""
