"""Specimens for the routes through the kernels that only a GPU has: its radices, its kinds of memory and its teams."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.backends.compiled import CompiledKernels, longest_line
from gpumva.backends.compiled_planes import tile_workspace
from gpumva.backends.cuda import SHARED_WITHOUT_ASKING
from gpumva.backends.fft_plan import FftPlan, fast_length, gpu_line_plan, gpu_tile_plan
from gpumva.core import Axis, Grid
from gpumva.diagnostics.specimens import OPERATORS, Specimens
from gpumva.operators.oneway.periodic import MARGIN

Route = Callable[[Backend], op.Operator]
_WITH_WORKSPACE = ["Encoding", "Extrapolation", "Migration by lag", "Migration by pairs", "Migration in 3D"]
_WITH_WORKSPACE += ["Tomography by lag", "Tomography by pairs", "Tomography in 3D and VTI"]
_NARROW = MARGIN + 8  # the side of a plane


def with_launcher(backend: Backend, **limits: float) -> Backend:
    """With other limits for its launches, so that a small case takes the route of a large one."""
    if not isinstance(backend.kernels, CompiledKernels):
        return backend
    kernels = backend.kernels.within(int(backend.kernels.launcher.memory))
    vars(kernels.launcher).update(limits)
    return replace(backend, kernels=kernels)


def _with_new_radices(lengths: Iterable[int], plan: Callable[[int], FftPlan], outer_apart: bool) -> Iterator[int]:
    """Those lengths that take a radix which none before them took."""
    seen: set[tuple[bool, int]] = set()
    for n in lengths:
        radices = {(outer_apart and not index, radix) for index, radix in enumerate(plan(n).passes[:, 0])}
        if radices - seen:
            seen |= radices
            yield n


def one_step(period: tuple[int, ...], backend: Backend) -> op.Extrapolation:
    """Of one wavefield, on a line or a plane of that size."""
    grid = Grid.of(Axis(2, 15.0), *(Axis(n - MARGIN, 20.0) for n in period))
    slowness = 1 / np.random.default_rng(0).uniform(2050, 2300, grid.shape)
    return op.Extrapolation(op.Propagator(backend, grid, np.array([17.0])), slowness)


def _small(name: str, limits: dict[str, float], backend: Backend) -> op.Operator:
    """Its levels make two runs of a sweep through planes."""
    return OPERATORS[name](Specimens(with_launcher(backend, **limits), 1, (4, 20), 2))


def _in_tiles(bits: int, backend: Backend) -> op.Operator:
    return one_step((36, 48), with_launcher(backend, shared_memory=8 * tile_workspace(48, bits)))


def long_gradient(columns: int, backend: Backend) -> op.Operator:
    return OPERATORS["Tomography by lag"](Specimens(backend, 1, (3, columns), 1))


def gpu_routes() -> Iterator[tuple[str, Route]]:
    """The name of each, and its operator on any back end."""
    for n in _with_new_radices(sorted({*map(fast_length, range(64, 4097, 32))}), gpu_line_plan, True):
        yield f"A line of {n} samples", partial(one_step, (n,))
    sides = sorted({fast_length(n, 4) for n in range(_NARROW, 513, 4)})
    for n in _with_new_radices(sides, gpu_tile_plan, False):
        yield f"A plane of {n} rows", partial(one_step, (n, _NARROW))
    for bits in (3, 2):
        yield f"A plane in tiles of {2**bits}", partial(_in_tiles, bits)
    yield "Opt-in shared memory", partial(long_gradient, longest_line("backproject", SHARED_WITHOUT_ASKING) + 1)
    for name in _WITH_WORKSPACE:
        yield f"{name}, in device memory", partial(_small, name, {"shared_memory": 0})
        if "3D" in name:
            yield f"{name}, in teams and runs", partial(_small, name, {"shortest_launch": 0, "memory": 1})
