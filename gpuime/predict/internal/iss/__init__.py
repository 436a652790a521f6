"""Inverse-scattering-series prediction of internal multiples. With b1 the data in pseudo-depth z, and e the gap,

    b3(k) = sum over z1, z2 < z1 - e, z3 > z2 + e of  b1(z1) b1(z2) b1(z3) exp(i k (z1 - z2 + z3)).

Source: Lira and others (2009), after Araujo and Weglein. See docs/references.md.
"""
