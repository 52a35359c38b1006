"""Anti-aliased Kirchhoff prestack time migration."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.fft import next_fast_len

from gpumva.backends import Backend
from gpumva.backends.base import Diffractions
from gpumva.core import Array, Grid, Ground, Survey, ramp, typical_spacing
from gpumva.errors import InputError
from gpumva.operators.base import Operator, Space
from gpumva.runtime import storage

_PER_PERIOD = 6  # samples of the table at the top of the band; the filter undoes the droop of linear interpolation
_MOST_LEVELS = 5
_HOST_BATCH, _DEVICE_BATCH = 2**21, 2**27  # samples of the table at a time


class TimeMigration(Operator):
    """From traces (trace, time) to time-migrated gathers (offset bin, time, x). The adjoint is Kirchhoff modelling.

    Args:
        backend: Where it computes.
        survey: It gives the geometry and the time axis.
        grid: Two-way vertical time tau in seconds, as its `z`, and positions in metres.
        velocity: The RMS velocity in m/s: a number, or an array on `grid`.
        highest: The frequency in hertz up to which a flat reflector keeps its wavelet and amplitude.
        panel: Each trace's offset bin, or a negative number to leave it out. By default all are in bin 0.
        max_dip: The steepest dip that is imaged, in degrees.
        antialias: Where the curve is steep, leave out the frequencies that the bin's midpoints would alias.
        ground: Where the stations lie. tau then counts from its floating datum, and each leg from its station.
        eta: The effective anellipticity of a VTI medium, in the form of `velocity`, which is then the NMO velocity.

    It sums along the double square root, which gives the gathers of Schleicher and others, eq. 19:

        t = sqrt(tau^2 / 4 + (x - xs)^2 / v^2) + sqrt(tau^2 / 4 + (x - xr)^2 / v^2)

    For a 3D survey, the positions are vectors, and the gathers are (offset bin, time, y, x).
    """

    def __init__(
        self,
        backend: Backend,
        survey: Survey,
        grid: Grid,
        velocity: np.ndarray | float,
        highest: float,
        panel: np.ndarray | None = None,
        max_dip: float = 60.0,
        antialias: bool = True,
        ground: Ground | None = None,
        eta: np.ndarray | float | None = None,
    ) -> None:
        stations, dimensions = survey.stations, len(grid.lateral)
        if stations.shape[1] != dimensions:
            raise InputError("time migration needs a 3D grid for a 3D survey, and a 2D one for a line")
        panel = np.zeros(len(survey.samples), int) if panel is None else np.asarray(panel)
        if panel.shape != survey.source_x.shape or panel.dtype.kind not in "iu" or panel.max() < 0:
            raise InputError("panel must hold one whole number for each trace, and not all negative")
        if np.shape(velocity) not in ((), grid.shape) or not (np.isfinite(velocity).all() and np.min(velocity) > 0):
            raise InputError(f"the migration velocity must be positive, and one number or of shape {grid.shape}")
        if not (0 < max_dip <= 90 and highest > 0 and grid.z.first >= 0):
            raise InputError("time migration needs a max_dip of up to 90, a positive frequency, and no negative times")
        if eta is not None and not (np.shape(eta) in ((), grid.shape) and -0.1 <= np.min(eta) <= np.max(eta) <= 1):
            raise InputError(f"eta must lie between -0.1 and 1, and be one number or of shape {grid.shape}")
        panels, time = int(panel.max()) + 1, survey.time
        super().__init__(backend, Space(survey.samples.shape), Space((panels, *grid.shape)))
        slowness, etas = (
            np.broadcast_to(each, grid.shape).reshape(grid.z.count, -1)
            for each in (1 / np.asarray(velocity), 0.0 if eta is None else eta)
        )
        run = storage.own_run(survey.samples)
        self._traces = np.argsort(panel[run], kind="stable")[np.count_nonzero(panel[run] < 0) :]
        order = run.start + self._traces
        self._order, self._starts = backend.asarray(order), np.searchsorted(panel[order], np.arange(panels + 1))
        spacing, share = (_midpoint_areas if grid.is_3d else _midpoint_cells)(survey, panel, grid.x.step)
        self._share = backend.asarray(share[panel[order], None])
        self._gain = backend.asarray((2 * np.pi * time.values.clip(1 / highest)) ** (-dimensions / 2))

        # Level l keeps what lies under highest / (1 + l fall).
        worst = 4 * highest * spacing.max() * slowness.max() * math.sin(math.radians(max_dip)) * antialias
        self._levels = int(np.clip(math.ceil(2 * (worst - 1)) + 1, 2, _MOST_LEVELS))
        fall = max((worst - 1) / (self._levels - 1), 0.5)
        self._length = next_fast_len(time.count + math.ceil(4 / highest / time.step), real=True)
        self._n = next_fast_len(max(8, math.ceil(_PER_PERIOD * highest * self._length * time.step)), real=True)
        dt, lead = self._length * time.step / self._n, (self._length - time.count) * time.step / 2
        f = np.arange(min(self._length, self._n) // 2) / (self._length * time.step)
        tops = highest / (1 + fall * np.arange(self._levels)[:, None])
        bands = ramp(f, 1.3 * tops, np.where(tops < highest, 0.7, 1) * tops)
        # The half derivative that each axis of the sum undoes; and a delay, to make room before the first sample.
        shaping = np.sqrt(-2j * np.pi * f) ** dimensions * np.exp(-2j * np.pi * f * lead) / np.sinc(f * dt) ** 2
        self._filters = backend.asarray((bands * shaping * self._n / self._length)[:, f < 1.3 * highest])

        rows = -(-grid.z.count // 16) * 16
        padded = np.pad(slowness.T / dt, ((0, 0), (0, rows - grid.z.count)), mode="edge")
        self._weights = backend.asarray((2 * slowness) ** dimensions / 2)
        etas = np.pad(etas.T, ((0, 0), (0, rows - grid.z.count)))
        times, datum_time = np.zeros((2, len(order))), np.zeros(grid.columns)
        if ground:
            times = ground.at_stations(survey)[:, order] / (ground.velocity * dt)
            datum_time = ground.floating_datum(*grid.places).ravel() / (ground.velocity * dt)
        first, steps = np.transpose([(axis.first, axis.step) for axis in grid.lateral])
        self._stations = backend.asarray(stations[:, :, order].transpose(0, 2, 1) - first.astype(float))
        self._station_times = backend.asarray(times)
        columns = np.indices(grid.shape[1:], backend.real).reshape(dimensions, -1).T
        self._alias = backend.asarray(2 * highest * spacing * dt / fall * antialias)
        self._image = {
            "datum_time": backend.asarray(datum_time),
            "half_time": backend.asarray((grid.z.first + grid.z.step * np.arange(rows)) / (2 * dt)),
            "slowness": backend.asarray(padded),
            "least_slowness": backend.asarray((padded / np.sqrt(1 + 2 * etas.clip(0))).min(axis=1)),
            "eta": None if eta is None else backend.asarray(etas),
            "places": backend.asarray(columns * steps.astype(backend.real)),
            "start": (time.first - lead) / dt,
            "steepest": math.tan(math.radians(max_dip)),
            "free": 1 / fall,
        }

    def _batches(self, rank: int = 0, ranks: int = 1) -> Iterator[tuple[slice, Diffractions]]:
        """Of this rank's traces. Which those are must not depend on its memory, since that differs among the ranks."""
        most = min(_HOST_BATCH if self.backend.xp is np else _DEVICE_BATCH, self.backend.wavefield_memory / 16)
        size = max(1, int(most) // (self._levels * self._n))
        start, end = (len(self._order) * each // ranks for each in (rank, rank + 1))
        for first in range(start, end, size):
            part = slice(first, min(first + size, end))
            starts = self.backend.asarray((self._starts - first).clip(0, part.stop - first))
            (source, receiver), (down, up) = self._stations[:, part], self._station_times[:, part]
            yield part, Diffractions(starts, source, receiver, down, up, alias=self._alias, **self._image)

    def _forward(self, x: Array) -> Array:
        return self._summed(lambda part: x[self._order[part]], self._batches())

    def streamed(self, samples: np.ndarray) -> Array:
        """`forward` of host `samples`, which reach the device a batch at a time. The ranks share the traces."""
        backend, ranks, own = self.backend, self.backend.communicator, storage.own_values(samples)
        batches = self._batches() if storage.holders(samples) else self._batches(ranks.rank, ranks.size)
        image = self._summed(lambda part: backend.asarray(storage.rows(own, self._traces[part])), batches)
        return backend.total(image)

    def _summed(self, traces: Callable[[slice], Array], batches: Iterator[tuple[slice, Diffractions]]) -> Array:
        backend, kept = self.backend, self._filters.shape[1]
        image = backend.xp.zeros((self.range.shape[0], *self._image["slowness"].shape), backend.real)
        for part, curves in batches:
            spectra = backend.fft.rfft(traces(part) * self._gain, self._length)[:, :kept] * self._share[part]
            table = backend.asarray(backend.fft.irfft(spectra[:, None] * self._filters, self._n))
            table[:, :, 0] = table[:, :, -2:] = 0
            backend.kernels.kirchhoff_sum(curves, table, image)
        image = backend.asarray(image.transpose(0, 2, 1)[:, : len(self._weights)] * self._weights)
        return image.reshape(self.range.shape)

    def _adjoint(self, y: Array) -> Array:
        backend, kept = self.backend, self._filters.shape[1]
        image = backend.xp.zeros((len(y), *self._image["slowness"].shape), backend.real)
        image[:, :, : y.shape[1]] = (y.reshape(len(y), *self._weights.shape) * self._weights).transpose(0, 2, 1)
        traces = backend.xp.zeros(self.domain.shape, backend.real)
        for part, curves in self._batches():
            table = backend.kernels.kirchhoff_spread(curves, image, self._levels, self._n)
            table[:, :, 0] = table[:, :, -2:] = 0
            spectra = (backend.fft.rfft(table)[:, :, :kept] * self._filters.conj()).sum(axis=1) * self._share[part]
            back = backend.fft.irfft(spectra, self._length)[:, : traces.shape[1]]
            traces[self._order[part]] = back * self._gain * (self._length / self._n)
        return traces


def _midpoint_cells(survey: Survey, panel: np.ndarray, default: float) -> tuple[np.ndarray, np.ndarray]:
    """The spacing of the midpoints in each panel, and the metres of line that each of its traces stands for."""
    midpoint, cells = (survey.source_x + survey.receiver_x) / 2, []
    widest = 4 * (typical_spacing(survey.shot_x) or np.inf)
    for index in range(panel.max() + 1):
        places = np.sort(midpoint[panel == index])
        gaps = np.diff(places)
        # Weighted by length, so that clusters of midpoints do not hide the gaps between them.
        gaps = gaps.clip(0, widest)
        if gaps.sum() < 0.01:
            cells.append((default, default / max(1, len(places))))
        else:
            cells.append(((gaps**2).sum() / gaps.sum(), gaps.mean()))
    spacing, share = np.array(cells).T
    return spacing, share


def _midpoint_areas(survey: Survey, panel: np.ndarray, default: float) -> tuple[np.ndarray, np.ndarray]:
    """The spacing of the midpoints in each panel, and each trace's equal part of the rectangle round them."""
    midpoints, share = survey.midpoints, np.full(panel.max() + 1, default**2)
    for index in np.unique(panel[panel >= 0]):
        places = midpoints[:, panel == index]
        share[index] = np.ptp(places, axis=1).clip(default).prod() / places.shape[1]
    return np.sqrt(share), share
