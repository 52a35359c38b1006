"""Each CUDA kernel's registers, from NVRTC, and its arithmetic and bytes, counted from its source.

usage: python benchmarks/cuda_kernels.py      needs the `nvrtc` extra, and no GPU

The last column is the ceiling that these counts leave on an A100 by its data sheet. It is an estimate, not a timing.
"""

from nvrtc import compile_for

A100 = {"arithmetic": 19.5e12, "shared memory": 19.5e12, "device memory": 1.555e12}  # a second

# For a line of 1024 samples, 2 references and 21 lags. A step is three transforms of four passes each.
STEP, PASSES, LAGS = 3 * 50 + 28, 250, 21
SAMPLE = "sample and step"
COUNTS = {  # unit, operations, bytes of shared memory, bytes of device memory
    "redatum": (SAMPLE, STEP, PASSES, 0),
    "extrapolate": (SAMPLE, STEP, PASSES + 8, 8),
    "extrapolate_up": (SAMPLE, STEP + 2, PASSES + 16, 8),
    "migrate": (SAMPLE, STEP + 2 * LAGS, PASSES + 8 * LAGS, 4 * LAGS),
    "demigrate": (SAMPLE, STEP + 2 * LAGS, PASSES, 16),
    "scatter": (SAMPLE, STEP + 2 * LAGS + 10, PASSES + 8 * LAGS + 24, 4 * LAGS),
    "backproject": (SAMPLE, STEP + 2 * LAGS + 10, PASSES + 32, 18),
    "migrate_pairs": (SAMPLE, STEP + 4, PASSES + 8, 16),
    "demigrate_pairs": (SAMPLE, STEP + 4, PASSES + 16, 8),
    "scatter_pairs": (SAMPLE, STEP + 14, PASSES + 32, 16),
    "backproject_pairs": (SAMPLE, STEP + 14, PASSES + 40, 28),
    "encode": ("trace, frequency and wave", 8 * 10, 8 * 8, 8),
    "decode": ("trace, frequency and wave", 8 * 4 + 8, 8 * 9, 16),
    "residual_migration": ("wavenumber", 55, 0, 16),
    "trace_rays": ("ray and level", 230, 0, 36),
    "climb_rays": ("ray and level", 90, 0, 8),
    "integrate_paths": ("ray and level", 6, 0, 8),
    "spread_paths": ("ray and level", 6, 0, 24),
    "sum_beams": ("beam and image point", 80, 0, 8),
    "spread_beams": ("beam and image point", 80, 0, 64),
    "kirchhoff_sum": ("trace and image point", 50, 0, 0),
    "kirchhoff_spread": ("trace and image point", 50, 0, 32),
    "continue_gathers": ("sample and step", 12, 0, 32),
    "elastic_shots": ("cell and time step", 120, 0, 88),
}

if __name__ == "__main__":
    kernels = compile_for("sm_80")
    print("| Kernel | For each | Operations | Shared bytes | Device bytes | Registers | Estimated ceiling, 10⁹/s |")
    print("|---|---|---|---|---|---|---|")
    for name, (unit, *counts) in COUNTS.items():
        rate, limit = min(
            (peak / count, limit) for (limit, peak), count in zip(A100.items(), counts, strict=True) if count
        )
        cells = (f"`{name}`", unit, *counts, kernels[name].registers, f"{rate / 1e9:.0f}, by {limit}")
        print(f"| {' | '.join(map(str, cells))} |")
