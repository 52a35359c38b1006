"""What a beam run delivers: models, PP and PS images, gathers, spectra and picks."""

from typing import NamedTuple

import numpy as np

from gpumva.axes import Axis, Dataset, Grid
from gpumva.backends import Backend
from gpumva.methods.beam.gathers import BeamGathers
from gpumva.methods.beam.layers import Layers, control_points, layered_slowness
from gpumva.methods.plan import Plan
from gpumva.objectives.spectra import semblance_spectra
from gpumva.picks import Pick
from gpumva.resampling import ramp, resample_image, resample_smooth

_R = Axis(61, 0.02, -0.6)
_SPECTRA_APART = 6  # control points


def slownesses(plan: Plan, layers: Layers, grid: Grid) -> list[np.ndarray]:
    """P and, with two components, S. Under the known layers the initial model goes on, scaled to meet the last."""
    points, mask, models = control_points(plan), plan.update_mask(grid), []
    initials = [plan.slowness(grid), plan.shear_slowness(grid)] if plan.shear else [plan.slowness(grid)]
    for initial, velocities in zip(initials, (layers.vp, layers.vs), strict=False):
        count, below = int(velocities.all(axis=1).sum()), initial
        if count:
            base, velocity = (np.interp(grid.x.values, points.values, a[count - 1]) for a in (layers.base, velocities))
            rows = np.rint(grid.z.index(base)).clip(0, grid.z.count - 1).astype(int)
            below = initial / initial[rows, np.arange(grid.x.count)] / velocity
        found = layered_slowness(grid, points, layers.base[:count], velocities[:count], below)
        models.append(initial + mask * (found - initial))
    models[0] = models[0].clip(*(1 / bound for bound in reversed(plan.settings.inversion.velocity_bounds)))
    return [models[0], *(np.maximum(shear, 1.16 * models[0]) for shear in models[1:])]


class Products(NamedTuple):
    slowness: np.ndarray  # on the plan's result grid
    image: np.ndarray
    datasets: dict[str, Dataset]  # by their paths in result.h5, which end in `suffix`
    picks: tuple[Pick, ...]


def _picks(layers: Layers, points: Axis) -> tuple[Pick, ...]:
    return tuple(
        Pick(index + 1, x, depth, velocity, wave, confidence, r)
        for wave, picks in (("pp", layers.pp_picks), ("ps", layers.ps_picks))
        for index, layer in enumerate(picks)
        for x, (depth, velocity, confidence, r) in zip(points.values.tolist(), layer.T.tolist(), strict=True)
        if confidence > 0.01
    )


def products(
    backend: Backend, plan: Plan, gather_grid: Grid, state: dict[str, np.ndarray] | None, suffix: str
) -> Products:
    """In the layers of a run's `state`, or with none in the initial model."""
    source = BeamGathers(backend, plan, quiet=state is not None or bool(suffix))
    points, result_grid, offsets = source.points, plan.result_grid, source.classes.offsets
    layers = Layers.from_state(state) if state else Layers.none(points.count)
    models, grid = slownesses(plan, layers, result_grid), gather_grid
    on_grid = [resample_smooth(model, result_grid, grid) for model in models]
    surface = [1 / np.interp(points.values, grid.x.values, model[0]) for model in on_grid]
    columns = np.rint(grid.x.index(points.values[::_SPECTRA_APART])).clip(0, grid.x.count - 1).astype(int)
    datasets = {
        "gathers/offset": Dataset(offsets, units="m"),
        "spectra/r": Dataset(_R.values),
        "spectra/z": Dataset(grid.z.values, units="m"),
        "spectra/x": Dataset(grid.x.values[columns], units="m"),
    }
    images, weights = [], ramp(offsets[:, None], 2 * grid.z.values + 1, 1.5 * grid.z.values)
    for survey, up, tag in zip(source.waves((surface[0], surface[-1])), (None, on_grid[-1]), ("", "_ps"), strict=False):
        gathers = source.migrate(survey, grid, on_grid[0], up, grid.x, stacked=True)
        chosen = gathers[:, :, backend.asarray(columns)]
        spectra = semblance_spectra(backend, chosen, grid.z, offsets / 2, weights, _R, plan.wavelength / 4)
        images.append(resample_image(backend.to_host(gathers.sum(axis=0)), grid, result_grid))
        datasets[f"gathers/by_offset{tag}{suffix}"] = Dataset(backend.to_host(gathers), ("offset", "z", "x"))
        datasets[f"spectra/semblance{tag}{suffix}"] = Dataset(backend.to_host(spectra.semblance), ("r", "z", "x"))
    if plan.shear:
        datasets[f"velocity_s{suffix}"] = Dataset((1 / models[1]).astype(np.float32), ("z", "x"), "m/s")
        datasets[f"image_ps{suffix}"] = Dataset(images[1], ("z", "x"))
    if len(layers):
        datasets["layer"] = Dataset(np.arange(1, len(layers) + 1))
        bases = np.array([np.interp(result_grid.x.values, points.values, base) for base in layers.base])
        datasets["horizons"] = Dataset(bases, ("layer", "x"), "m")
    return Products(models[0], images[0], datasets, _picks(layers, points))
