"""Encoded wavefields, by batches of frequencies: shared among ranks, and kept or made again as memory allows."""

import copy
from collections.abc import Callable, Iterator
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple, Self

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.backends.base import Condition
from gpumva.core import Array, Grid
from gpumva.core.ground import SOURCES
from gpumva.core.medium import Medium
from gpumva.gathers.plan import MigrationPlan
from gpumva.operators.base import Pair, as_graphs
from gpumva.operators.oneway.encoding import delay_codes, plane_wave_delays
from gpumva.operators.oneway.periodic import line_width
from gpumva.runtime.phases import counted, phase

_HOST_BATCH = 2**28  # bytes. Larger batches gain a CPU nothing
_PHASE_ROWS = 64  # thicknesses times references, for velocities that span a factor of three
_SLAB_ARRAYS = 3
# Long steps have two parts to image, and more tables. They pay if they save this share of the steps, and this many.
_WORTH = 0.2, 16
_GRADES = (0.5, 0.75, 1.0)  # of the top of the band
_FILLED = 0.9  # of such a top, by its frequencies. The interpolation between levels expects little beyond that
_LATEST = 1.15  # times the record's length: migration ends there, which leaves room for a model that turns faster


class Aperture(NamedTuple):
    """Shots that are migrated together, and the part of the grid that they image."""

    shots: slice
    traces: slice
    columns: tuple[slice, ...]  # along each lateral axis of the grid

    def window(self, grid: Grid) -> Grid:
        return grid if self is WHOLE_LINE else grid.window(*self.columns)

    def part(self, medium: Medium) -> Medium:
        return Medium(self.window(medium.grid), medium.names, medium.values[..., *self.columns])


WHOLE_LINE = Aperture(slice(None), slice(None), (slice(None),))
Encode = Callable[[Aperture, op.Propagator], tuple[Array, Array]]
"""The source and receiver wavefields of an aperture, at the frequencies of a propagator."""


class Migrated(NamedTuple):
    gathers: Array  # (panel, z, x)
    tomography: Any = None  # the operator that is their derivative by the values of the medium, if they have one
    image: Array = None  # their whole stack, on the grid of the migration, if the migration gives it
    near: Array = None  # the stack of the nearest third of the offsets, where the gathers' positions would alias a dip


def frequency_bytes(plan: MigrationPlan, grid: Grid, wavefields: int) -> int:
    """What it takes to encode and migrate that many at one frequency: themselves, copies, codes, spectra and phases."""
    survey, phases = plan.acquisition, _PHASE_ROWS * (4 if plan.thomsen else 1) * bool(plan.settings.step_wavelengths)
    return 16 * (
        wavefields * (line_width(grid) + len(survey.shot_x)) + len(survey.source_x) + phases * line_width(grid)
    )


class Encoder:
    """Combines the shots at `source_x` into plane waves, or with no `ray_parameters` keeps each shot to itself.

    `amplitude` broadcasts to (frequency, plane wave, shot). Delays count from x = `origin`, by default the mean.
    In 3D, places and ray parameters are rows of x and y.
    Under relief, a shot in a valley also waits for the wave that comes down from those above it.
    """

    def __init__(
        self,
        propagator: op.Propagator,
        source_x: np.ndarray,
        ray_parameters: np.ndarray | None = None,
        amplitude: np.ndarray | float = 1.0,
        origin: float | None = None,
    ) -> None:
        self._propagator, self._source_x = propagator, source_x
        if ray_parameters is None:
            self._codes = op.shot_codes(propagator.frequencies, len(source_x))
        else:
            delays, real = plane_wave_delays(ray_parameters, source_x, origin), propagator.backend.real
            if ground := propagator.ground:
                delays += ground.depths(*np.atleast_2d(source_x.T))[SOURCES] / ground.velocity
            self._codes = delay_codes(propagator.frequencies, delays, real)
            self._codes *= np.asarray(amplitude, real)

    def sources(self) -> Array:
        return op.source_wavefield(self._propagator, self._codes, self._source_x)

    def receivers(self, receiver_x: np.ndarray, shot: np.ndarray) -> op.Encoding:
        """From the spectra of traces, each with its position and its index into `source_x`."""
        return op.Encoding(self._propagator, self._codes, receiver_x, shot)


class Band:
    """The frequencies of a migration on `grid`, and those of them that are this rank's.

    The depth steps suit the plan's model, until `step_for` is given another. They suit the top of the band, or if it
    is `graded`, the top of each of the `_GRADES`. That saves a quarter of the steps, at three times the launches.
    """

    aperture = WHOLE_LINE

    def __init__(self, backend: Backend, plan: MigrationPlan, grid: Grid, graded: bool = False) -> None:
        self.backend, self.plan, self.grid, self.ground = backend, plan, grid, plan.ground
        self.frequencies = plan.frequencies(grid)
        self.own = self.frequencies[backend.communicator.share]
        shares = _GRADES if graded and plan.settings.step_wavelengths else _GRADES[-1:]
        self._tops = plan.preprocessing.band[1] * np.array(shares)
        self.near: Medium | None = None
        self._share, self._centred = 1.0, False
        self._levels: dict[float, op.SparseLevels | None] = {}  # by their top frequency

    def step_for(self, medium: Medium, share: float = 1.0, centred: bool = False) -> Self:
        """From now on, with that `share` of the usual step. `centred` is as for `SparseLevels`."""
        self.near = self.aperture.part(medium).mapped(self.backend.to_host)
        self._share, self._centred, self._levels = share, centred, {}
        return self

    def _grade(self, frequencies: np.ndarray) -> np.ndarray:
        return np.searchsorted(_FILLED * self._tops[:-1], frequencies)

    def levels(self, frequencies: np.ndarray) -> op.SparseLevels | None:
        """Those for one of the `batches`. None for a step in each cell."""
        highest = float(self._tops[self._grade(frequencies).max()])
        if highest not in self._levels:
            self._levels[highest] = self._levels_for(highest)
        return self._levels[highest]

    def _levels_for(self, highest: float) -> op.SparseLevels | None:
        plan, centred = self.plan, self._centred
        if not (step := self._share * plan.settings.step_wavelengths):
            return None
        slowness = self.near["slowness"] if self.near else plan.slowness(self.grid)
        latest = _LATEST * plan.acquisition.time.last
        levels = op.SparseLevels(self.backend, self.grid, slowness, highest, step, self.ground, latest, centred)
        cells = self.grid.z.count - 1
        return levels if cells - len(levels.thickness) >= max(_WORTH[0] * cells, _WORTH[1]) else None

    def within(self, aperture: Aperture) -> "Band":
        """On a part of the grid, with the steps that suit the model there."""
        other = copy.copy(self)
        other.aperture, other.grid = aperture, aperture.window(self.grid)
        other.near, other._levels = self.near and aperture.part(self.near), {}
        return other

    def swapped(self) -> "Band":
        """With the surfaces of the sources and the receivers changed over."""
        other = copy.copy(self)
        other.ground = self.ground and self.ground.swapped()
        return other

    def batches(self, wavefields: int) -> Iterator[np.ndarray]:
        """Of frequencies: as few as fit in half of the memory for wavefields."""
        room = min(self.backend.wavefield_memory / 2, _HOST_BATCH if self.backend.xp is np else 2**40)
        size = max(1, int(room // frequency_bytes(self.plan, self.grid, wavefields)))
        if size > 2:
            size -= size % 2  # which suits an even number of threads
        grades = np.split(self.own, np.flatnonzero(np.diff(self._grade(self.own))) + 1)
        return counted([each[first : first + size] for each in grades for first in range(0, len(each), size)])

    def propagator(self, frequencies: np.ndarray) -> op.Propagator:
        ratio = self.plan.settings.reference_ratio
        return op.Propagator(self.backend, self.grid, frequencies, ratio, ground=self.ground)


class Wavefields:
    """The `counts` of sources and of receivers at each frequency. It holds those that fit in a share `keep` of memory.

    The gathers are multiplied by `scale`. If that is None, the first migration sets it so that they are of order one.
    """

    def __init__(self, band: Band, condition: Condition, counts: tuple, keep: float, scale: float | None) -> None:
        self.band, self._condition, self.counts = band, condition, counts
        self._room = keep * band.backend.wavefield_memory / 4 if keep else 0  # a stage may hold two sets
        self._kept: list[tuple[op.Propagator, Array, Array]] = []
        self.scale = scale

    @phase("migration")
    def _each(self, encode: Encode, work: Callable[[op.Propagator, Array, Array], Array], shape: tuple) -> Array:
        """The sum of `work` over this rank's batches."""
        backend, grid = self.band.backend, self.band.grid
        size = 8 * (sum(self.counts) + _PHASE_ROWS) * line_width(grid)  # the phase shifts may outweigh a few shots
        slabs = 4 * _SLAB_ARRAYS * grid.z.count * line_width(grid)  # which a migration keeps with a batch
        total, done = backend.xp.zeros(shape, backend.real), 0

        def encoded(frequencies: np.ndarray) -> tuple[op.Propagator, Array, Array]:
            return (propagator := self.band.propagator(frequencies)), *encode(self.band.aperture, propagator)

        for index, frequencies in enumerate(self.band.batches(sum(self.counts))):
            done += len(frequencies)
            if index == len(self._kept) and done * size + (index + 1) * slabs <= self._room:
                self._kept.append(encoded(frequencies))
            total += work(*(self._kept[index] if index < len(self._kept) else encoded(frequencies)))
        return total

    def migrate(self, medium: Medium, encode: Encode) -> Migrated:
        """This rank's part, in the band's aperture of a `medium`. `encode` must be the same at every call.

        While there is no scale, all ranks must call it together.
        """
        band, backend = self.band, self.band.backend
        medium = band.aperture.part(medium).mapped(backend.asarray)
        energies, slowness, anisotropy = np.zeros(2), medium["slowness"], band.plan.anisotropy_in(medium)
        made: dict[op.Propagator, op.Migration] = {}  # for the wavefields that are kept

        def migration(propagator: op.Propagator, source: Array) -> op.Migration:
            if propagator in made:
                return made[propagator]
            levels = band.levels(propagator.frequencies)
            found = op.Migration(propagator, slowness, source, self._condition, anisotropy, levels)
            if any(propagator is kept[0] for kept in self._kept):
                made[propagator] = found
            return found

        def image(propagator: op.Propagator, source: Array, receiver: Array) -> Array:
            if self.scale is None:
                energies[:] += [backend.dot(field, field) for field in (source, receiver)]
            return migration(propagator, source).forward(receiver)

        shape = self._condition.panels(self.counts[0]), *band.grid.shape
        gathers = self._each(encode, image, shape)
        if self.scale is None:
            cells = len(band.frequencies) * self.counts[0] * line_width(band.grid) ** 2
            self.scale = (float(backend.communicator.total(energies).prod()) / cells + 1e-30) ** -0.5
        gathers *= self.scale

        def linear(values: Array, forward: bool) -> Array:
            def work(propagator: op.Propagator, source: Array, receiver: Array) -> Array:
                background = migration(propagator, source)
                parts = (op.Tomography(background, receiver, name) for name in medium.names)
                if forward:
                    return reduce(add, map(op.Tomography.forward, parts, values))
                return backend.xp.stack([part.adjoint(values) for part in parts])

            return self._each(encode, work, shape if forward else medium.values.shape) * self.scale

        pair = partial(linear, forward=True), partial(linear, forward=False)
        tomography: op.Operator = Pair(backend, (op.Space(medium.values.shape), op.Space(shape)), *pair, "Tomography")
        # Only then does it neither copy from the host nor wait for the device.
        if len(medium.names) == 1 and made and sum(len(each.frequencies) for each in made) == len(band.own):
            tomography = as_graphs(tomography, plain_calls=1)
        return Migrated(gathers, tomography)
