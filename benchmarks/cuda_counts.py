"""Counts of what the cuda back end would ask of an A100. They are not timings, and need no GPU.

usage: python benchmarks/cuda_counts.py sweeps | iterations | iterations_3d      needs the `nvrtc` and `test` extras

`sweeps` takes the registers from NVRTC, and the accesses to shared memory from the emulator in tests/emulation.
The others run each method with the real CuPy on the null device in tests/null_device.
"""

import json
import subprocess
import sys
from pathlib import Path

import areal_surveys
from nvrtc import compile_for
from page import markdown
from scoring import OUT

from gpumva.backends.compiled import line_workspace, longest_line
from gpumva.backends.compiled_planes import tile_workspace

TESTS = Path(__file__).resolve().parents[1] / "tests"
LINES = "256", "480", "1024"
_MOST_THREADS, _REGISTERS, _SHARED = 2048, 2**16, 164 * 1024  # of a multiprocessor
_RESERVED = 1024  # bytes of shared memory that the driver takes for each block


def from_tests(module: str, *arguments: str) -> dict:
    done = subprocess.run([sys.executable, "-m", module, *arguments], cwd=TESTS, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr[-4000:])
    return json.loads(done.stdout or "{}")


def sweeps() -> list[tuple]:
    kernels, conflicts = compile_for("sm_80"), from_tests("emulation.banks", *LINES)
    heads = "Registers", "Spilled bytes", "Longest line in shared memory", "Occupancy, %"
    rows = [("Kernel", *heads, f"Accesses over the least, at {', '.join(LINES)}")]
    for name in conflicts[LINES[0]]:
        kernel, room = kernels[name], _SHARED - _RESERVED
        if name.startswith("planes"):
            threads, floats, longest = 256, tile_workspace(256, 4), room // (4 * tile_workspace(1))
        else:
            threads, floats, longest = 128, line_workspace(name, 1024), longest_line(name, room)
        blocks = min(_REGISTERS // (threads * 8 * -(-kernel.registers // 8)), _SHARED // (4 * floats + _RESERVED))
        ratios = ", ".join(f"{conflicts[line][name]:.2f}" for line in LINES)
        occupancy = round(100 * blocks * threads / _MOST_THREADS)
        rows.append((f"`{name}`", kernel.registers, kernel.spilled, longest, occupancy, ratios))
    return rows


def _counts(check: str) -> list[tuple]:
    words = "launches", "syncs", "recorded", "replayed", "uploads", "bytes in", "bytes out"
    counts = from_tests("null_device.checks", check)
    rows = [(f"`{method}`", *(each.get(word, 0) for word in words)) for method, each in counts.items()]
    return [("Method", *(word.capitalize() for word in words)), *rows]


def iterations() -> list[tuple]:
    return _counts("iterations_of_the_demo")


def iterations_3d() -> list[tuple]:
    if not (data := (OUT / "surveys" / "streamers" / "shots.sgy").resolve()).exists():
        areal_surveys.write(data.parent, "streamers")
    return _counts(f"iterations_in_3d={data}")


if __name__ == "__main__":
    print(*markdown({each.__name__: each for each in (sweeps, iterations, iterations_3d)}[sys.argv[1]]()), sep="\n")
