"""Runs the CUDA back end with no GPU.

`kernel.py` executes unmodified CUDA C++ on the CPU and checks every memory access. `arrays.py` is a device array
that refuses what CuPy refuses, and `device.py` wraps both as stand-ins for the `cupy` and `cupyx` modules.
`nvrtc.py` compiles for real GPUs.
"""
