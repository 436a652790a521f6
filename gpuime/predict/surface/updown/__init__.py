"""Up-down deconvolution, for data recorded on the sea floor. For each plane wave, the earth's response below it is

    R = U / D,

with U the up-going field and D the down-going one, which holds the source and every bounce at the sea surface.

Source: the article on wave-equation deconvolution, after Amundsen (2001). See docs/references.md.
"""
