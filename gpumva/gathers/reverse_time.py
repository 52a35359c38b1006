"""Reverse-time migration of a survey, to an image and gathers."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Array, Axis, Grid, ramp
from gpumva.core.resampling import resample_columns, resample_image
from gpumva.gathers.angle_domain import to_angles
from gpumva.gathers.backscatter import PlainCorrelation, WithoutBackscatter, pulse
from gpumva.gathers.one_way import offset_taper
from gpumva.gathers.reverse_time_plan import Lags, ReverseTimePlan, columns_under
from gpumva.gathers.source_bins import source_bins
from gpumva.operators.twoway.acoustic import Acoustic
from gpumva.operators.twoway.cells import property_on
from gpumva.operators.twoway.shots import Batch, Shots
from gpumva.operators.twoway.stations import ShotLayout
from gpumva.processing.common.preprocessing import Preprocessed
from gpumva.runtime import trace_exchange
from gpumva.runtime.phases import counted, phase
from gpumva.runtime.ranks import Communicator, run_of

_NEAR_FIELD = 1, 5  # cells under the ground, between which the image fades in. Each source leaves a spot above that


class _Window:
    """Neighbouring shots on the `grid` of their aperture: the numbers of their `traces`, and the `samples` of those."""

    def __init__(self, owner: "ReverseTimeMigration", grid: Grid, traces: np.ndarray, samples: np.ndarray) -> None:
        self._owner, self.grid, self._samples = owner, grid, samples
        self._backend = backend = replace(owner.backend, communicator=Communicator())  # all its shots are this rank's
        model, time, band = owner.layout.model_around(grid), owner.survey.time, owner.layout.plan.preprocessing.band
        times, self._pulse = pulse(band[1])
        self._propagator = Acoustic(backend, model, time, band, wavelet_time=times, grid=grid, memory=owner.memory)
        self._stations = ShotLayout.on(grid, *owner.places[:, traces])
        self.shots = self._stations.sources[:, :0:-1]  # rows of x and any y
        # In units that keep the image near 1.
        self._velocity = (1 / (self._propagator.slowness * owner.layout.velocities[1])).astype(np.float32)
        self._density = property_on(model.fields["density"] / 2000, model.grid, grid).astype(np.float32)
        self.taper = owner.layout.edge_taper(grid)

    def condition(self, shift: int = 0) -> PlainCorrelation:
        return self._owner.condition(self._velocity, self._density, shift)

    def correlations(self, lags: Lags) -> Iterator[tuple[int, Array]]:
        """The number of each of its `shots`, and its (lag, *cells) on the device."""
        backend, propagator = self._backend, self._propagator

        def work(batch: Batch) -> tuple[np.ndarray, Array]:
            wavelets = backend.asarray(np.tile(self._pulse, (len(batch.shots), 1)))
            traces = self._owner.condition.filtered(self._samples[batch.traces], propagator.time, propagator.band)
            return batch.shots, batch.correlated(wavelets, backend.asarray(traces))[(..., *propagator.cells.inner)]

        for shots, images in Shots(propagator, self._stations, True, lags.panels, lags.shift).each(work):
            yield from zip(shots, images, strict=True)

    def images(self, lags: Lags) -> Iterator[tuple[int, np.ndarray]]:
        """Each lag and the image of all its shots there, at the cells of the source wavefield."""
        total = self._backend.xp.zeros((lags.panels, *self.grid.shape), self._backend.real)
        for _, panels in self.correlations(lags):
            total += panels
        for lag, panel in enumerate(self._backend.to_host(total), -lags.each_way):
            yield lag, self.taper * self.condition(lag * lags.shift).image(panel)


def _add(total: np.ndarray, grid: Grid, values: np.ndarray, cells: Grid) -> None:
    """Adds `values` on some `cells` to a `total` on another `grid`."""
    columns = columns_under(grid, cells)
    total[:, *columns] += resample_image(values, cells, grid.window(*columns))


class ReverseTimeMigration:
    """Of the `survey` as the `layout` plans it. The finite differences may take so many bytes of `memory`.

    Each rank takes a run of the shots, and all get the result. Its image lies on the grid of the layout's medium.
    """

    def __init__(
        self,
        backend: Backend,
        layout: ReverseTimePlan,
        survey: Preprocessed,
        memory: float | None = None,
        condition: type[PlainCorrelation] = WithoutBackscatter,
    ) -> None:
        self.backend, self.layout, self.survey, self.memory, self.condition = backend, layout, survey, memory, condition
        self._grid, ground = layout.medium.grid, layout.plan.ground
        depths = ground.at_stations(survey).clip(0) if ground else np.zeros((2, len(survey.source_x)))
        self.places = np.concatenate([depths[:, None], survey.stations], axis=1).swapaxes(1, 2)  # (end, trace, axis)
        # The traces of one shot may place it a little differently.
        self.places[0] = self.places[0, np.unique(survey.shot, return_index=True)[1][survey.shot]]

    def _each_window(self, work: Callable[[_Window], None]) -> None:
        """One at a time, those of this rank's shots. All ranks must call it together."""
        survey, ranks = self.survey, self.backend.communicator
        own, order = run_of(len(survey.shot_x), ranks.rank, ranks.size), np.argsort(survey.shot, kind="stable")
        starts = np.searchsorted(survey.shot[order], np.arange(len(survey.shot_x) + 1))
        held = order[starts[own.start] : starts[own.stop]]
        run = slice(int(held.min()), int(held.max()) + 1) if held.size else slice(0, 0)
        samples, taper = trace_exchange.borrowed(survey.samples, run), offset_taper(survey.offset).astype(np.float32)
        for shots, columns in counted(self.layout.groups_of(own)):
            traces = order[starts[shots.start] : starts[shots.stop]]
            tapered = samples[run][traces - run.start] * taper[traces, None]
            work(_Window(self, self.layout.cells.window(*columns), traces, tapered))

    def _total(self, values: np.ndarray, grid: Grid) -> np.ndarray:
        """Over the ranks, with nothing above the ground."""
        values = self.backend.communicator.total(values)
        under = grid.along_z(grid.z.values) - self.layout.ground_depth(grid)
        values *= ramp(under / self.layout.cells.z.step, *_NEAR_FIELD)
        return values

    @phase("reverse-time migration")
    def image(self) -> np.ndarray:
        image = np.zeros(self._grid.shape, np.float32)

        def work(window: _Window) -> None:
            for _, stack in window.images(Lags()):
                _add(image, self._grid, stack, window.grid)

        self._each_window(work)
        return self._total(image, self._grid)

    @phase("reverse-time migration")
    def with_angle_gathers(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """The image of a line, and its gathers (angle, z, x) on a `grid`."""
        plan, lags, backend = self.layout.plan, self.layout.lags, self.backend
        half_offset = lags.shift * self.layout.cells.x.step / 2
        by_lag = Grid(grid.z, Axis.covering(grid.x.first, grid.x.last, half_offset))
        image, gathers = np.zeros(self._grid.shape, np.float32), np.zeros((lags.panels, *by_lag.shape), np.float32)

        def work(window: _Window) -> None:
            for lag, panel in window.images(lags):
                midpoints = replace(window.grid.x, first=window.grid.x.first + lag * half_offset)
                _add(gathers[lags.each_way + lag], by_lag, panel, Grid(window.grid.z, midpoints))
                if lag == 0:
                    _add(image, self._grid, panel, window.grid)

        self._each_window(work)
        transform = to_angles(backend, by_lag, lags.each_way, plan.angles, plan.alias_blur)
        panels = backend.to_host(transform.forward(backend.asarray(gathers))).astype(np.float32)
        return self._total(image, self._grid), self._total(resample_columns(panels, by_lag.x, grid.x), grid)

    @phase("reverse-time migration")
    def with_shot_gathers(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """The image of a 3D survey, and its gathers (offset, azimuth, z, y, x) on a `grid`, in the `SourceBins`."""
        bins = source_bins(self.layout.plan)
        image, gathers = np.zeros(self._grid.shape, np.float32), np.zeros((bins.count, *grid.shape), np.float32)

        def work(window: _Window) -> None:
            stack, columns = np.zeros(window.grid.shape, np.float32), columns_under(grid, window.grid)
            positions, condition, near = grid.window(*columns), window.condition(), gathers[:, :, *columns]
            for shot, panels in window.correlations(Lags()):
                own = window.taper * condition.image(self.backend.to_host(panels[0]))
                stack += own
                traces = resample_image(own, window.grid, positions).reshape(grid.z.count, -1).T
                shares = bins.shares(positions, window.shots[shot : shot + 1])[0].tocoo()
                y, x = np.unravel_index(shares.col, positions.shape[1:])
                near[shares.row // positions.columns, :, y, x] += shares.data[:, None] * traces[shares.col]
            _add(image, self._grid, stack, window.grid)

        self._each_window(work)
        by_offset = self._total(gathers, grid).reshape(len(bins.offsets), -1, *grid.shape)
        return self._total(image, self._grid), by_offset
