"""The definitions of the fused passes, step by step in NumPy. The kernels take their constants from here."""
