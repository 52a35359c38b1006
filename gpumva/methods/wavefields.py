"""Encoded wavefields, by batches of frequencies: shared among ranks, and kept or made again as memory allows."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpumva import operators as op
from gpumva.axes import Array, Grid
from gpumva.backends import Backend
from gpumva.backends.base import Condition
from gpumva.methods.plan import Plan
from gpumva.operators.propagator import line_width

Encode = Callable[[op.Propagator], tuple[Array, Array]]
"""The source and receiver wavefields at the frequencies of a propagator."""

_HOST_BATCH = 2**28  # bytes. Larger batches gain a CPU nothing


class Migrated(NamedTuple):
    gathers: Array  # (panel, z, x)
    tomography: op.Operator  # their derivative by slowness


def migration_frequencies(plan: Plan, grid: Grid) -> np.ndarray:
    """Multiples of one over a period long enough that nothing wraps round into the image."""
    time, (low, high) = plan.survey.time, plan.conditioning.band
    deepest = 2 * grid.z.step * plan.slowness(grid).sum(axis=0).max()
    period = max(1.1 * (max(time.last, deepest) - min(time.first, 0)), 8 / (high - low))
    return np.arange(math.floor(low * period) + 1, math.ceil(high * period)) / period


def frequency_bytes(plan: Plan, grid: Grid, wavefields: int) -> int:
    """What it takes to encode and migrate that many at one frequency: themselves, copies, codes and spectra."""
    survey = plan.survey
    return 16 * wavefields * (line_width(grid) + len(survey.shot_x)) + 16 * len(survey.samples)


class Band:
    """The frequencies of a migration on `grid`, and those of them that are this rank's."""

    def __init__(self, backend: Backend, plan: Plan, grid: Grid) -> None:
        self.backend, self.plan, self.grid = backend, plan, grid
        self.frequencies = migration_frequencies(plan, grid)
        self.own = self.frequencies[backend.team.share]

    def batches(self, wavefields: int) -> Iterator[op.Propagator]:
        """As few as fit in half of the memory for wavefields."""
        room = min(self.backend.wavefield_memory / 2, _HOST_BATCH if self.backend.xp is np else 2**40)
        size = max(1, int(room // frequency_bytes(self.plan, self.grid, wavefields)))
        size -= size % 2 * (size > 2)  # which suits an even number of threads
        for first in range(0, len(self.own), size):
            ratio = self.plan.settings.migration.reference_ratio
            yield op.Propagator(self.backend, self.grid, self.own[first : first + size], ratio)


class Wavefields:
    """`counts` sources and receivers at each frequency. If asked to `keep` them, it holds those that fit.

    `normalised` ones give gathers of order one, whatever the survey.
    """

    def __init__(
        self, band: Band, condition: Condition, counts: tuple[int, int], keep: bool, normalised: bool = False
    ) -> None:
        self._band, self._condition, self._counts = band, condition, counts
        self._room = band.backend.wavefield_memory / 4 if keep else 0  # a stage may hold two sets
        self._kept: list[tuple[op.Propagator, Array, Array]] = []
        self._scale: float | None = None if normalised else 1.0

    def _each(self, encode: Encode, work: Callable[[op.Propagator, Array, Array], Array], shape: tuple) -> Array:
        """The sum of `work` over every batch of every rank."""
        backend, size = self._band.backend, 8 * sum(self._counts) * line_width(self._band.grid)
        total, done = backend.xp.zeros(shape, backend.real), 0
        for index, propagator in enumerate(self._band.batches(sum(self._counts))):
            done += len(propagator.frequencies)
            if index == len(self._kept) and done * size <= self._room:
                self._kept.append((propagator, *encode(propagator)))
            total += work(*self._kept[index]) if index < len(self._kept) else work(propagator, *encode(propagator))
        return backend.total(total)

    def migrate(self, slowness: Array, encode: Encode) -> Migrated:
        """`encode` must be the same at every call."""
        band, backend, energies = self._band, self._band.backend, np.zeros(2)

        def migration(propagator: op.Propagator, source: Array) -> op.Migration:
            return op.Migration(propagator, slowness, source, self._condition)

        def image(propagator: op.Propagator, source: Array, receiver: Array) -> Array:
            if self._scale is None:
                energies[:] += [backend.dot(field, field) for field in (source, receiver)]
            return migration(propagator, source).forward(receiver)

        gathers = self._each(encode, image, (self._condition.panels(self._counts[0]), *band.grid.shape))
        if self._scale is None:
            cells = len(band.frequencies) * self._counts[0] * line_width(band.grid) ** 2
            self._scale = (float(backend.team.total(energies).prod()) / cells + 1e-30) ** -0.5
        gathers *= self._scale

        def linear(values: Array, forward: bool) -> Array:
            def work(propagator: op.Propagator, source: Array, receiver: Array) -> Array:
                tomography = op.Tomography(migration(propagator, source), receiver)
                return tomography.forward(values) if forward else tomography.adjoint(values)

            return self._each(encode, work, shape if forward else band.grid.shape) * self._scale

        shape = gathers.shape
        return Migrated(gathers, _Tomography(backend, op.Space(band.grid.shape), op.Space(shape), linear))


class _Tomography(op.Operator):
    def __init__(
        self, backend: Backend, domain: op.Space, range: op.Space, apply: Callable[[Array, bool], Array]
    ) -> None:
        super().__init__(backend, domain, range)
        self._apply = apply

    def _forward(self, x: Array) -> Array:
        return self._apply(x, True)

    def _adjoint(self, y: Array) -> Array:
        return self._apply(y, False)
