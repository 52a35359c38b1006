"""The stage that times the kernels: against the device's measured limits, and against plain CuPy loops on cuFFT."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

import gpumva
from acceptance.node import Node
from gpumva import Axis, Grid
from gpumva import operators as op
from gpumva.backends import Backend, reference_backend
from gpumva.backends.base import Slabs
from gpumva.core import Array
from gpumva.diagnostics.throughput import best_time, limits
from gpumva.diagnostics.workloads import plane_step_bytes, step_operations
from gpumva.operators.base import noise
from gpumva.operators.oneway.periodic import MARGIN
from gpumva.workflow.commands.iteration_times import iteration_times

# The samples of a line or a plane, and the levels, frequencies and wavefields. Each fills an H100 several times.
SIZES = {(1024,): (128, 66, 64), (256, 256): (33, 33, 16), (480,): (128, 66, 64), (4000,): (128, 33, 32)}
SIZES |= {(144, 160): (33, 66, 16), (640, 720): (17, 8, 16)}
TINY = {(64,): (3, 2, 2), (40, 40): (3, 2, 2)}


def plain_loop(backend: Backend, slabs: Slabs) -> Callable[[Array], Array]:
    """The same steps on the whole batch, with the tables of NumPy's `slabs` on the device beforehand."""
    nw, period, axes, steps = slabs.sizes[0], slabs.period, tuple(range(-len(slabs.period), 0)), []
    phases = backend.asarray(slabs.phase.reshape(nw, -1, 1, *period))
    for z, (first, last) in enumerate(slabs.span.tolist()):
        screen = slabs.absorber * np.exp(-2j * np.pi * slabs.cycles[:, None] * slabs.slowness[z])
        weights = {j: (1 - abs(slabs.position[z] - j)).clip(0) for j in range(first, last + 1)}
        steps.append(
            [(backend.asarray((w * screen).reshape(nw, 1, *period)), phases[:, j]) for j, w in weights.items()]
        )

    def shifted(field: Array, coefficient: Array, phase: Array) -> Array:
        spectrum = backend.fft.fftn(field * coefficient, axes=axes, overwrite_x=True)
        spectrum *= phase
        return spectrum

    def run(surface: Array) -> Array:
        field = surface.reshape(nw, -1, *period)
        for references in steps:
            total = shifted(field, *references[0])
            for reference in references[1:]:
                total += shifted(field, *reference)
            field = backend.fft.ifftn(total, axes=axes, overwrite_x=True)
        return field.reshape(surface.shape)

    return run


def against_the_loop(backend: Backend, period: tuple[int, ...], sizes: tuple[int, int, int]) -> dict[str, float]:
    """Rates are in a second. The loop takes the references that the kernel takes."""
    levels, count, waves = sizes
    grid, frequencies = (
        Grid.of(Axis(levels, 15.0), *(Axis(n - MARGIN, 25.0) for n in period)),
        np.linspace(8, 28, count),
    )
    z, *_, x = np.meshgrid(*(axis.values for axis in grid.axes), indexing="ij")
    slowness = 1 / (1800 + 0.6 * z + 150 * np.sin(x / 700))
    kernel = op.Extrapolation(op.Propagator(backend, grid, frequencies, 1.2), slowness, waves)
    slabs = op.Propagator(reference_backend(np.float32), grid, frequencies, 1.2).slabs(slowness)
    surface = backend.asarray(noise(np.random.default_rng(0), kernel.domain))
    works = partial(kernel.bottom, surface), partial(plain_loop(backend, slabs), surface)
    ours, theirs = (backend.to_host(work()) for work in works)
    own, loop = map(best_time, works)
    references, rate = float(np.diff(slabs.span).mean()) + 1, surface.size * (levels - 1) / own
    return {
        "difference": float(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)),
        "references": references,
        "steps": rate,
        "over_the_loop": loop / own,
        "operations": rate * step_operations(math.prod(period), references),
        "bytes": rate * plane_step_bytes(references) if grid.is_3d else 0.0,
    }


def kernels(node: Node) -> None:
    """The sweep and the plane step beside cuFFT, each operator beside the limits, and an iteration of each method."""
    backend = gpumva.get_backend("cuda")
    node.figures({"limits": (most := limits(backend))})
    for index, (period, sizes) in enumerate((TINY if node.rehearsal else SIZES).items()):
        name = f"the {'plane step' if period[1:] else 'sweep'} at {' x '.join(map(str, period))}"
        with node.trying(name):
            node.figures({name: (found := against_the_loop(backend, period, sizes))})
            node.check(f"{name} agrees with the loop", found["difference"] < 1e-3, found["difference"])
            if index < 2:
                speed, limit, share = (2, "bytes", 0.5) if period[1:] else (3, "operations", 0.15)
                node.target(f"{name}, over the loop on cuFFT", found["over_the_loop"], speed)
                node.target(f"{name}, of the limit of {limit}", found[limit] / most[limit], share)
    with node.trying("the operators are timed"):
        node.figures({"operators": gpumva.benchmark(backend, seconds=0 if node.rehearsal else 0.2)["operators"]})
    with node.trying("an iteration of each method is timed"):
        node.figures({"methods": iteration_times(backend)["methods"]})
