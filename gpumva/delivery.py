"""From the end of a run to its `Result`: migrate in the initial model and in the final one, and judge both."""

import json
import logging
from dataclasses import replace

import numpy as np

from gpumva.axes import Dataset
from gpumva.backends import Backend
from gpumva.chain import Chain
from gpumva.checkpoint import Completed, Iteration
from gpumva.methods import beam, image_wave
from gpumva.methods.imager import Imager
from gpumva.methods.needs import fitted
from gpumva.methods.offset_imager import offset_gathers
from gpumva.methods.plan import IMAGE_REFINEMENT, Plan, conditioned
from gpumva.methods.quality import Coherence
from gpumva.methods.settings import OFFSET_METHODS, Settings
from gpumva.model import Model, Profile
from gpumva.picks import Pick
from gpumva.resampling import ramp, resample_image, resample_smooth
from gpumva.result import Imaged, Result

log = logging.getLogger(__name__)

_WORSE = 0.01  # of flatness: a smaller loss can come from the change of the lit angles alone


class _Delivery:
    """Collects the parts of a result. Models are slownesses on the plan's result grid."""

    def __init__(self, backend: Backend, plan: Plan) -> None:
        self._backend, self._plan, self._imager = backend, plan, Imager(backend, plan, plan.grid(IMAGE_REFINEMENT))
        self.datasets: dict[str, Dataset] = {}
        self._models: dict[str, np.ndarray] = {}
        self._states: dict[str, Imaged] = {}
        self._picks: tuple[Pick, ...] = ()

    def add(self, suffix: str, slowness: np.ndarray, image: np.ndarray | None = None) -> None:
        plan, imager, grid = self._plan, self._imager, self._plan.result_grid
        self._models[suffix] = model = resample_smooth(slowness, grid, imager.grid)
        stack, gathers = imager.image(model)
        # Beyond the end of the record, a model that is much too slow would show the start of it again.
        time, end = 2 * imager.grid.z.step * np.cumsum(model, axis=0), plan.survey.time.last
        recorded = ramp(time, 1.1 * end, end).astype(stack.dtype)
        stack, gathers = stack * recorded, gathers * recorded
        coherence = Coherence(plan, imager.grid, model, imager.angles, gathers)
        image = resample_image(stack, imager.grid, grid) if image is None else image
        self._states[suffix] = Imaged((1 / slowness).astype(np.float32), image, gathers, flatness=coherence.flatness())
        if not suffix:
            constraint = resample_smooth(coherence.constraint(), coherence.grid, grid)
            self.datasets["constraint"] = Dataset(constraint.astype(np.float32), ("z", "x"))
            self.datasets |= coherence.spectra()

    def add_layers(self, suffix: str, state: dict[str, np.ndarray] | None) -> None:
        slowness, image, more, self._picks = beam.products(self._backend, self._plan, self._imager.grid, state, suffix)
        self.datasets |= more
        self.add(suffix, slowness, image)

    def result(self, asked: Settings, names: tuple[str, str | None]) -> Result:
        """`names` are those of the user's vp and vs."""
        plan, imager = self._plan, self._imager
        if plan.settings.inversion.method in OFFSET_METHODS:
            self.datasets |= offset_gathers(self._backend, plan, imager.grid, self._models)
        self.datasets |= {
            "geometry/trace": Dataset(np.arange(1, len(plan.survey.source_x) + 1)),
            "geometry/source_x": Dataset(plan.survey.source_x, ("trace",), "m"),
            "geometry/receiver_x": Dataset(plan.survey.receiver_x, ("trace",), "m"),
        }
        config = {"data": {"path": plan.survey.name}, "model": {"initial": names[0]}} | plan.settings.tables()
        config["inversion"] |= {"method": asked.inversion.method, "iterations": asked.inversion.iterations}
        if plan.shear:
            config["data"] = {"z": plan.survey.name, "x": plan.shear.x.name}
            config["model"]["initial_s"] = names[1] or f"half of {names[0]}"
        return Result(
            **vars(self._states[""]),
            grid=plan.result_grid,
            gather_grid=imager.grid,
            angles=np.degrees(imager.angles),
            line=plan.survey.line,
            config=json.loads(json.dumps(config)),
            initial=self._states.get("_initial"),
            datasets=self.datasets,
            picks=self._picks,
        )


def deliver_migration(backend: Backend, plan: Plan, asked: Settings) -> Result:
    delivery = _Delivery(backend, plan)
    if plan.settings.inversion.method == "beam":
        delivery.add_layers("", None)
    else:
        delivery.add("", plan.slowness(plan.result_grid))
    result = delivery.result(asked, (plan.model.name, plan.shear.model.name if plan.shear else None))
    log.info("flatness of the gathers: %.3f", result.flatness)
    return result


def _joined(methods: tuple[Completed, ...]) -> tuple[Iteration, ...]:
    """With the stages numbered on from one method to the next."""
    history: tuple[Iteration, ...] = ()
    for method in methods:
        first = history[-1].stage + 1 if history else 0
        history += tuple(entry._replace(stage=first + entry.stage) for entry in method.history)
    return history


def _in_words(model: Model | Profile) -> str:
    if isinstance(model, Model) or len(model.depths) > 12:
        return model.name
    return f"{model.name}: " + ", ".join(
        f"{v:g} m/s at {z:g} m" for z, v in zip(model.depths, model.velocities, strict=True)
    )


def _on_result_grid(initial: Model | Profile, plan: Plan) -> np.ndarray:
    model = initial if isinstance(initial, Model) else initial.on(plan.result_grid)
    return resample_smooth(1 / model.velocity, model.grid, plan.result_grid)


def deliver_inversion(backend: Backend, budget: int, chain: Chain, last: Completed) -> Result:
    job, plan, progress, method = chain.job, chain.plan, chain.progress, chain.plan.settings.inversion.method
    assert progress is not None
    if method == "image-wave":  # its plan suits the constant that it began with, and not the model that it found
        settings = replace(chain.settings, inversion=plan.settings.inversion)
        plan = conditioned(job.outline(settings, job.reached(plan, progress)))
    backend = fitted(backend, plan, budget)
    delivery, grid = _Delivery(backend, plan), plan.result_grid
    if method == "beam" and not chain.earlier:
        delivery.add_layers("_initial", None)
    else:
        delivery.add("_initial", _on_result_grid(job.initial, plan))
    if method == "beam":
        delivery.add_layers("", progress.state)
    elif method == "image-wave":
        delivery.add("", plan.slowness(grid))
        delivery.datasets |= image_wave.products(backend, chain.plan, progress.state, grid.x)
    else:
        delivery.add("", plan.slowness(grid, progress.update))
    if plan.shear and method != "beam" and any(run.method == "beam" for run in chain.earlier):
        delivery.datasets["velocity_s"] = Dataset((1 / plan.shear_slowness(grid)).astype(np.float32), ("z", "x"), "m/s")
    result = delivery.result(chain.asked, (_in_words(job.initial), _in_words(job.initial_s) if job.initial_s else None))
    assert result.initial and result.initial.flatness is not None and result.flatness is not None
    before, after = result.initial.flatness, result.flatness
    log.info("flatness of the gathers: %.3f before, %.3f after", before, after)
    if after < before - _WORSE:
        log.warning(
            "this run made the gathers worse: their flatness fell from %.3f to %.3f. Keep the initial model, or try "
            "another inversion.method",
            before,
            after,
        )
    methods = (*chain.earlier, last)
    return replace(result, history=_joined(methods), stop_reason=last.stop_reason, methods=methods)
