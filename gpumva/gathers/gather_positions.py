"""Where the gathers of a 3D survey stand, and how they pass between the ranks that migrate them and that hold them."""

import math

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Array, Axis, Grid
from gpumva.gathers.plan import MigrationPlan
from gpumva.operators import Operator, Space
from gpumva.operators.strips import Strip
from gpumva.runtime.ranks import overlap, run_of

_APART = 0.5  # wavelengths. Moveout is measured in windows whose standard deviation is twice that
_DELIVERED = 64  # positions along each axis, at most

Box = tuple[slice, ...]
"""Runs of y and of x."""


def bounding_box(boxes: list[Box]) -> Box:
    """With none, it is one position."""
    sides = list(zip(*boxes, strict=True)) or [(slice(0, 1),)] * 2
    return tuple(slice(min(run.start for run in runs), max(run.stop for run in runs)) for runs in sides)


def _every(axis: Axis, stride: int) -> slice:
    """With equal margins, and two cells or more."""
    stride = min(stride, axis.count - 1)
    return slice((axis.count - 1) % stride // 2, axis.count, stride)


def gather_columns(plan: MigrationPlan, grid: Grid) -> tuple[slice, ...]:
    """Those of a migration's `grid` that have gathers."""
    return tuple(_every(axis, max(1, round(_APART * plan.sensed_wavelength / axis.step))) for axis in grid.lateral)


def delivered_columns(positions: Grid) -> tuple[slice, ...]:
    """Those of the gathers' own grid that a result keeps."""
    return tuple(_every(axis, math.ceil(axis.count / _DELIVERED)) for axis in positions.lateral)


def assembled(backend: Backend, strip: Strip, gathers: Array, columns: tuple[slice, ...]) -> np.ndarray:
    """Those `columns` of the gathers of all ranks, on the host."""
    rows = np.arange(strip.grid.shape[1])[columns[0]]
    own = rows[(rows >= strip.own.start) & (rows < strip.own.stop)] - strip.own.start
    parts = backend.communicator.gathered(backend.to_host(gathers)[..., own, columns[1]])
    return np.concatenate(parts, axis=-2)


class Handover(Operator):
    """From the gathers that each rank has migrated within its `box`, to their sum in the strip that this one holds.

    All ranks must make and apply it together.
    """

    def __init__(self, backend: Backend, strip: Strip, panels: int, box: Box) -> None:
        sides = (each.stop - each.start for each in box)
        spaces = Space((panels, strip.grid.z.count, *sides)), Space((panels, *strip.cells.shape))
        super().__init__(backend, *spaces)
        self._strip, self._boxes = strip, backend.communicator.gathered(box)

    def _shared(self, migrator: int, holder: int) -> tuple[tuple, tuple]:
        """What the box of one rank and the strip of another have in common, as an index into each."""
        (rows, columns), strip = self._boxes[migrator], self._strip
        in_box, in_strip = overlap(rows, run_of(strip.grid.shape[1], holder, strip.ranks))
        return (..., in_box, slice(None)), (..., in_strip, columns)

    def _forward(self, x: Array) -> Array:
        backend, rank = self.backend, self._strip.rank
        ours = backend.to_host(x)
        total = np.zeros(self.range.shape, ours.dtype)
        for migrator, part in backend.communicator.exchanged(lambda holder: ours[self._shared(rank, holder)[0]]):
            total[self._shared(migrator, rank)[1]] += part
        return backend.asarray(total)

    def _adjoint(self, y: Array) -> Array:
        backend, rank = self.backend, self._strip.rank
        ours = backend.to_host(y)
        found = np.zeros(self.domain.shape, ours.dtype)
        for holder, part in backend.communicator.exchanged(lambda migrator: ours[self._shared(migrator, rank)[1]]):
            found[self._shared(rank, holder)[0]] = part
        return backend.asarray(found)
