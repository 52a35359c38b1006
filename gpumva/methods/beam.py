"""PP and PS velocity analysis by Gaussian-beam migration, in layers or on a grid, after Han and others."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gpumva import operators as op
from gpumva.analysis.semblance import rmo_spectra
from gpumva.backends import Backend
from gpumva.config.schema import filled, rounded
from gpumva.config.types import DERIVED, Positive
from gpumva.core import Axis, Dataset, Grid, Model, Survey, ramp
from gpumva.core.anisotropy import THOMSEN
from gpumva.core.medium import Medium
from gpumva.core.resampling import resample_image
from gpumva.errors import InputError
from gpumva.gathers.beam_gathers import BeamGathers, BeamOffsetGathers, control_points
from gpumva.gathers.plan import IMAGE_REFINEMENT, MigrationPlan
from gpumva.gathers.time_gathers import time_grids
from gpumva.inversion.layers.model import Layers, layered_medium
from gpumva.inversion.layers.stripping import NoLayers, strip_layers
from gpumva.inversion.method import Cost, Footprint, Method, Outputs, Slownesses, Traces
from gpumva.inversion.multiscale import MultiscaleSettings
from gpumva.inversion.problem import Problem
from gpumva.inversion.state import Progress
from gpumva.inversion.tomography.iterations import has_events, removable_moveout, tomography, tomography_defaults
from gpumva.inversion.tomography.stage import GatherMaker
from gpumva.runtime.logs import logger

log = logger(__name__)

_R = Axis(61, 0.02, -0.6)  # of the delivered spectra
_SPECTRA_APART = 6  # control points
_LAYERS_SUFFICE = 2.0  # times the squared moveout that a grid would leave: up to this, layers are kept


@dataclass(frozen=True)
class LayerSettings(MultiscaleSettings):
    parameterisation: Literal["auto", "layers", "grid"] = "auto"
    thinnest_layer: Positive = DERIVED
    layer_smoothing: Positive = DERIVED

    def ignored(self) -> tuple[str, ...]:
        unused = {"grid": ("thinnest_layer", "layer_smoothing"), "layers": ("smoothing", "max_step", "regularisation")}
        return unused.get(self.parameterisation, ())


def _migration(backend: Backend, plan: MigrationPlan, survey: Survey) -> op.Operator:
    grid, band = plan.grid(), plan.preprocessing.band
    slowness = backend.asarray(plan.slowness(grid))
    return op.BeamMigration(backend, survey, grid, slowness, band, columns=time_grids(plan)[0].x)


def _on_grid(progress: Progress) -> bool:
    return "first_on_grid" in progress.state


def _medium(problem: Problem, progress: Progress | None, grid: Grid) -> Medium:
    """Its slownesses: of P and, with two components, of S."""
    if progress and _on_grid(progress):
        fields = problem.medium(grid, progress).fields
        return Medium.of(grid, **{name: values for name, values in fields.items() if name not in THOMSEN})
    layers = Layers.from_state(progress.state) if progress else Layers.none(control_points(problem.plan).count)
    return layered_medium(problem, layers, grid)


def _to_grid(problem: Problem, layered: Progress | None) -> Progress:
    """Where the stages on the grid begin: at the end of the layers, or else at the start."""
    found, initial = (_medium(problem, at, problem.grid) for at in (layered, None))
    changes = found.mapped(lambda values: np.log(values / initial.values))
    state = {"first_on_grid": np.array(layered.stage + 1 if layered else 0)}
    return problem.with_changes(replace(layered or Progress(np.zeros(0)), state=state, finished=False), changes)


def _needs_grid(problem: Problem, in_band: GatherMaker, layered: Progress) -> bool:
    if problem.plan.ground:
        log.info("the moveout curves of layers count from depth 0, so under relief the model is a grid")
        return True
    left = removable_moveout(problem, in_band, _to_grid(problem, layered))
    choice = "a grid" if left > _LAYERS_SUFFICE else "the layers"
    log.info("the layers leave %.1f times the moveout that a grid would, so the model is %s", left, choice)
    return left > _LAYERS_SUFFICE


class BeamMethod(Method):
    name = "beam"
    Settings = LayerSettings
    fixed_defaults = {"stage_iterations": 5, "tolerance": 0.001}
    offset_bin_keys = ("offset_classes", "max_dip")
    # Gain control would raise multiples to the strength of the reflectors that layers are found by.
    traces = Traces({"agc": 0.0}, whole_band=True)
    takes_picks = True
    takes_wells = True
    finds_vs = True
    memory = Footprint(offset_bins=48, spectrum_bytes=30)
    cost = Cost(stages=4, migration=_migration)

    def defaults(self, settings: LayerSettings, plan: MigrationPlan) -> LayerSettings:
        smoothing = max(float(np.abs(plan.acquisition.offset).max()), plan.wavelength)  # what one gather's rays span
        settings = filled(settings, thinnest_layer=rounded(plan.wavelength), layer_smoothing=rounded(smoothing))
        return super().defaults(tomography_defaults(settings, plan), plan)

    def stages(self, settings: LayerSettings) -> None:
        return None

    def iterate(self, problem: Problem, saved: Progress | None) -> Iterator[Progress]:
        """Layers first, unless a grid is asked for. A grid follows if they leave moveout that it could remove."""
        wanted = "layers" if problem.picks else problem.settings.parameterisation
        if problem.plan.thomsen or problem.tied:
            if wanted == "layers":
                raise InputError(
                    "the layers of beam are isotropic, and are tied to no well; remove model.picks, and set "
                    'inversion.parameterisation = "grid"'
                )
            wanted = "grid"
        source = BeamGathers(problem.backend, problem.plan, problem.survey, problem.components)

        def in_band(_: float, medium: Medium) -> list[BeamOffsetGathers]:
            return source.for_tomography(medium)

        progress = saved
        if wanted != "grid" and not (saved and _on_grid(saved)):
            try:
                for progress in strip_layers(problem, saved):
                    if progress.finished and wanted == "auto" and _needs_grid(problem, in_band, progress):
                        break
                    yield progress
                else:
                    return
            except NoLayers:
                if wanted == "layers" or not has_events(problem, in_band, _to_grid(problem, None)):
                    raise
                log.info("no reflector runs along the whole line, so the model is a grid")
        if not (progress and _on_grid(progress)):
            progress = _to_grid(problem, progress)
            if progress.stage_ended:
                yield progress
        first = int(progress.state["first_on_grid"])
        yield from tomography(replace(problem, provisional=problem.provisional or first > 0), in_band, progress, first)

    def model(self, problem: Problem, progress: Progress) -> Model:
        grid = problem.plan.result_grid
        return problem.model(grid, **_medium(problem, progress, grid).fields)

    def outputs(self, problem: Problem, progress: Progress | None, grid: Grid, slownesses: Slownesses) -> Outputs:
        """PP and PS images, gathers and spectra by beams; for the start too, unless another method made it."""
        source = BeamGathers(problem.backend, problem.plan, problem.survey, problem.components)
        layers = Layers.none(source.points.count)
        if progress and not _on_grid(progress):
            layers = Layers.from_state(progress.state)
        outputs = Outputs(picks=layers.picks(source.points))
        if progress and not problem.inherited:
            _add_images(outputs, source, _medium(problem, None, grid), "_initial")
        _add_images(outputs, source, _medium(problem, progress, grid), "")
        if len(layers):
            bases = np.array([np.interp(grid.x.values, source.points.values, base) for base in layers.base])
            outputs.datasets["layer"] = Dataset(np.arange(1, len(layers) + 1))
            outputs.datasets["horizons"] = Dataset(bases, ("layer", "x"), "m")
        return outputs


def _add_images(outputs: Outputs, source: BeamGathers, medium: Medium, suffix: str) -> None:
    """In a `medium` on the result's grid."""
    backend, plan, points, datasets = source.backend, source.plan, source.points, outputs.datasets
    grid = plan.grid(IMAGE_REFINEMENT)
    offsets = source.bins.offsets
    fine = medium.on(grid)
    columns = grid.x.nearest(points.values[::_SPECTRA_APART])
    datasets |= {
        "gathers/offset": Dataset(offsets, units="m"),
        "spectra/r": Dataset(_R.values),
        "spectra/z": Dataset(grid.z.values, units="m"),
        "spectra/x": Dataset(grid.x.values[columns], units="m"),
    }
    images = []
    weights = ramp(offsets[:, None], 2 * grid.z.values + 1, 1.5 * grid.z.values)
    for survey, tag in zip(source.waves(source.surface(fine)), ("", "_ps"), strict=False):
        up = fine.fields.get("shear") if tag else None
        gathers = source.migrate(survey, grid, fine["slowness"], up, grid.x, stacked=True)
        chosen = gathers[:, :, backend.asarray(columns)]
        spectra = rmo_spectra(backend, chosen, grid.z, offsets / 2, weights, _R, plan.wavelength / 4)
        images.append(resample_image(backend.to_host(gathers.sum(axis=0)), grid, plan.result_grid))
        datasets[f"gathers/by_offset{tag}{suffix}"] = Dataset(backend.to_host(gathers), ("offset", "z", "x"))
        datasets[f"spectra/semblance{tag}{suffix}"] = Dataset(backend.to_host(spectra.semblance), ("r", "z", "x"))
    outputs.images[suffix] = images[0]
    if source.components:
        datasets[f"velocity_s{suffix}"] = Dataset((1 / medium["shear"]).astype(np.float32), ("z", "x"), "m/s")
        datasets[f"image_ps{suffix}"] = Dataset(images[1], ("z", "x"))
