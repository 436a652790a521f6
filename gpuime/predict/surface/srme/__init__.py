"""Surface-related multiple elimination. With P the data, P0 its primaries and A the inverse of the source,

    M = A P0 P,    P0 = P - M.

Source: the article on wave-equation deconvolution, after Berkhout and Verschuur. See docs/references.md.
"""
