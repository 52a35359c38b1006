"""The terms of the memory model that belong to one kind of gathers."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gpumva.backends.compiled_planes import BATCH, plane_bytes
from gpumva.core import Grid
from gpumva.errors import InputError
from gpumva.gathers.apertures import aperture_costs, shot_apertures
from gpumva.gathers.base import window_count
from gpumva.gathers.gather_positions import bounding_box, gather_columns
from gpumva.gathers.illumination import ray_grid
from gpumva.gathers.one_way import MODELLING_WAVES
from gpumva.gathers.plan import IMAGE_REFINEMENT, MigrationPlan
from gpumva.gathers.source_bins import source_bins
from gpumva.gathers.time_gathers import TimeGathers, time_grids
from gpumva.gathers.wavefields import frequency_bytes
from gpumva.inversion.method import Footprint
from gpumva.operators.oneway.periodic import line_width
from gpumva.operators.rays.reflections import MOST_CELLS, MOST_SEGMENTS
from gpumva.workflow.budget.model import PER_SEGMENT, PER_TRACE, Hardware, MemoryUse, OutputCost, RunMemory, image_bytes
from gpumva.workflow.plan import Plan

_IMAGES = 12  # on its own grid, while the image of the whole band is made
_MODELS = 24  # arrays on the device, on the grid of the analysis
_SLABS = 16  # images of an aperture while its slabs are made
_REFERENCES = 12  # that an aperture spans; in VTI rock, four times as many
_PER_SINC = 2000  # bytes that spread one trace over a plane
_PER_POSITION, _PER_COLUMN = 600, 128  # bytes that put the images of a group into the gathers, and into their stacks
# Arrays with a value for each pick: of one model of a tomography, of a fit, and while rays are traced.
_MOVEOUT, _FIT, _TRACING = 34, 20, 42
_HELD = 5  # copies of the gathers that a method holds while it migrates
_BASIS = 150  # arrays on the grid of the rays that conjugate gradients keep
_TIME_GATHERS, _TRIALS = 4, 3 * 200  # copies of them; and arrays on their windows, for the trial velocities
# Sums over the ranks in an iteration: of arrays of picks while picking, and steps of conjugate gradients.
_MEANS, _STEPS = 54, 155


class WholeGathers(RunMemory):
    """Gathers by angle and by surface offset at every column of the grid, which each rank holds whole."""

    output_cost, last_resort = OutputCost(image=1.2, final=2.4, initial=1.2, method=1.0), "or split the line"

    def _phases(self) -> Iterator[MemoryUse]:
        plan, whole, footprint, grid = self._migration, self.plan.whole_band, self._footprint, self._grid
        wavefields = 2 * plan.source_count(MODELLING_WAVES)
        if footprint.paired_receivers:
            wavefields = plan.source_count() * (1 + footprint.paired_receivers)
        frequencies = len(plan.frequencies(grid))
        spectra = footprint.spectrum_bytes * frequencies * len(self._survey.samples)

        sweeps = self._sweeps(plan, grid, wavefields, footprint.depth_wavefields)
        gathers = image_bytes(grid) * footprint.angle_gathers * len(plan.angles)
        rays = PER_SEGMENT * self._segments(footprint.ray_sections * window_count(plan, grid))
        yield sweeps.plus(spectra + gathers + rays)._replace(frequencies=math.ceil(frequencies / self._ranks))

        fine, finest = plan.grid(IMAGE_REFINEMENT), whole.grid(IMAGE_REFINEMENT)
        gathers = image_bytes(fine) * (3 * len(plan.angles) + 5 * footprint.offset_bins)
        image = 0 if whole is plan else _IMAGES * image_bytes(finest)
        yield self._sweeps(plan, fine, wavefields, 2 if footprint.offset_bins else 0).plus(spectra + gathers + image)
        yield MemoryUse(0, frequency=frequency_bytes(whole, finest, 2 * whole.source_count()))

    def _beside_gpu_phases(self) -> int:
        return PER_TRACE * len(self._survey.samples) + self.images


class SourceGathers(RunMemory):
    """Gathers by distance and azimuth from the source, of which each rank holds a strip, with its picks and rays."""

    # Its image has a finer grid along two lateral axes, and encoding takes about as long as the sweeps.
    output_cost = OutputCost(image=6.0, final=8.0, initial=2.0, method=0.0)
    last_resort = "take more ranks, or split the survey"

    def __init__(self, hardware: Hardware, plan: Plan) -> None:
        super().__init__(hardware, plan)
        self._footprint = self._footprint if plan.job.inverts else Footprint()
        self._in_time = plan.job.inverts and plan.settings.method.cost.migration is not None
        self.trace_copies, self.waits_for_ranks = 3 if plan.job.image_only else 7, self._ranks > 1
        if not plan.job.image_only:
            self._bins, self._rays = source_bins(self._migration), ray_grid(self._migration, self._grid)
            self._positions = self._grid.window(*gather_columns(self._migration, self._grid))
            self._column = 4 * self._bins.count * self._grid.z.count  # of the gathers
            self._picks = 4 * self._bins.count * window_count(self._migration, self._positions)
            self._own_segments = self._segments(self._picks // 4) // self._ranks
            self._check_rays()
            self.traffic = self._sent() if self._ranks > 1 and plan.job.inverts else 0

    def _check_rays(self) -> None:
        name, remedy = self._survey.name, "lower the top of processing.analysis_band, or split the survey"
        if (cells := self._rays.size) > MOST_CELLS:
            raise InputError(f"{name}: its rays need {cells:,} cells, over the limit of {MOST_CELLS:,}; {remedy}")
        if self._own_segments > MOST_SEGMENTS:
            ranks = math.ceil(self._ranks * self._own_segments / MOST_SEGMENTS)
            raise InputError(f"{name}: the paths of its rays need {ranks} ranks or more; take those, {remedy}")

    @cached_property
    def _own_apertures(self) -> list[list[tuple[Grid, np.ndarray]]]:
        """For each rank, the grids and the shots of the apertures in which it may have a share."""
        apertures = shot_apertures(self._migration, self._grid, self._bins.reach)
        costs = aperture_costs(self._migration, self._grid, apertures)
        first, last = ((np.cumsum(costs) - less) * self._ranks / costs.sum() for less in (costs, 0))
        every = [(self._grid.window(*each.columns), self._survey.shot_positions[each.shots]) for each in apertures]
        return [[every[n] for n in np.flatnonzero((first < rank + 1) & (last > rank))] for rank in range(self._ranks)]

    @cached_property
    def _box(self) -> int:
        """The gathers that a rank migrates, before it hands them over."""
        if self._ranks == 1:
            return 0
        boxes = ([self._bins.box(self._positions, *each) for each in own] for own in self._own_apertures)
        return self._column * max(math.prod(run.stop - run.start for run in bounding_box(own)) for own in boxes)

    @cached_property
    def _time_gathers(self) -> int:
        return TimeGathers.copy_bytes(self._migration, time_grids(self._migration)[0])

    def _aperture_sweeps(self, plan: MigrationPlan, grid: Grid, by_shot: bool) -> MemoryUse:
        """A migration on the widest aperture of the `grid`, to an image for each shot or to their stack."""
        survey, apertures = plan.acquisition, shot_apertures(plan, grid, self._bins.reach if by_shot else None)
        window = max((each.window(grid) for each in apertures), key=line_width)
        shots = max(len(survey.shot_x[each.shots]) for each in apertures)
        waves = shots if plan.settings.encoding == "shot" else plan.source_count()
        frequencies, kept = len(plan.frequencies(grid)), self._footprint.depth_wavefields if by_shot else 0
        use = self._sweeps(plan, window, waves, kept + 1 if by_shot else 0)
        if self.hardware.on_gpu:  # whose workers are planes of a batch
            samples, references = line_width(window), _REFERENCES * (4 if plan.thomsen else 1)
            sizes = "backproject" if kept > 3 else "demigrate", samples, references, window.z.count
            worker, planes = plane_bytes(*sizes), min(max(1, BATCH // samples), waves * frequencies)
            workers = math.ceil(planes * max(1, plane_bytes(*sizes, one_run=True) / worker))
            use = use._replace(worker=worker, workers=workers)
        if by_shot:
            own = math.ceil(frequencies * len(apertures) / self._ranks)
            use = use._replace(fixed=waves * use.fixed, frequencies=own)
        slabs = image_bytes(window) * _SLABS * (3 if plan.thomsen else 1)
        sincs = _PER_SINC * max(len(survey.source_x[each.traces]) for each in apertures)
        return use.plus(slabs + sincs)._replace(frequency=frequency_bytes(plan, window, 2 * waves))

    def _analysis(self) -> Iterator[MemoryUse]:
        """The migration of the gathers, their picking, and the fitting of the picks."""
        positions, rays, own = self._positions, self._rays, max(self._own_apertures, key=len)
        strip = self._column * math.ceil(positions.shape[1] / self._ranks) * positions.x.count
        columns, paths = sum(grid.columns for grid, _ in own), PER_SEGMENT * self._own_segments
        held = columns * (_PER_COLUMN + _PER_POSITION * positions.columns // self._grid.columns)
        held += 4 * _MODELS * self._grid.size
        if self._footprint.ray_sections:  # the first model of its stage and the present one, with their fit
            held += (2 * _MOVEOUT + _FIT) * self._picks + paths
        else:  # it traces rays from every cell of their grid within its strip
            rows = min(rays.shape[1], rays.shape[1] // self._ranks + 4)
            yield MemoryUse(held + 4 * _TRACING * self._bins.count * rays.z.count * rows * rays.x.count)
        gathers = _HELD * strip + 2 * self._box + 4 * columns * self._grid.z.count
        yield self._aperture_sweeps(self._migration, self._grid, by_shot=True).plus(held + gathers)
        yield MemoryUse(held + strip * self._footprint.shot_gathers + _MOVEOUT * self._picks)
        yield MemoryUse(held + _HELD * strip + _TRACING * self._picks + paths + 4 * _BASIS * rays.size)

    def _phases(self) -> Iterator[MemoryUse]:
        fine = self.plan.whole_band.grid(IMAGE_REFINEMENT)
        yield self._aperture_sweeps(self.plan.whole_band, fine, by_shot=False).plus(4 * 3 * fine.size)
        if not self.plan.job.image_only:
            yield from self._analysis()
        if self._in_time:
            yield MemoryUse(_TIME_GATHERS * self._time_gathers + 4 * _TRIALS * time_grids(self._migration)[1].size)

    def _beside_gpu_phases(self) -> int:
        return 4 * len(self._survey.samples)

    def _sent(self) -> int:
        """The `traffic` of an inversion on several ranks. A sum over them counts twice its size."""
        if self._in_time:
            return 2 * self._time_gathers
        migration = self._box + 2 * 2 * 4 * self._grid.size  # with its two stacks
        if self._footprint.ray_sections:  # a step may be tried twice
            return 2 * (migration + 2 * _MEANS * self._picks) + 2 * _STEPS * (self._picks + 4 * self._rays.size)
        return 2 * (2 * migration + 2 * _MEANS * 4 * self._rays.size)


def run_memory(hardware: Hardware, plan: Plan) -> RunMemory:
    """The model for the kind of gathers that the `plan` makes."""
    return (SourceGathers if plan.traces.z.is_3d else WholeGathers)(hardware, plan)
