"""The Marchenko recursion, with one trace in each vector lane and one pass over the state for each step."""

import numpy as np

from gpuime.backends.base import LEAST_TRANSMISSION
from gpuime.backends.cpu.simd import (
    LANES,
    aligned_zeros,
    clear_from,
    fma,
    from_lanes,
    into_lanes,
    kernel,
    load,
    splat,
    store,
)


@kernel
def marchenko(
    operator: np.ndarray,
    data: np.ndarray,
    gap: int,
    leads: tuple[int, int, int],
    ends: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Rows start * LANES up to stop * LANES. The two fields are held without their common scale."""
    n = data.shape[1]
    size = (n + gap + 1 + max(leads) - min(leads)) * LANES
    r, source, result = aligned_zeros(size), aligned_zeros(size), aligned_zeros(size)  # r starts at time -gap
    forward, backward, u = aligned_zeros(size), aligned_zeros(size), aligned_zeros(size)
    reflection, scale, transmission = aligned_zeros(LANES), aligned_zeros(LANES), aligned_zeros(LANES)
    for group in range(start, stop):
        into_lanes(operator, group * LANES, r[gap * LANES :])
        into_lanes(data, group * LANES, source)
        r[gap * LANES : (gap + 1) * LANES] = forward[:] = backward[:] = u[:] = reflection[:] = result[:] = 0
        forward[:LANES] = transmission[:] = 1
        recorded, steps = splat(0), ends[group * LANES : (group + 1) * LANES].max() - gap - min(leads)
        for m in range(1, steps + 1):
            for lane in range(LANES):
                transmission[lane] *= np.float32(1) - reflection[lane] ** 2
                scale[lane] = 1 / transmission[lane] if transmission[lane] > LEAST_TRANSMISSION else np.nan
            s, g = load(scale, 0), load(reflection, 0)
            c = s * (recorded + load(source, (gap + m - 1) * LANES))
            next_g = recorded = first = second = third = splat(0)
            back, now = (steps - m) * LANES, (gap + m) * LANES
            t1, t2, t3 = now + (leads[0] - 1) * LANES, now + (leads[1] - 1) * LANES, now + (leads[2] - 1) * LANES
            for i in range(0, m * LANES, LANES):
                f, z = load(forward, i), load(backward, back + i)
                f, z = fma(g, z, f), fma(g, f, z)
                new_u, lagged = fma(c, z, load(u, i)), load(r, now - i)
                store(forward, i, f)
                store(backward, back + i, z)
                store(u, i, new_u)
                next_g, recorded = fma(lagged, f, next_g), fma(lagged, new_u, recorded)
                first = fma(load(r, t1 - i), new_u, first)
                second = fma(load(r, t2 - i), new_u, second)
                third = fma(load(r, t3 - i), new_u, third)
            store(reflection, 0, s * next_g)
            store(result, t1, fma(splat(1 / 3), first, load(result, t1)))
            store(result, t2, fma(splat(1 / 3), second, load(result, t2)))
            store(result, t3, fma(splat(1 / 3), third, load(result, t3)))
        from_lanes(result, out, group * LANES)
        clear_from(ends, out, group * LANES)
