"""For `gpumva benchmark --json`: where one iteration of each method spends its time, on the demo's survey."""

import time
from contextlib import suppress
from typing import Any

import numpy as np

from gpumva.backends import Backend
from gpumva.backends.compiled import CompiledKernels
from gpumva.backends.launcher import Launcher
from gpumva.core import Axis, Profile, Survey
from gpumva.methods import METHODS
from gpumva.modelling.born import synthesize
from gpumva.workflow.commands import demo
from gpumva.workflow.runs import invert

START = Profile((0, 1400), (1900, 2300), 1400)


class _Timed(Exception):
    """It ends a run without its final images."""


def demo_survey(backend: Backend) -> Survey:
    source_x, offset = (each.ravel() for each in np.meshgrid(np.arange(150, 3251, 50.0), np.arange(-1500, 1501, 25.0)))
    model = demo.true_model()
    inside = (source_x + offset >= 0) & (source_x + offset <= model.grid.x.last)
    stations = source_x[inside], (source_x + offset)[inside]
    return synthesize(model, *stations, Axis.covering(0, 1.7, 0.008), 11, noise=0.1, backend=backend)


def _second_iteration(backend: Backend, launcher: Launcher, survey: Survey, method: str) -> dict[str, Any]:
    """The first also starts a stage, and compiles CuPy's kernels. A method that has no second gives its first."""
    figures: dict[str, Any] = {"method": method}
    with launcher.timed() as kernel_times, suppress(_Timed):
        started = time.perf_counter()

        def note(iterate: Any) -> None:
            nonlocal started
            seconds, kernels = time.perf_counter() - started, kernel_times()
            share = sum(each["seconds"] for each in kernels.values()) / seconds
            figures.update(iteration=iterate.iteration, seconds=seconds, kernel_share=share, kernels=kernels)
            if iterate.iteration == 2:
                raise _Timed
            started = time.perf_counter()

        invert(survey, START, method=method, backend=backend, callback=note)
    return figures


def iteration_times(backend: Backend) -> dict[str, Any]:
    """The device's `properties`, and for each of the `methods` its time and that of each own kernel and graph.

    `kernel_share` leaves out the calls of CuPy and its libraries between them: a GPU is busy for at least that share.
    """
    if not isinstance(backend.kernels, CompiledKernels):
        return {"properties": {}, "methods": []}
    launcher = backend.kernels.launcher
    survey = demo_survey(backend)
    methods = [_second_iteration(backend, launcher, survey, name) for name in METHODS]
    return {"properties": launcher.properties(), "methods": methods}
