"""Each CUDA kernel's registers, shared memory and operations a byte, with an ESTIMATE of its time. Needs no GPU.

Registers and static shared memory are the assembler's. Operations are counted from the algorithm, and bytes are
those that must cross device memory once, for one call on a gather of 120 x 1500.
"""

from bench import nvrtc
from gpuime.backends.gpu.launch import sources

ARCHITECTURE = 86
FLOPS, BANDWIDTH, EFFICIENCY = 30e12, 750e9, 0.25  # assumed: a workstation card, and the share of it that is reached
N, WAVES, TIMES = 120 * 1500, 160, 900  # samples; plane waves and their length

# Operations, bytes, and the dynamic shared memory of that call.
WORK = {
    "iss": (WAVES * TIMES**2, 12 * WAVES * TIMES, 0),
    "marchenko": (9 * WAVES * TIMES**2, 12 * WAVES * TIMES, 12 * TIMES),
    "triple_product": (18 * N / 2, 32 * N / 2, 0),
    "resample": (32 * N, 8 * N, 0),
    "moveout_slowness": (12 * N, 4 * N, 0),
    "moveout_stack": (38 * N, 12 * N, 0),
    "normal_equations": (22 * 23 * N, 12 * N, 16 * 7 * 128),  # 21 taps
    "solve": (1650 * 100, 1650 * 4 * 35, 4 * 4 * 35),  # 5 unknowns in each window
    "convolve": (42 * N, 8 * N, 0),
    "convolve_windows": (45 * N, 8 * N, 0),
    "pef_estimate": (4 * 12 * 6 * 20 * N, 4 * N, 0),  # subcubes overlap fourfold; 12 orders; one step
    "pef_convolve": (20 * (12 + 8) * N, 8 * N, 0),
    "hyperbola_sum": (7 * 60 * N, 6 * N, 0),  # 60 slownesses
    "hyperbola_spread": (14 * 60 * N, 6 * N, 0),
    "autocorrelate": (2 * 50 * N, 4 * N, 0),  # 50 lags
    "levinson": (120 * 4 * 50**2, 120 * 12 * 50, 0),
    "mute": (4 * N, 12 * N, 0),
    "ibm_decode": (15 * N, 8 * N, 0),
    "ibm_encode": (15 * N, 8 * N, 0),
}

if __name__ == "__main__":
    print(f"| Kernel | Registers | Shared bytes | Spills | Operations a byte | Estimate (µs) |\n{'|---' * 6}|")
    for name, source in sources().items():
        used, (operations, traffic, dynamic) = nvrtc.resources(source.code, ARCHITECTURE)[name], WORK[name]
        micro = 1e6 * max(operations / FLOPS, traffic / BANDWIDTH) / EFFICIENCY
        figures = (used.registers, used.shared_bytes + dynamic, used.local_bytes, f"{operations / traffic:.1f}")
        print(f"| `{name}` | {' | '.join(map(str, figures))} | {micro:.1f} |")
