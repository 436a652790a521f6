"""Wave-equation deconvolution: gapped deconvolution whose operator is an image r in depth.

With E(z) the extrapolation from the surface to depth z, the image is the one that minimises |P - M|^2, where

    M = -sum over z of E(z) r(z) E(z) P.

Source: the article on wave-equation deconvolution, after Poole (2019). See docs/references.md.
"""
