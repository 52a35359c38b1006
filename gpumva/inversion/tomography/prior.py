"""What an update of the velocity is expected to look like: a trend, and smooth fields that follow the beds."""

import math
from collections.abc import Sequence

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Array, Axis, Grid
from gpumva.inversion.thomsen import BROADER, coupled, uncoupled
from gpumva.operators import Operator, Space
from gpumva.operators.base import Pair, joined, sparse, split, summed
from gpumva.operators.separable import gaussian_fields, gaussian_smoothing

# Random fields of log slowness: the widths of their Gaussians across and along the beds, in those of `smoothing`,
# and their standard deviation before the data are seen. The first follows depth, as compaction does. The last is
# of thin beds.
LEVELS = ((8.3, 12, 0.06), (4.3, 4, 0.06), (2.2, 1.4, 0.05), (1, 0.75, 0.04), (0.5, 2.5, 0.06))
_TREND = 0.2  # the same for a constant, and for a gradient over the depths that are sensed
_POOL = (3, 3.5)  # the finest widths, over which the size of a level is measured
_BORROWED = 0.5  # how much a place takes from the measurement of the whole line
_LEAST_GAIN = 0.1


def along_horizons(backend: Backend, grid: Grid, horizon_depth: Array) -> tuple[Axis, Operator]:
    """An axis of horizons, and the interpolation from a field on (horizon, x) to `grid`."""
    xp, step = backend.xp, grid.z.step
    relief = float(abs(horizon_depth - backend.asarray(grid.along_z(grid.z.values))).max())
    margin = 8 * math.ceil(relief / step / 8 + 0.5)  # in round numbers, so that rounding does not move the Gaussians
    horizons = Axis(grid.z.count + 2 * margin, step, -margin * step)
    index = horizon_depth / step + margin
    rows = index.astype(np.int32).reshape(len(index), -1)
    cell = (rows * grid.columns + xp.arange(grid.columns, dtype=np.int32)).ravel()
    share = (index % 1).ravel()
    values, cells = (xp.stack(pair, axis=1).ravel() for pair in ((1 - share, share), (cell, cell + grid.columns)))
    starts = 2 * xp.arange(len(share) + 1, dtype=np.int32)
    matrix = backend.sparse.csr_matrix((values, cells, starts), (len(share), horizons.count * grid.columns))
    return horizons, sparse(backend, matrix, (horizons.count, *grid.shape[1:]), grid.shape)


def trend_depth(z: np.ndarray, sensed: float) -> np.ndarray:
    """The depth in which a trend is linear. Below the `sensed` depth it levels off, as compaction does."""
    below = (z - sensed).clip(0)
    return z - below + below / (1 + 2 * below / sensed)


def _trend(backend: Backend, grid: Grid, sensed: float) -> Operator:
    """From the weights of a constant and of a gradient."""
    xp, depth = backend.xp, trend_depth(grid.z.values, sensed)
    lines = backend.asarray(_TREND * np.stack([np.ones(len(depth)), depth / sensed - 0.5]))

    def forward(weights: Array) -> Array:
        return xp.broadcast_to(grid.along_z((weights * lines).sum(axis=0)), grid.shape)

    def adjoint(field: Array) -> Array:
        return (lines * field.reshape(len(field), -1).sum(axis=1)).sum(axis=1, keepdims=True)

    return Pair(backend, (Space((2, 1)), Space(grid.shape)), forward, adjoint, "trend")


class Prior:
    """Updates of log slowness on `grid`, as sums of a trend and the `LEVELS`.

    `finest` is the width of the finest detail, across and along the beds. `horizon_depth` is the mean depth of the
    horizon through each point, and `sensed` the depth that the data reach. With two waves, the first field changes
    both slownesses alike, and the second their ratio. With one, `thomsen` may give the standard deviation and the
    widths of epsilon and of delta, which then have rows too.
    """

    def __init__(
        self,
        backend: Backend,
        grid: Grid,
        finest: Sequence[float],
        horizon_depth: Array,
        sensed: float,
        thomsen: Sequence[tuple[float, Sequence[float]]] = (),
    ) -> None:
        self.backend, self.grid = backend, grid
        horizons, warp = along_horizons(backend, grid, horizon_depth)

        def random_field(size: float, across: float, along: float, follows_beds: bool = True) -> Operator:
            axes = horizons if follows_beds else grid.z, *grid.lateral
            field = gaussian_fields(backend, axes, grid.per_axis(across, along), size)
            return warp @ field if follows_beds else field

        self._fields = [
            random_field(size, across * finest[0], along * finest[1], index > 0)
            for index, (across, along, size) in enumerate(LEVELS)
        ]
        self._thomsen = [
            summed([random_field(size * 0.5**0.5, n * across, n * along) for n in (1, BROADER)])
            for size, (across, along) in thomsen
        ]
        self._trend = _trend(backend, grid, sensed)
        self._pool = gaussian_smoothing(backend, grid.axes, grid.per_axis(*np.multiply(_POOL, finest)))

    def _parts(self, weights: Array, waves: int) -> list[list[Array]]:
        spaces = [each.domain for each in (*self._fields, self._trend)]
        parts = split(weights, waves * spaces)
        return [parts[wave * len(spaces) : (wave + 1) * len(spaces)] for wave in range(waves)]

    def root(self, gains: Array) -> Operator:
        """From independent unit weights to an update (row, z, x), with `gains` (wave, level, z, x) on the levels."""
        xp, waves = self.backend.xp, len(gains)
        size = waves * sum(math.prod(each.domain.shape) for each in (*self._fields, self._trend))
        spaces = [each.domain for each in self._thomsen]

        def forward(weights: Array) -> Array:
            fields, total = [], 0
            for own, (*levels, trend) in zip(gains, self._parts(weights, waves), strict=True):
                total = total + self._trend.forward(trend)
                total += sum(gain * f.forward(level) for gain, f, level in zip(own, self._fields, levels, strict=True))
                fields.append(total)
            own = [each.forward(part) for each, part in zip(self._thomsen, split(weights[size:], spaces), strict=True)]
            return xp.stack(coupled(total, own) if own else fields)

        def adjoint(update: Array) -> Array:
            parts = []
            for wave, own in enumerate(gains):
                total = update[wave:waves].sum(axis=0)
                parts += [field.adjoint(gain * total) for gain, field in zip(own, self._fields, strict=True)]
                parts.append(self._trend.adjoint(total))
            parts += [each.adjoint(row) for each, row in zip(self._thomsen, uncoupled(update)[1:], strict=False)]
            return joined(self.backend, parts)

        domain = Space((size + sum(space.shape[0] for space in spaces),))
        return Pair(self.backend, (domain, Space((waves + len(spaces), *self.grid.shape))), forward, adjoint, "prior")

    def _power(self, weights: Array, waves: int) -> Array:
        """(wave, level, z, x), relative to that of the prior."""
        levels = (zip(self._fields, parts, LEVELS, strict=False) for parts in self._parts(weights, waves))
        stack = self.backend.xp.stack
        return stack([stack([(f.forward(part) / level[2]) ** 2 for f, part, level in wave]) for wave in levels])

    def measured_gains(self, gains: Array, found: Array, expected: Array, most: float) -> Array:
        """Those at which the weights `found` from the picks are as large as the `expected` ones (MacKay, 1992).

        The latter come from the same fit, with these `gains`, to picks that were drawn from the prior. No gain exceeds
        `most`.
        """
        xp, new = self.backend.xp, []
        seen, sensed = gains**2 * self._power(found, len(gains)), self._power(expected, len(gains))
        for power, share in zip(seen.reshape(-1, *self.grid.shape), sensed.reshape(-1, *self.grid.shape), strict=True):
            overall, borrowed = (power.mean() + 0.003) / (share.mean() + 0.003), _BORROWED * share.mean() + 0.003
            new.append((self._pool.forward(power) + borrowed * overall) / (self._pool.forward(share) + borrowed))
        return (xp.stack(new).reshape(gains.shape) ** 0.5).clip(_LEAST_GAIN, most)
