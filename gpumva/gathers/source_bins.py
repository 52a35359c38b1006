"""The bins of 3D gathers: each point of a shot's image goes by its distance and direction from the source."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gpumva.core import Grid, ramp
from gpumva.gathers.offset_bins import offset_bins
from gpumva.gathers.plan import MigrationPlan

# Binning the image takes two wavefields for each shot. Offset vector tiles would take one more for each tile.
_SECTORS = 6  # of azimuth. Moveout varies as twice the azimuth, and six is the least number that samples that
_ALIGNED = 0.85  # the mean cosine of twice the azimuth, above which the far offsets all lie one way


def _ends(offsets: np.ndarray) -> np.ndarray:
    """With that at which the last has faded out."""
    return np.r_[offsets, 2 * offsets[-1] - offsets[-2]]


@dataclass(frozen=True, eq=False)
class SourceBins:
    """The panels run through the `azimuths` at each of the `offsets`.

    An offset is twice the distance from the source, which is the trace's own offset where the reflector is level. A
    `narrow` survey has a spread too thin to focus across its length, and needs its neighbours for that. There the
    distance is taken along the spread, ahead of the source or behind it, and the shots to either side add up.
    """

    offsets: np.ndarray  # m
    azimuths: np.ndarray  # radians anticlockwise from x, away from the source
    narrow: bool
    reach: float  # m beyond the midpoints of a shot, within which its image is needed

    @property
    def count(self) -> int:
        return len(self.offsets) * len(self.azimuths)

    @property
    def near(self) -> int:
        """How many of the offsets make up the near stack."""
        return max(1, len(self.offsets) // 3)

    def box(self, positions: Grid, aperture: Grid, shots: np.ndarray) -> tuple[slice, ...]:
        """The runs of y and x of the `positions` on an `aperture` at which these `shots` are in any bin."""
        turn, runs = np.abs([np.sin(self.azimuths[0]), np.cos(self.azimuths[0])]), []
        along = _ends(self.offsets)[-1] / 2
        reaches = along * turn + self.reach * turn[::-1] if self.narrow else (along, along)
        for axis, own, places, reach in zip(positions.lateral, aperture.lateral, shots.T[::-1], reaches, strict=True):
            inside = np.flatnonzero(np.abs(axis.values - (own.first + own.last) / 2) < own.count * own.step / 2)
            ends = axis.nearest(np.array([places.min() - reach, places.max() + reach])).clip(inside[0], inside[-1])
            runs.append(slice(int(ends[0]), int(ends[1]) + 1))
        return tuple(runs)

    def _placed(self, grid: Grid, shots: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each shot and column: the fractional number of its offset, its azimuth's, its weight, and its step."""
        y, x = (axis.values for axis in grid.lateral)
        away = ((x + 1j * y[:, None]).ravel() - (shots @ [1, 1j])[:, None]).ravel()
        turned, sectors, weight = away * np.exp(-1j * self.azimuths[0]), len(self.azimuths), np.ones(len(away))
        if self.narrow:
            turned, weight = turned.real, ramp(np.abs(turned.imag), self.reach, 0.7 * self.reach)
            away = turned * np.exp(1j * self.azimuths[0])
        sector = np.rint(np.angle(turned) * sectors / (2 * np.pi)).astype(int) % sectors
        ends = _ends(self.offsets)
        return np.interp(2 * np.abs(turned), ends, np.arange(len(ends))), sector, weight, away

    def shares(self, grid: Grid, shots: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """The matrix from (shot, column) to (panel, column), for `shots` with rows of x and y.

        With it come the steps x + iy from each shot to each column. A shot passes gradually from one offset to the
        next, so that a stack of some of them has no edges.
        """
        number, sector, weight, away = self._placed(grid, shots)
        inner, outward = np.divmod(number, 1)
        ring, shares = inner.astype(int) + np.arange(2)[:, None], weight * np.stack([1 - outward, outward])
        side, point = np.nonzero((ring < len(self.offsets)) & (shares > 0))
        rows = (ring[side, point] * len(self.azimuths) + sector[point]) * grid.columns + point % grid.columns
        shape = self.count * grid.columns, len(away)
        return sparse.csr_array((shares[side, point].astype(np.float32), (rows, point)), shape), away

    def stacking(self, grid: Grid, shots: np.ndarray, counts: tuple[int, ...]) -> np.ndarray:
        """(count, shot, y, x): the sum of the `shares` in the panels of so many of the first offsets."""
        number, _, weight, _ = self._placed(grid, shots)
        return np.stack([(weight * (count - number).clip(0, 1)).reshape(-1, *grid.shape[1:]) for count in counts])


def source_bins(plan: MigrationPlan) -> SourceBins:
    vectors = plan.acquisition.offset_vectors
    far = vectors[np.abs(vectors) >= np.median(np.abs(vectors))]
    alignment = np.mean(np.exp(2j * np.angle(far)))
    narrow = bool(abs(alignment) > _ALIGNED)
    sectors, first = (2, np.angle(alignment) / 2) if narrow else (_SECTORS, 0.0)
    azimuths = first + 2 * np.pi * np.arange(sectors) / sectors
    offsets, aperture = offset_bins(plan).offsets, plan.settings.aperture or plan.grid().z.last
    return SourceBins(offsets, azimuths, narrow, aperture if narrow else min(aperture, _ends(offsets)[-1] / 2))
