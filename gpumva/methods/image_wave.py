"""Time-migration velocity analysis by image-wave continuation of offset gathers, after Schleicher and others."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend
from gpumva.config.schema import filled, rounded
from gpumva.core import Axis, Dataset, Grid, Model, Survey, resample_smooth
from gpumva.errors import InputError
from gpumva.gathers.plan import MigrationPlan
from gpumva.gathers.time_gathers import TimeGathers, time_grids
from gpumva.inversion import dix
from gpumva.inversion.method import Cost, Footprint, Method, Outputs, Slownesses
from gpumva.inversion.problem import Problem
from gpumva.inversion.rms_velocity import SEARCHES, ContinuationSettings, analyse, fit_picks
from gpumva.inversion.state import Iteration, Progress, converged, reached_cap
from gpumva.optimize.splines import Splines
from gpumva.runtime.findings import Finding

_TRUST = 0.02  # of a pick's weight: that of the smooth velocity where there are no picks


def _splines(problem: Problem) -> Splines:
    return Splines(time_grids(problem.plan)[1], problem.settings.knots)


def _migration(backend: Backend, plan: MigrationPlan, survey: Survey) -> op.Operator:
    velocity = plan.wavelength / plan.preprocessing.period
    return op.TimeMigration(backend, survey, time_grids(plan)[0], velocity, plan.preprocessing.band[1])


class ImageWave(Method):
    name = "image-wave"
    Settings = ContinuationSettings
    offset_bin_keys = ("offset_classes", "max_dip")
    needs_start = False
    takes_3d = True
    outgrows_plan = True
    provisional = True
    memory = Footprint(offset_bins=48)
    cost = Cost(iteration=4.0, migration=_migration)

    def defaults(self, settings: ContinuationSettings, plan: MigrationPlan) -> ContinuationSettings:
        survey = plan.acquisition
        down = max(survey.time.last / 10, 3 * plan.preprocessing.period)
        along = max(float(np.abs(survey.offset).max()) / 2, 4 * plan.wavelength)
        least, greatest = super().defaults(settings, plan).velocity_bounds
        bounds = min(least, rounded(plan.surface_velocity / 2)), greatest  # a constant says nothing of the slowest rock
        knots = rounded(down), rounded(along)
        return filled(settings, stage_iterations=5, tolerance=0.003, knots=knots, velocity_bounds=bounds)

    def iterate(self, problem: Problem, saved: Progress | None) -> Iterator[Progress]:
        """The paper's loop. What follows a yield depends on it alone, so a resumed run repeats bit for bit."""
        settings, start = problem.settings, problem.plan.model
        source = TimeGathers(problem.backend, problem.plan, problem.survey)
        splines = _splines(problem)
        if saved:
            history, velocity = saved.history, saved.state["rms"]
        else:
            history, grid = (), source.windows
            datum = problem.plan.floating_datum(*start.grid.places)
            velocity = dix.rms_velocity(start.velocity, start.grid, grid.z, datum, start.fields.get("delta", 0.0))
            velocity = resample_smooth(velocity, replace(start.grid, z=grid.z), grid)
        while True:
            picks = analyse(source, settings, velocity, len(history))
            found, confidence = problem.backend.communicator.agreed(picks[:2])
            picks = picks._replace(velocity=found, confidence=confidence)
            if not picks.confidence.any():
                raise InputError(
                    f"{problem.survey.name}: no reflection is coherent over a range of offsets, so there is no "
                    "moveout to measure; check the offsets and the mute"
                )
            coefficients, weights = fit_picks(splines, picks, problem.has_multiples)
            before = velocity
            velocity = np.exp(splines.field(coefficients)).clip(*settings.velocity_bounds)
            left, was, moved = (
                float(np.sqrt(np.average(np.log(a / b) ** 2, weights=weights)))
                for a, b in ((picks.velocity, velocity), (picks.velocity, before), (velocity, before))
            )
            history += (Iteration(0, was, left, float(np.abs(np.log(velocity / before)).max()), 1),)
            reason: Finding | str = ""
            if len(history) >= SEARCHES and moved < settings.tolerance:
                reason = converged("the velocity", settings.tolerance)
            elif len(history) >= settings.stage_iterations:
                reason = reached_cap("stage_iterations", len(history))
            state = {"rms": velocity, "coefficients": coefficients, "picks": picks.velocity, "weights": weights}
            yield Progress(
                update=np.zeros(0),
                history=history,
                stage_ended=reason,
                finished=bool(reason),
                state=state,
                stage_name="time migration",
            )

    def model(self, problem: Problem, progress: Progress) -> Model:
        """In depth. If its bottom is open, it is cut or extended to the end of the record."""
        splines = _splines(problem)
        grid, time = problem.plan.result_grid, splines.grid.z
        coefficients = dix.interval_velocity(splines, progress.state["rms"], progress.state["weights"] + _TRUST)
        interval = np.exp(splines.field(coefficients, replace(grid, z=time))).clip(*problem.settings.velocity_bounds)
        interval = dix.without_last_fall(interval) if problem.has_multiples else interval
        datum = problem.plan.floating_datum(*grid.places)
        deep = replace(grid, z=Axis.covering(0, float((dix.depths(interval, time)[-1] + datum).max()), grid.z.step))
        if anisotropy := problem.plan.anisotropy(deep):
            interval = dix.vertical_velocity(interval, time, anisotropy.delta, deep.z, datum)
        if problem.open_bottom:
            bottom = float(np.median(dix.depths(interval, time)[-1] + datum))
            grid = replace(grid, z=Axis.covering(0, bottom, grid.z.step))
        initial = problem.plan.slowness(grid)
        found = 1 / dix.to_depth(interval, time, grid.z, datum)
        return problem.model(grid, initial + problem.update_mask(grid) * (found - initial))

    def outputs(self, problem: Problem, progress: Progress | None, grid: Grid, slownesses: Slownesses) -> Outputs:
        """The velocity, image, gathers and picks in time."""
        if progress is None:
            return Outputs()
        backend, state = problem.backend, progress.state
        source = TimeGathers(backend, problem.plan, problem.survey)
        whole, windows = replace(grid, z=source.grid.z), source.windows
        rms = state["rms"]
        velocity = np.exp(_splines(problem).field(state["coefficients"], whole)).clip(*problem.settings.velocity_bounds)
        gathers = source.migrate(resample_smooth(rms, windows, source.grid), source.grid)
        picks = analyse(source, problem.settings, rms, 1)
        axes = ("t", *grid.names[1:])
        datasets = {
            "t": Dataset(whole.z.values, units="s"),
            "velocity_rms": Dataset(velocity.astype(np.float32), axes, "m/s"),
            "image_time": Dataset(backend.to_host(source.migrate(velocity, whole, stacked=True)[0]), axes),
            "time_gathers/offset": Dataset(source.bins.offsets, units="m"),
            "time_gathers/t": Dataset(whole.z.values, units="s"),
            "time_gathers/amplitude": Dataset(backend.to_host(gathers), ("offset", *axes)),
            "time_spectra/ratio": Dataset(np.exp(picks.trials.values)),
            "time_spectra/t": Dataset(windows.z.values, units="s"),
            "time_spectra/semblance": Dataset(backend.to_host(picks.semblance), ("ratio", *axes)),
            "time_spectra/velocity_rms": Dataset(rms, axes, "m/s"),
            "time_spectra/picks": Dataset(state["picks"], axes, "m/s"),
            "time_spectra/confidence": Dataset(state["weights"] / state["weights"].max(), axes),
        }
        for name, axis in zip(axes[1:], windows.lateral, strict=True):
            datasets[f"time_gathers/{name}"] = datasets[f"time_spectra/{name}"] = Dataset(axis.values, units="m")
        return Outputs(datasets)
