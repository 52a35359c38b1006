"""Compiles the CUDA kernels with no device, and reports what the compiler made of each."""

import re
from typing import NamedTuple

from gpumva.backends.cuda import OPTIONS
from gpumva.backends.sources import program


class Compiled(NamedTuple):
    parameters: tuple[str, ...]  # their types in PTX
    registers: int
    stack: int  # bytes for each thread
    spilled: int  # bytes, in the kernel and in the routines that it calls
    generic: int  # loads and stores that find out their kind of memory as they run, in it and in any routine


def compile_for(architecture: str, source: str | None = None, *options: str) -> dict[str, Compiled]:
    """For "sm_80", say. Needs CuPy and NVRTC."""
    from cupy.cuda import nvrtc

    unit = nvrtc.createProgram(source or program(), "gpumva.cu", [], [])
    own = "-ftz=true", f"--gpu-architecture={architecture}", "--ptxas-options=-v"  # CuPy adds the first two
    try:
        nvrtc.compileProgram(unit, [*OPTIONS, *options, *own])
        ptx, log = nvrtc.getPTX(unit).decode(), nvrtc.getProgramLog(unit)
    except nvrtc.NVRTCError as error:
        raise RuntimeError(nvrtc.getProgramLog(unit)) from error
    finally:
        nvrtc.destroyProgram(unit)
    entries = {name: rest for name, *rest in re.findall(r"(?ms)\.entry (\w+)\(([^)]*)\)(.*?)^\}", ptx)}
    routines = re.sub(r"(?ms)\.entry .*?^\}", "", ptx)
    kernels = {}
    for name, report in re.findall(r"entry function '(\w+)'(.*?)(?=entry function|\Z)", log, flags=re.DOTALL):
        counted = ("registers", "bytes stack frame", "bytes spill stores")
        registers, stack, spilled = ([int(n) for n in re.findall(rf"(\d+) {what}", report)] for what in counted)
        declared, body = entries[name]
        generic = len(re.findall(r"\s(?:ld|st)(?:\.v\d)?\.[fbus]\d+\s", body + routines))
        parameters = tuple(re.findall(r"\.param \.(\w+)", declared))
        kernels[name] = Compiled(parameters, registers[0], stack[0], sum(spilled), generic)
    return kernels
