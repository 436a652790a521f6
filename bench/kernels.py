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
    "marchenko": (9 * WAVES * TIMES**2, 12 * WAVES * TIMES, 16 * TIMES),
    "triple_product": (18 * N / 2, 32 * N / 2, 0),
    "resample": (32 * N, 8 * N, 0),
    "banded": (2 * 20 * 0.7 * N, 4 * 1.7 * N, 0),  # to 0.7 of the rate, by 20 taps
    "moveout_slowness": (12 * N, 4 * N, 0),
    "moveout_stack": (38 * N, 12 * N, 0),
    "move_traces": (55 * N, 8 * N, 0),
    "normal_equations": (22 * 23 * N, 12 * N, 16 * 7 * 192),  # 21 taps
    "solve": (1650 * 100, 1650 * 4 * 35, 4 * 4 * 35),  # 5 unknowns in each window
    "convolve": (42 * N, 8 * N, 0),
    "convolve_windows": (45 * N, 8 * N, 0),
    "pef_estimate": (4 * 12 * 6 * 20 * N, 4 * N, 8 * 121 * 10),  # subcubes overlap fourfold; 12 orders; one step
    "pef_convolve": (20 * (12 + 8) * N, 8 * N, 0),
    "hyperbola_sum": (7 * 60 * N, 6 * N, 0),  # 60 slownesses
    "hyperbola_spread": (14 * 60 * N, 6 * N, 0),
    "autocorrelate": (2 * 50 * N, 4 * N, 0),  # 50 lags
    "levinson": (120 * 4 * 50**2, 120 * 12 * 50, 0),
    "evaluate": (4 * N, 12 * N, 4 * 512 * 4),  # four steps on two operands
    "regrid": (38 * N, 12 * N, 0),
    "parabolic_radon": (500 * (120 * 35 * 22 + 16 * 35**2), 16 * 120 * 865, 0),  # 500 frequencies of 35 moveouts
    "transmission": (12 * WAVES * TIMES, 8 * WAVES * TIMES, 0),
    "running_sum": (6 * N, 8 * N, 0),
    "unpack": (15 * N, 8 * N, 0),
    "repack": (30 * N, 12 * N, 0),
    "mute": (4 * N, 12 * N, 0),
    "ibm_decode": (15 * N, 8 * N, 0),
    "ibm_encode": (15 * N, 8 * N, 0),
}

THREADS = {"normal_equations": 192}  # a block, where that is not 128


def occupancy(registers: int, shared: int, threads: int) -> float:
    """The share of a multiprocessor's 48 warps that can be resident, on sm_86."""
    blocks = min(16, 1536 // threads, 65536 // (-(-registers // 8) * 8 * threads), (100 << 10) // (shared + 1024))
    return blocks * threads / 1536


if __name__ == "__main__":
    print(f"| Kernel | Registers | Shared bytes | Occupancy | Operations a byte | Estimate (µs) |\n{'|---' * 6}|")
    for name, source in sources().items():
        used, (operations, traffic, dynamic) = nvrtc.resources(source.code, ARCHITECTURE)[name], WORK[name]
        micro, shared = 1e6 * max(operations / FLOPS, traffic / BANDWIDTH) / EFFICIENCY, used.shared_bytes + dynamic
        resident = occupancy(used.registers, shared, THREADS.get(name, 128))
        print(f"| `{name}` | {used.registers} | {shared} | {resident:.0%} | {operations / traffic:.1f} | {micro:.1f} |")
