"""Counts of what the cuda back end would ask of an A100. They are not timings, and need no GPU.

usage: python benchmarks/cuda_counts.py sweeps | iterations      needs the `nvrtc` and `test` extras

`sweeps` takes the registers from NVRTC, and the accesses to shared memory from the emulator in tests/emulation.
`iterations` runs each method with the real CuPy on the null device in tests/null_device.
"""

import json
import subprocess
import sys
from pathlib import Path

from nvrtc import compile_for
from page import markdown

from gpumva.backends.compiled import longest_line

TESTS = Path(__file__).resolve().parents[1] / "tests"
LINES = "480", "1024", "1440"
_THREADS, _MOST_THREADS, _REGISTERS = 128, 2048, 2**16  # of a block; of a multiprocessor, and its registers
_SHARED, _RESERVED, _LAUNCHED = 164 * 1024, 1024, 3


def from_tests(module: str, *arguments: str) -> dict:
    done = subprocess.run([sys.executable, "-m", module, *arguments], cwd=TESTS, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr[-4000:])
    return json.loads(done.stdout or "{}")


def sweeps() -> list[tuple]:
    kernels, conflicts = compile_for("sm_80"), from_tests("emulation.banks", *LINES)
    heads = "Registers", "Spilled bytes", "Longest line in shared memory", "Occupancy at 1024, %"
    rows = [("Kernel", *heads, f"Accesses over the least, at {', '.join(LINES)}")]
    for name in conflicts[LINES[0]]:
        kernel, longest = kernels[name], longest_line(name, _SHARED - _RESERVED)
        by_registers = _REGISTERS // (_THREADS * 8 * -(-kernel.registers // 8))
        blocks = min(_LAUNCHED, by_registers, _SHARED // (1024 * (_SHARED - _RESERVED) // longest + _RESERVED))
        ratios = ", ".join(f"{conflicts[line][name]:.2f}" for line in LINES)
        occupancy = round(100 * blocks * _THREADS / _MOST_THREADS)
        rows.append((f"`{name}`", kernel.registers, kernel.spilled, longest, occupancy, ratios))
    return rows


def iterations() -> list[tuple]:
    words = "launches", "syncs", "recorded", "replayed", "uploads", "bytes in", "bytes out"
    counts = from_tests("null_device.checks", "iterations_of_the_demo")
    rows = [(f"`{method}`", *(each.get(word, 0) for word in words)) for method, each in counts.items()]
    return [("Method", *(word.capitalize() for word in words)), *rows]


if __name__ == "__main__":
    print(*markdown({"sweeps": sweeps, "iterations": iterations}[sys.argv[1]]()), sep="\n")
