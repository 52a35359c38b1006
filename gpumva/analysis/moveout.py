"""The gathers of one model: their dips, their rays and their picks."""

from functools import cached_property

import numpy as np

from gpumva import operators as op
from gpumva.analysis.rmo import Rmo, RmoPicker, at_rows, resampled
from gpumva.analysis.structure import local_dip
from gpumva.backends import Backend
from gpumva.backends.graphs import replayed
from gpumva.core import Array, Grid
from gpumva.gathers.base import Gathers
from gpumva.gathers.illumination import no_moveout
from gpumva.gathers.wavefields import Migrated
from gpumva.operators.separable import resampling


@replayed
def _rows_at_times(backend: Backend, grids: tuple[Grid, Grid], then: Array, now: Array) -> Array:
    """On the second of the `grids`, from vertical times on the first."""
    xp, (coarse, grid) = backend.xp, grids
    then, now = then.reshape(len(then), -1), now.reshape(len(now), -1)
    apart = (then[-1] - then[0]).max() * 2 * xp.arange(coarse.columns)  # the columns go end to end
    wanted, known = ((each + apart).T.ravel() for each in (xp.minimum(now, then[-1]), then))
    rows = xp.interp(wanted, known, xp.arange(known.size, dtype=np.float64) % len(then)).reshape(-1, len(then)).T
    own, others = (each.along_z(xp.arange(each.z.count, dtype=backend.real)) for each in grids)
    moved = (rows.reshape(coarse.shape) - own) * (coarse.z.step / grid.z.step)
    return others + resampling(backend, coarse, grid).forward(moved)


class Moveout:
    """Of `gathers` as they were `migrated` in the `media`. The `dip` is measured on the near panels."""

    def __init__(self, gathers: Gathers, media: list[op.RayMedium], migrated: Migrated) -> None:
        self.gathers, self._backend = gathers, gathers.backend
        self.panels, self._whole = migrated.gathers, migrated.image
        if migrated.near is None:
            self.dip = local_dip(gathers.windows, self.panels[: max(1, gathers.count // 3)].sum(axis=0))
        else:
            fine, centres = gathers.stack_windows, gathers.windows.centres
            self.dip = resampling(self._backend, fine.centres, centres).of_each(local_dip(fine, migrated.near))
        self.rays, illumination = gathers.rays(media, self.dip)
        self.illumination = self._backend.asarray(illumination)
        self.cycles = self._backend.asarray(self.rays.delay / gathers.plan.preprocessing.period)  # in a metre of depth
        slabs = sum(medium.table[..., 0] for medium in self.rays.media)
        self._vertical_time = self._backend.xp.cumsum(slabs, axis=0) - slabs

    def check_illuminated(self) -> None:
        """Refuses the survey if no window is seen at more than one offset or angle."""
        by_offset = self.illumination.reshape(-1, self.gathers.azimuths, *self.illumination.shape[1:]).max(axis=1)
        if not float(by_offset.sum(axis=0).max()) >= 1.5:
            raise no_moveout(self.gathers.plan)

    @cached_property
    def picker(self) -> RmoPicker:
        return RmoPicker(self.gathers.windows, self.illumination, self.panels, self.gathers.own_fold)

    @cached_property
    def rmo(self) -> Rmo:
        return self.picker.pick()

    def image(self) -> Array:
        """To remodel from: the whole stack if the migration gave it, and otherwise that of the nearer panels."""
        if self._whole is not None:
            return self._whole
        return self.picker.stack(self.panels[: len(self.panels) // 2])

    def _rows_in(self, earlier: "Moveout", grid: Grid) -> Array:
        """For each point of `grid`, the fractional row that had the same vertical time in the `earlier` model."""
        grids = self.rays.media[0].grid, grid
        return _rows_at_times(self._backend, grids, earlier._vertical_time, self._vertical_time)

    def carried(self, earlier: "Moveout", *values: Array) -> tuple[Array, ...]:
        """`values` (..., window z, window x) that belong to the events of `earlier`, where those events now lie."""
        if earlier is self:
            return values
        rows = self._rows_in(earlier, self.gathers.windows.centres)
        return tuple(at_rows(self._backend, each, rows, rows.ndim) for each in values)

    def shift_of(self, earlier: "Moveout", gathers: Array) -> Array:
        """The picks that other `gathers`, made in the model of `earlier`, give in these windows."""
        windows = self.gathers.windows
        if earlier is not self:
            gathers = resampled(self._backend, gathers, self._rows_in(earlier, windows.strip.cells))
        return RmoPicker(windows, self.illumination, gathers, self.gathers.own_fold).pick().shift
