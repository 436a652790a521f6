"""Each CUDA kernel's registers and static shared memory, as the assembler gives them. Needs no GPU.

On a GPU, `gpuime doctor --bench` times them.
"""

from bench import nvrtc
from gpuime.backends.gpu.launch import sources

ARCHITECTURE = 90

if __name__ == "__main__":
    print(f"| Kernel | Registers | Shared bytes |\n{'|---' * 3}|")
    for name, source in sources().items():
        used = nvrtc.resources(source.code, ARCHITECTURE)[name]
        print(f"| `{name}` | {used.registers} | {used.shared_bytes} |")
