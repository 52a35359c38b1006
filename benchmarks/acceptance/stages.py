"""The stages, with those first that find a fault soonest."""

from collections.abc import Callable
from typing import NamedTuple

from acceptance import kernels, runs, speed
from acceptance.node import EMULATOR, NULL_DEVICE, Node


class Stage(NamedTuple):
    work: Callable[[Node], None]
    stand_in: str  # in a rehearsal. The emulator runs the kernels; the null device runs CuPy, and is far faster


STAGES = {
    "selftest": Stage(kernels.selftest, EMULATOR),
    "speed": Stage(speed.kernels, NULL_DEVICE),
    "given": Stage(runs.given, NULL_DEVICE),
    "methods": Stage(runs.methods_on_a_line, NULL_DEVICE),
    "methods-3d": Stage(runs.methods_in_3d, NULL_DEVICE),
    "sanitizer": Stage(kernels.sanitizer, EMULATOR),
    "tests": Stage(kernels.device_tests, EMULATOR),
    "resume": Stage(runs.kill_and_resume, NULL_DEVICE),
    "raw-line": Stage(runs.raw_line, NULL_DEVICE),
    "3d": Stage(runs.survey_in_3d, NULL_DEVICE),
    "long-data": Stage(runs.long_line_data, NULL_DEVICE),
    "long-cuda": Stage(runs.long_line_on_cuda, NULL_DEVICE),
    "long-cpu": Stage(runs.long_line_on_cpu, NULL_DEVICE),
}
