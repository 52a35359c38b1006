"""Sweeps through a volume on a GPU, a run of levels at a time, by the passes of kernels/planes.cu."""

import math
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import product
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from gpumva.backends.base import Condition, ImagingCondition, Pairing, Slabs
from gpumva.backends.fft_plan import gpu_tile_plan
from gpumva.backends.launcher import Launcher
from gpumva.core import Array
from gpumva.core.ground import RECEIVERS, SOURCES
from gpumva.runtime.logs import logger

log = logger(__name__)

_TILE_BITS = (4, 3, 2)  # a tile of 16 lines spreads over all banks, and one of 4 columns still reads whole sectors
_PER_THREAD = 16  # samples of a tile
_FIELDS = 6  # of a batch that a sweep holds, besides its runs of levels and one for each reference
# The runs of levels that a sweep holds, if one has all the levels and if not. A history then keeps the top of each too.
# If memory is short, a run has the square root of the levels, and the way back up computes each again from its top.
_RUNS = {"extrapolate": (1, 1), "migrate": (2, 2), "demigrate": (1, 2), "scatter": (4, 4), "backproject": (2.5, 4.5)}
BATCH = 2**25  # samples of a field


def _run_length(levels: int) -> int:
    return math.ceil(levels**0.5)


def plane_bytes(sweep: str, samples: int, references: int, levels: int, one_run: bool = False) -> int:
    """What each plane of a batch takes."""
    kept = _RUNS[sweep][0] * levels if one_run else _RUNS[sweep][1] * (_run_length(levels) + 1)
    return int(8 * samples * (_FIELDS + references + kept))


def tile_workspace(side: int, bits: int = _TILE_BITS[-1]) -> int:
    """The floats of two tiles, with their padding."""
    return 4 * side * (2**bits + 1)


@lru_cache(64)
def _tile_plans(xp: ModuleType, period: tuple[int, ...], bits: int) -> dict[str, Any]:
    arguments: dict[str, Any] = {"tile_bits": bits}
    for name, n in zip(("column", "row"), period, strict=True):
        plan = gpu_tile_plan(n, 2**bits)
        arguments |= {f"{name}_plan": xp.asarray(plan.passes), f"{name}_twiddles": xp.asarray(plan.twiddles)}
        arguments[f"{name}_passes"] = len(plan.passes)
    return arguments


@cache
def _note_long_side(samples: int) -> None:
    log.info("the depth steps work in device memory, which is slower, since a side has %d samples", samples)


class _Run(NamedTuple):
    """The wavefields of a batch at some levels. Each run begins with the last level of the one above."""

    top: int
    fields: Array  # (level, frequency, wavefield, n)


class _Batch:
    """Some wavefields at some frequencies, in runs of so many `steps`."""

    def __init__(self, sweeps: "PlaneSweeps", index: tuple[slice, slice], steps: int) -> None:
        self._launcher, self._slabs, self._stacked = sweeps.launcher, sweeps.slabs, sweeps.stacked
        self.index, self._steps, self._xp, self._nz = index, steps, sweeps.launcher.xp, sweeps.nz
        nw, thicknesses, shapes, references, n = self._slabs.sizes
        count, waves = (each.stop - each.start for each in index)
        self._shape, self._planes = (count, waves, n), count * waves
        self._sizes = {"nz": self._nz, "n": n, "parts": self._slabs.parts, "planes": self._planes, "waves": waves}
        self._medium = vars(self._slabs) | self._sizes | {"nw": nw, "first_w": index[0].start}
        self._medium |= {"thicknesses": thicknesses, "references": references, "nx": self._slabs.period[1]}
        self._medium["shares"] = self._xp.empty((self._planes, shapes * references, n), np.complex64)
        del self._medium["period"]
        self._panels = {"stacked": self._stacked, "first_panel": index[1].start}

    def zeros(self) -> Array:
        return self._xp.zeros(self._shape, np.complex64)

    def _passes(self, name: str, top: int, levels: int, **arguments: Any) -> None:
        """Workers share a plane only where they would otherwise be idle, for that takes a launch for each pass."""
        launcher, side, n = self._launcher, max(self._slabs.period), self._shape[2]
        twice = (bits for bits in _TILE_BITS if 8 * tile_workspace(side, bits) <= launcher.shared_memory)
        bits = next(twice, _TILE_BITS[-1])
        work, width = tile_workspace(side, bits), (side << bits) // _PER_THREAD
        if not launcher.fits_on_chip(work):
            _note_long_side(side)
        at_once, team = launcher.at_once(name, width, work), 1
        if self._planes * n >= launcher.shortest_launch:
            team = max(1, at_once // self._planes)
        each = 1 if team > 1 else max(1, int(launcher.longest_launch / n / -(-self._planes // at_once)))
        launcher.keep(plans := _tile_plans(self._xp, self._slabs.period, bits))
        arguments |= self._medium | plans | {"top": top, "levels": levels, "team": team}
        for first in range(0, 2 * levels - 1, each):
            passes = {"first_pass": first, "end_pass": min(first + each, 2 * levels - 1)}
            launcher.launch(name, self._planes * team, work, width, **arguments, **passes)

    def _room_for_a_run(self) -> Array:
        return self._xp.empty((self._steps + 1, *self._shape), np.complex64)

    def _emitted(self, top: int, fields: Array, surface: Array, side: int) -> _Run:
        """Fills the `fields` below the first."""
        fields, unused = fields[: self._nz - top], {"background": fields, "change": self._slabs.slope}
        self._passes("planes_down", top, len(fields), emits=True, side=side, surface=surface, fields=fields, **unused)
        return _Run(top, fields)

    def descent(self, surface: Array, side: int) -> Iterator[_Run]:
        """From the stations on that `side` down. Each run overwrites the one before."""
        return self._descent(self._xp.ascontiguousarray(surface[self.index]), side, self._room_for_a_run())

    def _descent(self, surface: Array, side: int, fields: Array) -> Iterator[_Run]:
        fields[0] = surface * (self._slabs.ground[side] == 0)
        for top in range(0, self._nz - 1, self._steps):
            if top:
                fields[0] = fields[-1]
            yield self._emitted(top, fields, surface, side)

    def ascent(self, surface: Array, side: int) -> Iterator[_Run]:
        """The same runs from the bottom up."""
        surface, fields, tops = self._xp.ascontiguousarray(surface[self.index]), self._room_for_a_run(), []
        for run in self._descent(surface, side, fields):
            if run.top + len(run.fields) < self._nz:
                tops.append((run.top, run.fields[0].copy()))
        yield run
        while tops:
            top, fields[0] = tops.pop()
            yield self._emitted(top, fields, surface, side)

    def scattered(self, runs: Iterator[_Run], change: Array) -> Iterator[tuple[_Run, _Run]]:
        """Each of the `runs`, with the wave that a `change` scatters from it."""
        room = self._room_for_a_run()
        for run in runs:
            room[0] = room[-1] if run.top else 0
            fields = room[: len(run.fields)]
            arrays = {"background": run.fields, "change": change, "fields": fields, "surface": fields}
            self._passes("planes_down", run.top, len(fields), emits=False, side=0, **arrays)
            yield run, _Run(run.top, fields)

    def correlate(self, source: _Run, receiver: _Run, gathers: Array) -> None:
        """Adds the image of the levels that the run above did not have."""
        first = min(source.top, 1)
        fields = {"source": source.fields[first:], "receiver": receiver.fields[first:]}
        levels, panels = len(source.fields) - first, 1 if self._stacked else self._shape[1]
        arguments = self._sizes | self._panels | fields | {"top": source.top + first, "levels": levels}
        self._launcher.launch_elements(
            "correlate_planes", levels * panels * self._shape[2], gathers=gathers, **arguments
        )

    def _raised(self, field: Array, other: _Run, gathers: Array | None, **arguments: Any) -> None:
        arguments |= self._panels | {"field": field, "other": other.fields, "images": gathers is not None}
        arguments["gathers"] = self._slabs.slope if gathers is None else gathers
        self._passes("planes_up", other.top, len(other.fields), **arguments)

    def received(self, runs: Iterator[_Run], side: int, gathers: Array | None = None) -> Array:
        """What reaches the stations on that `side` from `runs` that go up, times any `gathers`."""
        field, surface = self.zeros(), self.zeros()
        unused = {"background": field, "sensitivity": self._slabs.slope}
        for run in runs:
            self._raised(field, run, gathers, receives=True, side=side, surface=surface, **unused)
        return surface

    def add_change(self, source: Array, receiver: Array, gathers: Array, change: Array) -> None:
        """The transpose of `scattered` and `correlate`, on both sides."""
        ds, dr = self.zeros(), self.zeros()
        for s, r in zip(self.ascent(source, SOURCES), self.ascent(receiver, RECEIVERS), strict=True):
            terms = self._launcher.zeros((len(s.fields) - 1, self._planes, self._shape[2]))
            for field, own, other in ((ds, s, r), (dr, r, s)):
                arrays = {"background": own.fields, "sensitivity": terms, "surface": field}
                self._raised(field, other, gathers, receives=False, side=0, **arrays)
            change[s.top : s.top + len(terms)] += terms.sum(axis=1)

    def runs_of(self, volume: Array) -> Iterator[_Run]:
        """From the bottom up, of a volume (frequency, wavefield, level, n)."""
        for top in reversed(range(0, self._nz - 1, self._steps)):
            levels = volume[*self.index, top : top + self._steps + 1]
            yield _Run(top, self._xp.ascontiguousarray(levels.transpose(2, 0, 1, 3)))


def _even_parts(count: int, most: int) -> list[slice]:
    parts = -(-count // most)
    return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]


class PlaneSweeps:
    """As `ReferenceSweeps`, with an imaging condition that has no lags.

    In a `Pairing`, each receiver wavefield gets a copy of its source.
    """

    def __init__(self, launcher: Launcher, slabs: Slabs, imaging: Condition | None = None) -> None:
        self.launcher, self.slabs, self.nz = launcher, slabs, len(slabs.slowness) + 1
        self.stacked = isinstance(imaging, ImagingCondition) and imaging.stacked
        self._xp, self._pairing = launcher.xp, imaging if isinstance(imaging, Pairing) else None

    def _batches(self, sweep: str, surface: Array) -> Iterator[_Batch]:
        (nw, waves, *_), (_, _, shapes, references, n) = surface.shape, self.slabs.sizes
        sparse, whole = (plane_bytes(sweep, n, shapes * references, self.nz, each) for each in (False, True))
        planes, steps = min(nw * waves, max(1, BATCH // n)), self.nz - 1
        if planes * whole > self.launcher.memory:
            planes, steps = int(np.clip(self.launcher.memory // sparse, 1, planes)), min(steps, _run_length(self.nz))
        parts = _even_parts(nw, max(1, planes // waves)), _even_parts(waves, planes)
        return (_Batch(self, index, steps) for index in product(*parts))

    def _paired(self, source: Array) -> Array:
        return source[:, self._xp.asarray(self._pairing.wave)] if self._pairing else source

    def _images(self, source: Array) -> Array:
        panels = 1 if self.stacked else source.shape[1]
        return self.launcher.zeros((panels, self.nz * self.slabs.parts, source.shape[2]))

    def _to_panels(self, images: Array) -> Array:
        if not self._pairing:
            return images
        members = (np.flatnonzero(self._pairing.panel == panel) for panel in range(self._pairing.panels(0)))
        return self._xp.stack([images[self._xp.asarray(each)].sum(axis=0) for each in members])

    def _from_panels(self, gathers: Array) -> Array:
        return self._xp.ascontiguousarray(gathers[self._xp.asarray(self._pairing.panel)] if self._pairing else gathers)

    def extrapolate(self, surface: Array, first: int = 0) -> Array:
        volume = self._xp.empty((*surface.shape[:2], self.nz - first, surface.shape[2]), np.complex64)
        for batch in self._batches("extrapolate", surface):
            for top, fields in batch.descent(surface, SOURCES):
                if (end := top + len(fields) - first) > 0:
                    volume[*batch.index, max(top - first, 0) : end] = fields[-end:].transpose(1, 2, 0, 3)
        return volume

    def extrapolate_up(self, volume: Array) -> Array:
        surface = self._xp.empty(volume[:, :, 0].shape, np.complex64)
        for batch in self._batches("extrapolate", surface):
            surface[batch.index] = batch.received(batch.runs_of(volume), SOURCES)
        return surface

    def migrate(self, source: Array, receiver: Array) -> Array:
        source, images = self._paired(source), self._images(receiver)
        for batch in self._batches("migrate", source):
            for s, r in zip(batch.descent(source, SOURCES), batch.descent(receiver, RECEIVERS), strict=True):
                batch.correlate(s, r, images)
        return self._to_panels(images)

    def demigrate(self, source: Array, gathers: Array) -> Array:
        source, images = self._paired(source), self._from_panels(gathers)
        receiver = self._xp.empty(source.shape, np.complex64)
        for batch in self._batches("demigrate", source):
            receiver[batch.index] = batch.received(batch.ascent(source, SOURCES), RECEIVERS, images)
        return receiver

    def scatter(self, source: Array, receiver: Array, change: Array) -> Array:
        source, images = self._paired(source), self._images(receiver)
        for batch in self._batches("scatter", source):
            sources = batch.scattered(batch.descent(source, SOURCES), change)
            receivers = batch.scattered(batch.descent(receiver, RECEIVERS), change)
            for (s, ds), (r, dr) in zip(sources, receivers, strict=True):
                batch.correlate(ds, r, images)
                batch.correlate(s, dr, images)
        return self._to_panels(images)

    def backproject(self, source: Array, receiver: Array, gathers: Array) -> Array:
        source, images = self._paired(source), self._from_panels(gathers)
        change = self.launcher.zeros(self.slabs.slowness.shape)
        for batch in self._batches("backproject", source):
            batch.add_change(source, receiver, images, change)
        return change
