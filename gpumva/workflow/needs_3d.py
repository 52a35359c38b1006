"""The memory and the traffic of a rank in a 3D run, from the sizes of what it holds.

The counts of arrays are measured peaks on a CPU, with a margin; benchmarks/area.py checks them.
"""

import math
from functools import cached_property

import numpy as np

from gpumva.backends.compiled_planes import BATCH, plane_bytes
from gpumva.core import Grid
from gpumva.errors import InputError
from gpumva.gathers.apertures import aperture_costs, shot_apertures
from gpumva.gathers.gather_positions import bounding_box, gather_columns
from gpumva.gathers.illumination import ray_grid
from gpumva.gathers.offset_bins import offset_bins
from gpumva.gathers.plan import IMAGE_REFINEMENT, MigrationPlan
from gpumva.gathers.sections import window_count
from gpumva.gathers.source_bins import source_bins
from gpumva.gathers.time_gathers import time_grids
from gpumva.gathers.wavefields import frequency_bytes
from gpumva.inversion.method import Footprint
from gpumva.operators.oneway.periodic import line_width
from gpumva.operators.rays.reflections import MOST_CELLS, MOST_SEGMENTS
from gpumva.runtime import storage
from gpumva.workflow.needs import CONTEXT, COPIES, INTERPRETER, PER_TRACE, Hardware, MemoryUse
from gpumva.workflow.plan import Plan

_VOLUMES = 5  # arrays of doubles on the host, on the grid of the image and on that of the result
_MODELS = 24  # arrays on the device, on the grid of the analysis
_SLABS = 16  # images of an aperture while its slabs are made
_SHOT_IMAGES = 3  # copies of those of a group of shots
_PLANES = 7  # of a worker on a CPU
_REFERENCES = 12  # that an aperture spans; in VTI rock, four times as many
_PER_SINC = 2000  # bytes that spread one trace over a plane
_PER_POSITION, _PER_COLUMN = 600, 128  # bytes that put the images of a group into the gathers, and into their stacks
# Arrays with a value for each pick: of one model of a tomography, of a fit, and while rays are traced.
_MOVEOUT, _FIT, _TRACING = 34, 20, 42
_HELD = 5  # copies of the gathers that a method holds while it migrates
_SEGMENT = 12  # bytes of a ray
_BASIS = 150  # arrays on the grid of the rays that conjugate gradients keep
_TIME_GATHERS, _TRIALS = 4, 3 * 200  # copies of them; and arrays on their windows, for the trial velocities
# Sums over the ranks in an iteration: of arrays of picks while picking, and steps of conjugate gradients.
_MEANS, _STEPS = 54, 155


def _cells(grid: Grid) -> int:
    return math.prod(grid.shape)


class Needs3D:
    """Of the rank that needs most. Sizes are in bytes."""

    def __init__(self, hardware: Hardware, plan: Plan) -> None:
        self._hardware, self._plan, self._migration = hardware, plan, plan.migration
        self._method, self._ranks = plan.settings.method, hardware.ranks
        self._holds = self._method.memory if plan.job.inverts else Footprint()
        self._in_time = plan.job.inverts and self._method.cost.migration is not None
        if not plan.job.image_only:
            self._grid, self._bins = self._migration.grid(), source_bins(self._migration)
            self._positions = self._grid.window(*gather_columns(self._migration, self._grid))
            self._column = 4 * self._bins.count * self._grid.z.count  # of the gathers
            self._picks = 4 * self._bins.count * window_count(self._migration, self._positions)
            self._rays = ray_grid(self._migration, self._grid)
            # Of two legs, each with two in a level. The levels are pairs of slabs, and a leg has half of them.
            self._segments = self._picks // 4 * self._rays.z.count // self._ranks
            self._check_rays()

    def _check_rays(self) -> None:
        name, remedy = self._plan.traces.z.name, "lower the top of processing.analysis_band, or split the survey"
        if (cells := _cells(self._rays)) > MOST_CELLS:
            raise InputError(f"{name}: its rays need {cells:,} cells, over the limit of {MOST_CELLS:,}; {remedy}")
        if self._segments > MOST_SEGMENTS:
            ranks = math.ceil(self._ranks * self._segments / MOST_SEGMENTS)
            raise InputError(f"{name}: the paths of its rays need {ranks} ranks or more; take those, {remedy}")

    @cached_property
    def _own_apertures(self) -> list[list[tuple[Grid, np.ndarray]]]:
        """For each rank, the grids and the shots of those in which it may have a share."""
        survey, apertures = self._migration.acquisition, shot_apertures(self._migration, self._grid, self._bins.reach)
        costs = aperture_costs(self._migration, self._grid, apertures)
        first, last = ((np.cumsum(costs) - less) * self._ranks / costs.sum() for less in (costs, 0))
        every = [(self._grid.window(*each.columns), survey.shot_positions[each.shots]) for each in apertures]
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
        return 4 * len(offset_bins(self._migration, narrow=True).offsets) * _cells(time_grids(self._migration)[0])

    def _sweeps(self, plan: MigrationPlan, grid: Grid, by_shot: bool) -> MemoryUse:
        """Of a migration on `grid`, to an image for each shot or to their stack."""
        survey, apertures = plan.acquisition, shot_apertures(plan, grid, self._bins.reach if by_shot else None)
        window = max((each.window(grid) for each in apertures), key=line_width)
        shots = max(len(survey.shot_x[each.shots]) for each in apertures)
        waves = shots if plan.settings.encoding == "shot" else plan.source_count()
        samples, levels, is_vti = line_width(window), window.z.count, bool(plan.thomsen)
        image, (lanes, workers) = 4 * levels * samples, self._hardware.breadth(waves)
        fixed = image * (_SLABS * (1 + 2 * is_vti) + _SHOT_IMAGES * (waves if by_shot else 1))
        fixed += _PER_SINC * max(len(survey.source_x[each.traces]) for each in apertures)
        histories = self._holds.depth_wavefields // 2 * by_shot
        worker = image * (lanes * (1 + 2 * histories) if by_shot else 2) + 8 * _PLANES * lanes * samples
        if self._hardware.on_gpu:
            sweep = "backproject" if histories > 1 else "demigrate"
            sizes = sweep, samples, _REFERENCES * (1 + 3 * is_vti), levels
            worker, planes = plane_bytes(*sizes), min(max(1, BATCH // samples), waves * len(plan.frequencies(grid)))
            workers = math.ceil(planes * max(1, plane_bytes(*sizes, one_run=True) / worker))
        own = -(-len(plan.frequencies(grid)) * len(apertures) // self._ranks)
        return MemoryUse(fixed, worker, frequency_bytes(plan, window, 2 * waves), own if by_shot else 2, workers)

    def _analysis(self, migrating: int) -> int:
        """What the gathers, their picks and their rays take, if a migration takes so much more while it lasts."""
        positions, rays, own = self._positions, self._rays, max(self._own_apertures, key=len)
        strip = self._column * -(-positions.shape[1] // self._ranks) * positions.x.count
        columns = sum(grid.columns for grid, _ in own)
        held = columns * (_PER_COLUMN + _PER_POSITION * positions.columns // self._grid.columns)
        held += 4 * _MODELS * _cells(self._grid)
        paths = _SEGMENT * self._segments
        migrating += _HELD * strip + 2 * self._box + 4 * columns * self._grid.z.count
        picking = strip * self._holds.shot_gathers + _MOVEOUT * self._picks
        fitting = _HELD * strip + _TRACING * self._picks + paths + 4 * _BASIS * _cells(rays)
        if self._holds.ray_sections:  # the first model of its stage and the present one, with their fit
            held += (2 * _MOVEOUT + _FIT) * self._picks + paths
        else:  # it traces rays from every cell of their grid within its strip
            rows = min(rays.shape[1], rays.shape[1] // self._ranks + 4)
            fitting = max(fitting, 4 * _TRACING * self._bins.count * rays.z.count * rows * rays.x.count)
        return held + max(migrating, picking, fitting)

    @cached_property
    def memory(self) -> MemoryUse:
        """The larger of that for the delivered image and that for the gathers."""
        whole = self._plan.whole_band
        fine = whole.grid(IMAGE_REFINEMENT)
        use = self._sweeps(whole, fine, False)
        use = use._replace(fixed=use.fixed + 4 * 3 * _cells(fine))
        if not self._plan.job.image_only:
            own = self._sweeps(self._migration, self._grid, True)
            use = MemoryUse(*map(max, use, own._replace(fixed=self._analysis(own.fixed))))
        if self._in_time:
            in_time = _TIME_GATHERS * self._time_gathers + 4 * _TRIALS * _cells(time_grids(self._migration)[1])
            use = use._replace(fixed=max(use.fixed, in_time))
        if self._hardware.on_gpu:
            return use._replace(fixed=use.fixed + CONTEXT + 4 * len(self._plan.traces.z.samples))
        return use._replace(fixed=use.fixed + self.host + self.traces * (not storage.spills(self._own_traces)))

    @property
    def _own_traces(self) -> int:
        return self._plan.traces.z.samples.nbytes // self._ranks

    @property
    def traces(self) -> int:
        """All the copies of its own, which go to scratch files if they are large."""
        by_shot = self._migration.settings.encoding == "shot"
        borrowed = 0 if self._ranks == 1 else 1 if by_shot else self._ranks
        return self._own_traces * ((3 if self._plan.job.image_only else COPIES + 1) + borrowed)

    @property
    def volumes(self) -> int:
        """The models and images on the host."""
        plan = self._plan.whole_band
        cells = _cells(plan.grid(IMAGE_REFINEMENT)) + _cells(plan.result_grid)
        return 8 * _VOLUMES * cells * (1 + bool(plan.thomsen))

    @property
    def host(self) -> int:
        """What it holds there even if it has a GPU, apart from the traces."""
        return INTERPRETER + PER_TRACE * len(self._plan.traces.z.samples) + self.volumes

    @property
    def traffic(self) -> int:
        """What it sends in an iteration, at most. A sum over the ranks counts twice its size."""
        if self._ranks == 1 or not self._plan.job.inverts:
            return 0
        if self._in_time:
            return 2 * self._time_gathers
        migration = self._box + 2 * 2 * 4 * _cells(self._grid)  # with its two stacks
        if self._holds.ray_sections:  # a step may be tried twice
            return 2 * (migration + 2 * _MEANS * self._picks) + 2 * _STEPS * (self._picks + 4 * _cells(self._rays))
        return 2 * (2 * migration + 2 * _MEANS * 4 * _cells(self._rays))
