"""What an image-wave run delivers: the model in depth, and the velocity, image, gathers and picks in time."""

import numpy as np

from gpumva.axes import Axis, Dataset, Grid
from gpumva.backends import Backend
from gpumva.methods.image_wave import dix
from gpumva.methods.image_wave.gathers import TimeGathers
from gpumva.methods.image_wave.loop import analyse, splines
from gpumva.methods.plan import Plan
from gpumva.resampling import resample_smooth

_TRUST = 0.02  # of a pick's weight: that of the smooth velocity where there are no picks


def depth_model(plan: Plan, state: dict[str, np.ndarray], open_ended: bool) -> tuple[Grid, np.ndarray]:
    """The slowness, on the plan's result grid. An `open_ended` one is cut or extended to the end of the record."""
    model, grid = splines(plan), plan.result_grid
    time, coefficients = model.grid.z, dix.interval_velocity(model, state["rms"], state["weights"] + _TRUST)
    interval = np.exp(model.field(coefficients, Grid(time, grid.x))).clip(*plan.settings.inversion.velocity_bounds)
    if open_ended:
        grid = Grid(Axis.covering(0, float(np.median(dix.depths(interval, time)[-1])), grid.z.step), grid.x)
    initial = plan.slowness(grid)
    return grid, initial + plan.update_mask(grid) * (1 / dix.to_depth(interval, time, grid.z) - initial)


def products(backend: Backend, plan: Plan, state: dict[str, np.ndarray], x: Axis) -> dict[str, Dataset]:
    """By their paths in result.h5, whose columns are `x`."""
    source = TimeGathers(backend, plan, quiet=True)
    whole, windows, rms = Grid(source.grid.z, x), source.windows, state["rms"]
    velocity = np.exp(splines(plan).field(state["coefficients"], whole)).clip(*plan.settings.inversion.velocity_bounds)
    gathers = source.migrate(resample_smooth(rms, windows, source.grid), source.grid)
    picks = analyse(source, rms, 1)
    return {
        "t": Dataset(whole.z.values, units="s"),
        "velocity_rms": Dataset(velocity.astype(np.float32), ("t", "x"), "m/s"),
        "image_time": Dataset(backend.to_host(source.migrate(velocity, whole, stacked=True)[0]), ("t", "x")),
        "time_gathers/offset": Dataset(source.classes.offsets, units="m"),
        "time_gathers/t": Dataset(whole.z.values, units="s"),
        "time_gathers/x": Dataset(windows.x.values, units="m"),
        "time_gathers/amplitude": Dataset(backend.to_host(gathers), ("offset", "t", "x")),
        "time_spectra/ratio": Dataset(np.exp(picks.trials.values)),
        "time_spectra/t": Dataset(windows.z.values, units="s"),
        "time_spectra/x": Dataset(windows.x.values, units="m"),
        "time_spectra/semblance": Dataset(backend.to_host(picks.semblance), ("ratio", "t", "x")),
        "time_spectra/velocity_rms": Dataset(rms, ("t", "x"), "m/s"),
        "time_spectra/picks": Dataset(state["picks"], ("t", "x"), "m/s"),
        "time_spectra/confidence": Dataset(state["weights"] / state["weights"].max(), ("t", "x")),
    }
