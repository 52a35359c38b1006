"""First-break tomography: a smooth near surface, and the delay of the weathering under each station.

time = integral of slowness along the quickest ray + the source's delay + the receiver's + an intercept
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gpumva.core import Axis, Grid, Survey
from gpumva.processing.land.surface_consistent import Stations, least_squares, robust_weights

_ALONG = (np.arange(16) + 0.5) / 16  # the points of a ray, from source to receiver
_BOWS = 1 - np.abs(2 * _ALONG - 1) ** np.array([[2], [6]])  # a diving wave, and a head wave
_SAGS = np.array([0.012, 0.025, 0.045, 0.07, 0.1, 0.14, 0.19])  # of the offset
_SHAPES = np.r_[0 * _BOWS[:1], (_SAGS[:, None, None] * _BOWS).reshape(-1, len(_ALONG))]
_CELL = (0.5, 2.0)  # wavelengths, in z and x
_MOST_CELLS = (14, 200)
_MOST_RAYS = 8  # for each unknown
_STEPS = (4, 2)  # from a gradient, and from an earlier fit
_COVERED = 0.02  # of the densest rays
_BLOCK = 2000  # rays at a time
# What is expected before the picks are seen: the change of log slowness from cell to cell, and the delays in periods.
_BEND, _ACROSS, _DELAY = 0.04, 0.03, 0.25
_SHARED = 0.03  # periods: errors that neighbouring picks have in common, so that more picks tell no more


@dataclass(frozen=True, eq=False)
class Refraction:
    grid: Grid  # its depths are elevations with the sign changed
    velocity: np.ndarray  # (z, x)
    coverage: np.ndarray  # (z, x) the number of rays, roughly
    delays: np.ndarray  # s, of each of the `Stations`
    intercept: float  # s
    times: np.ndarray  # of each trace, with neither the delays nor the intercept
    scatter: float  # s, of the picks about the fit

    @property
    def is_covered(self) -> np.ndarray:
        return self.coverage > _COVERED * self.coverage.max()

    def arrivals(self, stations: Stations) -> np.ndarray:
        """The times with their delays and the intercept."""
        return self.times + self.intercept + stations.matrix @ self.delays


class _Rays:
    """Between the stations of each trace. Each is the quickest of a few bows."""

    def __init__(self, survey: Survey, wavelength: float) -> None:
        z = np.zeros((2, len(survey.samples))) if survey.elevations is None else -survey.elevations
        self._starts, self._spans = np.array([z[0], survey.source_x]), np.array([z[1] - z[0], survey.offset])
        ranges = (np.min(z), np.max(z) + 0.12 * np.abs(survey.offset).max() + wavelength), survey.extent
        steps = (max(c * wavelength, np.ptp(r) / most) for c, r, most in zip(_CELL, ranges, _MOST_CELLS, strict=True))
        self.grid = Grid(*(Axis.covering(*ends, step) for ends, step in zip(ranges, steps, strict=True)))

    def times(self, traces: np.ndarray, slowness: np.ndarray) -> np.ndarray:
        """(shape, trace)."""
        (top, left), (fall, offset), z, x = self._starts[:, traces], self._spans[:, traces], self.grid.z, self.grid.x
        # All in cells and in single precision, with the points of a ray down the first axis.
        column = x.index(left + offset * _ALONG[:, None]).clip(0, x.count - 1.0001)
        line, reach = z.index(top + fall * _ALONG[:, None]), np.abs(offset) / z.step
        right, line, reach, drop = (each.astype(np.float32) for each in (column % 1, line, reach, fall / z.step))
        column, values = column.astype(np.int32), slowness.astype(np.float32)
        across, times = np.diff(values, append=values[-1:]), []
        for shape in _SHAPES.astype(np.float32):
            row = (line + shape[:, None] * reach).clip(0, z.count - 1.0001)
            cell = (above := row.astype(np.int32)) * x.count + column
            upper, lower = (values.take(at) + right * across.take(at) for at in (cell, cell + x.count))
            descent = drop / len(_ALONG) + np.gradient(shape)[:, None] * reach
            length = np.sqrt(descent**2 + (reach / len(_ALONG)) ** 2)
            times.append(((upper + (row - above.astype(np.float32)) * (lower - upper)) * length).sum(axis=0))
        return z.step * np.array(times, float)

    def matrix(self, traces: np.ndarray, slowness: np.ndarray) -> sparse.csr_array:
        """From slowness to the times of the rays that are quickest in this one."""
        shapes = _SHAPES[self.times(traces, slowness).argmin(axis=0)]
        (top, left), (fall, offset) = self._starts[:, traces, None], self._spans[:, traces, None]
        z, x = top + fall * _ALONG + np.abs(offset) * shapes, left + offset * _ALONG
        length = np.sqrt(np.gradient(z, axis=-1) ** 2 + (offset / len(_ALONG)) ** 2)  # that each point stands for
        axes = zip(self.grid.axes, (z, x), strict=True)
        at = np.array([axis.index(values).clip(0, axis.count - 1.0001) for axis, values in axes])
        (row, column), (down, right), nx = at.astype(int), at % 1, self.grid.x.count
        weights = np.stack([a * b * length for a in (1 - down, down) for b in (1 - right, right)])
        cells = np.stack([row * nx + column + step for step in (0, 1, nx, nx + 1)])
        rows = np.broadcast_to(np.arange(len(traces))[:, None], weights.shape)
        return sparse.csr_array((weights.ravel(), (rows.ravel(), cells.ravel())), (len(traces), len(slowness)))


def _roughness(grid: Grid) -> sparse.csr_array:
    """The inverse covariance of log slowness."""
    down, across = (sparse.eye_array(count, format="csr") for count in grid.shape)
    slope, step = down[1:] - down[:-1], across[1:] - across[:-1]
    parts = [sparse.kron(slope[1:] - slope[:-1], across) / _BEND, sparse.kron(down, step) / _ACROSS]
    parts += [sparse.kron(slope, step) * (2 / _ACROSS), sparse.kron(slope, across) / (10 * _BEND)]
    return sum(part.T @ part for part in parts)


def invert_first_breaks(
    survey: Survey,
    stations: Stations,
    picks: np.ndarray,
    weights: np.ndarray,
    period: float,
    velocity: float,
    earlier: Refraction | None,
) -> Refraction:
    """By Gauss-Newton from about this `velocity`. The `picks` are in seconds; those with no weight are left out."""
    rays = _Rays(survey, period * velocity)
    grid, most = rays.grid, _MOST_RAYS * (len(stations.x) + rays.grid.x.count)
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(weights))[:most]
    model = np.repeat(-np.log(velocity * np.linspace(0.95, 1.15, grid.z.count)), grid.x.count)
    model = -np.log(earlier.velocity).ravel() if earlier else model
    terms = sparse.hstack([stations.matrix, np.ones((len(picks), 1))], format="csr")
    sizes = sparse.diags_array(np.r_[np.ones(len(stations.x)), 0.01] / (_DELAY * period) ** 2)
    roughness, robust, scatter = _roughness(grid), weights[chosen], period / 2
    prior = sparse.block_diag([roughness + 1e-6 * sparse.eye_array(len(model)), sizes], format="csr")
    for _ in range(_STEPS[bool(earlier)]):
        slowness = np.exp(model)
        paths = rays.matrix(chosen, slowness)
        design = sparse.hstack([paths * slowness, terms[chosen]], format="csr")
        level = model - model.mean()  # which the roughness does not feel
        wanted = picks[chosen] - paths @ (slowness * (1 - level))
        errors = scatter**2 + (_SHARED * period) ** 2 * len(chosen) / len(stations.x)
        found = least_squares(design, wanted, robust / errors, prior)
        robust, scatter = robust_weights(wanted - design @ found, weights[chosen], 0.01 * period)
        model += (found[: len(model)] - level).clip(-0.3, 0.3)
    blocks = np.array_split(np.arange(len(picks)), 1 + len(picks) // _BLOCK)
    times = np.concatenate([rays.times(block, np.exp(model)).min(axis=0) for block in blocks])
    delays, _, scatter = stations.fit(picks - times - found[-1], weights, _DELAY * period)
    mean = float((stations.matrix @ delays).mean())
    coverage = (paths.T @ robust).reshape(grid.shape) / grid.x.step * (np.count_nonzero(weights) / len(chosen))
    return Refraction(
        grid, np.exp(-model).reshape(grid.shape), coverage, delays - mean / 2, float(found[-1]) + mean, times, scatter
    )
