"""Sweeps through a volume on a GPU, level by level, by the passes of kernels/planes.cu."""

import math
from collections import deque
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import product
from types import ModuleType
from typing import Any

import numpy as np

from gpumva.backends.base import Condition, ImagingCondition, Slabs
from gpumva.backends.fft_plan import tile_passes
from gpumva.backends.launcher import Launcher
from gpumva.core import Array
from gpumva.core.ground import RECEIVERS, SOURCES
from gpumva.core.logs import logger

log = logger(__name__)

_TILE, _PIECE = 4, 1024  # as in kernels/planes.cu
_LINES = {"rows": 1, "rows_down": 1, "columns_down": 2, "columns_up": 2, "rows_up": 3}  # of workspace
_FIELDS = 10  # of a batch that a sweep holds, besides its histories and one for each reference
BATCH = 2**24  # samples of a field. A pass over that many should take far longer than its launch; never timed


def plane_bytes(samples: int, references: int, levels: int, histories: int, sparse: bool = True) -> int:
    """What each plane of a batch takes. A `sparse` history keeps some levels, and makes those between again."""
    kept = 2 * math.ceil(levels**0.5) if sparse else levels
    return 8 * samples * (_FIELDS + references + histories * kept)


def longest_side(kernel: str, size: int) -> int:
    """Of a plane, for which the workspace of one lane fits into `size` bytes."""
    return size // (8 * _TILE * _LINES[kernel.removeprefix("plane_")])


@lru_cache(64)
def _tile_plan(xp: ModuleType, period: tuple[int, ...], axis: int) -> dict[str, Any]:
    passes, twiddles = tile_passes(period, axis, _TILE)
    return {"plan": xp.asarray(passes), "twiddles": xp.asarray(twiddles), "middle_passes": len(passes)}


@cache
def _note_long_side(kernel: str, samples: int) -> None:
    log.info("plane_%s works in device memory, which is slower, since a side has %d samples", kernel, samples)


class _Batch:
    """Some wavefields at some frequencies. Its fields are (frequency, wavefield, n)."""

    def __init__(self, sweeps: "PlaneSweeps", index: tuple[slice, slice], stride: int) -> None:
        self._launcher, self._slabs, self._stacked = sweeps.launcher, sweeps.slabs, sweeps.stacked
        self.index, self._stride, self._xp, self._nz = index, stride, sweeps.launcher.xp, sweeps.nz
        nw, thicknesses, shapes, references, n = self._slabs.sizes
        count, waves = (each.stop - each.start for each in index)
        self._shape, self._sizes = (count, waves, n), {"count": count, "waves": waves, "n": n}
        self._medium = vars(self._slabs) | self._sizes | {"nw": nw, "nz": self._nz, "first_w": index[0].start}
        self._medium |= {"thicknesses": thicknesses, "references": references, "nx": self._slabs.period[1]}
        del self._medium["period"]
        self._shares = self._xp.empty((shapes * references, *self._shape), np.complex64)

    def zeros(self) -> Array:
        return self._xp.zeros(self._shape, np.complex64)

    def _empty(self) -> Array:
        return self._xp.empty(self._shape, np.complex64)

    def _pass(self, name: str, z: int, **arguments: Any) -> None:
        launcher, period, axis = self._launcher, self._slabs.period, int(name.startswith("rows"))
        launcher.keep(plan := _tile_plan(self._xp, period, axis))
        size = _TILE * period[axis]
        tasks, work = math.prod(self._shape) // size, 2 * _LINES[name] * size
        if 0 < launcher.shared_memory < 4 * work:
            _note_long_side(name, period[axis])
        workers = min(tasks, launcher.at_once(work))
        launcher.launch(f"plane_{name}", workers, work, size // 4, z=z, **self._medium, **plan, **arguments)

    def down(self, z: int, field: Array, background: Array = None, ds: Array = None) -> Array:
        """Through slab z, with what `ds` scatters from any `background`."""
        scatters, out = background is not None, self._empty()
        scattering = (
            {"background": background, "ds": ds} if scatters else {"background": field, "ds": self._slabs.slope}
        )
        self._pass("rows_down", z, scatters=scatters, field=field, shares=self._shares, **scattering)
        self._pass("columns_down", z, shares=self._shares, field=out)
        self._pass("rows", z, inverse=True, field=out, out=out)
        return out

    def up(self, z: int, field: Array, background: Array = None) -> Array:
        """The transpose of `down`, in place. With a `background`, it returns that by `ds`."""
        scatters = background is not None
        background, sensitivity = (background, self._empty()) if scatters else (field, field)
        self._pass("rows", z, inverse=False, field=field, out=field)
        self._pass("columns_up", z, field=field, shares=self._shares)
        arrays = {"field": field, "background": background, "sensitivity": sensitivity}
        self._pass("rows_up", z, scatters=scatters, shares=self._shares, **arrays)
        return sensitivity.real.sum(axis=(0, 1)) if scatters else None

    def at_stations(self, z: int, side: int, field: Array, total: Array) -> None:
        """Adds to `total` the samples of a `field` whose stations lie at level z."""
        if z <= self._slabs.deepest:
            total += field * (self._slabs.ground[side] == z)

    def descent(self, surface: Array, side: int, start: tuple[int, Array] | None = None) -> Iterator[Array]:
        """The field at each level, from the top or from a level and its field."""
        top, field = start or (0, self.zeros())
        if start is None:
            self.at_stations(0, side, surface[self.index], field)
        yield field
        for z in range(top + 1, self._nz):
            self.at_stations(z, side, surface[self.index], field := self.down(z - 1, field))
            yield field

    def ascent(self, surface: Array, side: int) -> Iterator[Array]:
        """The same fields from the bottom up."""
        stride, last = self._stride, (self._nz - 1) // self._stride * self._stride
        levels = zip(range(last + 1), self.descent(surface, side), strict=False)
        kept = [(z, field) for z, field in levels if z % stride == 0]
        while kept:
            between = zip(range(stride), self.descent(surface, side, kept.pop()), strict=False)
            yield from reversed([field for _, field in between])

    def _at_level(self, name: str, planes: int, z: int, gathers: Array, **fields: Array) -> None:
        launcher, first = self._launcher, 0 if self._stacked else self.index[1].start
        level = {"stacked": self._stacked, "parts": self._slabs.parts, "rows": gathers.shape[1], "first_panel": first}
        workers = min(planes * -(-self._shape[2] // _PIECE), 4 * launcher.most_workers)
        launcher.launch(name, workers, 0, _PIECE, z=z, gathers=gathers, **self._sizes, **level, **fields)

    def correlate(self, z: int, source: Array, receiver: Array, gathers: Array) -> None:
        panels = 1 if self._stacked else self._shape[1]
        self._at_level("correlate_planes", panels, z, gathers, source=source, receiver=receiver)

    def inject(self, z: int, gathers: Array, other: Array, field: Array) -> None:
        self._at_level("inject_planes", math.prod(self._shape[:2]), z, gathers, other=other, field=field)


class PlaneSweeps:
    """The sweeps of `Kernels` through these `slabs`, with an imaging condition that has no lags."""

    def __init__(self, launcher: Launcher, slabs: Slabs, imaging: Condition | None = None) -> None:
        self.launcher, self.slabs, self.nz = launcher, slabs, len(slabs.slowness) + 1
        self.stacked = isinstance(imaging, ImagingCondition) and imaging.stacked

    def _batches(self, surface: Array, histories: int = 0) -> Iterator[_Batch]:
        (nw, waves, *_), (_, _, shapes, references, n) = surface.shape, self.slabs.sizes
        whole, sparse = (plane_bytes(n, shapes * references, self.nz, histories, each) for each in (False, True))
        planes, stride = min(nw * waves, max(1, BATCH // n)), 1
        if planes * whole > self.launcher.memory:
            planes, stride = int(np.clip(self.launcher.memory // sparse, 1, planes)), math.ceil(self.nz**0.5)
        sizes = (nw, max(1, planes // waves)), (waves, min(planes, waves))
        runs = ([slice(first, min(first + size, count)) for first in range(0, count, size)] for count, size in sizes)
        return (_Batch(self, (frequencies, some), stride) for frequencies, some in product(*runs))

    def _gathers(self, source: Array) -> Array:
        return self.launcher.zeros(
            (1 if self.stacked else source.shape[1], self.nz * self.slabs.parts, source.shape[2])
        )

    def extrapolate(self, surface: Array) -> Array:
        volume = self.launcher.xp.empty((*surface.shape[:2], self.nz, surface.shape[2]), np.complex64)
        for batch in self._batches(surface):
            for z, field in enumerate(batch.descent(surface, SOURCES)):
                volume[*batch.index, z] = field
        return volume

    def extrapolate_up(self, volume: Array) -> Array:
        surface = self.launcher.xp.zeros(volume[:, :, 0].shape, np.complex64)
        for batch in self._batches(surface):
            field = batch.zeros()
            for z in reversed(range(self.nz)):
                field += volume[*batch.index, z]
                batch.at_stations(z, SOURCES, field, surface[batch.index])
                if z:
                    batch.up(z - 1, field)
        return surface

    def redatum(self, surface: Array) -> Array:
        bottom = self.launcher.xp.empty(surface.shape, np.complex64)
        for batch in self._batches(surface):
            bottom[batch.index] = deque(batch.descent(surface, SOURCES), maxlen=1)[0]
        return bottom

    def migrate(self, source: Array, receiver: Array) -> Array:
        gathers = self._gathers(source)
        for batch in self._batches(source):
            fields = zip(batch.descent(source, SOURCES), batch.descent(receiver, RECEIVERS), strict=True)
            for z, (s, r) in enumerate(fields):
                batch.correlate(z, s, r, gathers)
        return gathers

    def demigrate(self, source: Array, gathers: Array) -> Array:
        receiver, gathers = self.launcher.xp.zeros(source.shape, np.complex64), self._contiguous(gathers)
        for batch in self._batches(source, 1):
            r = batch.zeros()
            for z, s in zip(reversed(range(self.nz)), batch.ascent(source, SOURCES), strict=True):
                batch.inject(z, gathers, s, r)
                batch.at_stations(z, RECEIVERS, r, receiver[batch.index])
                if z:
                    batch.up(z - 1, r)
        return receiver

    def scatter(self, source: Array, receiver: Array, change: Array) -> Array:
        gathers = self._gathers(source)
        for batch in self._batches(source):
            ds = dr = batch.zeros()
            fields = zip(batch.descent(source, SOURCES), batch.descent(receiver, RECEIVERS), strict=True)
            for z, (s, r) in enumerate(fields):
                batch.correlate(z, ds, r, gathers)
                batch.correlate(z, s, dr, gathers)
                if z + 1 < self.nz:
                    ds, dr = batch.down(z, ds, s, change[z]), batch.down(z, dr, r, change[z])
        return gathers

    def backproject(self, source: Array, receiver: Array, gathers: Array) -> Array:
        change, gathers = self.launcher.zeros(self.slabs.slowness.shape), self._contiguous(gathers)
        for batch in self._batches(source, 2):
            ds, dr = batch.zeros(), batch.zeros()
            fields = batch.ascent(source, SOURCES), batch.ascent(receiver, RECEIVERS)
            for z, s, r in zip(reversed(range(self.nz)), *fields, strict=True):
                if z + 1 < self.nz:
                    change[z] += batch.up(z, ds, s) + batch.up(z, dr, r)
                batch.inject(z, gathers, r, ds)
                batch.inject(z, gathers, s, dr)
        return change

    def _contiguous(self, gathers: Array) -> Array:
        return self.launcher.xp.ascontiguousarray(gathers)
