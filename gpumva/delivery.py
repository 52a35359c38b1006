"""From the end of a run to its `Result`: migrate in the initial model and in the final one."""

import json

import numpy as np

from gpumva.axes import Dataset
from gpumva.backends import Backend
from gpumva.checkpoint import Progress
from gpumva.methods import beam
from gpumva.methods.imager import Imager
from gpumva.methods.offset_imager import offset_gathers
from gpumva.methods.plan import IMAGE_REFINEMENT, Plan
from gpumva.methods.settings import OFFSET_METHODS
from gpumva.picks import Pick
from gpumva.resampling import resample_image, resample_smooth
from gpumva.result import Imaged, Result


def deliver(backend: Backend, plan: Plan, progress: Progress | None) -> Result:
    """With no `progress`, the initial model is the final one."""
    grid, imager, method = (
        plan.result_grid,
        Imager(backend, plan, plan.grid(IMAGE_REFINEMENT)),
        plan.settings.inversion.method,
    )
    states, models = {}, {}
    datasets: dict[str, Dataset] = {}
    picks: tuple[Pick, ...] = ()
    for suffix, reached in ({"_initial": None, "": progress} if progress else {"": None}).items():
        slowness, image = plan.slowness(grid, reached.update if reached else None), None
        if method == "beam":
            slowness, image, more, picks = beam.products(
                backend, plan, imager.grid, reached.state if reached else None, suffix
            )
            datasets |= more
        models[suffix] = resample_smooth(slowness, grid, imager.grid)
        stack, gathers = imager.image(models[suffix])
        image = resample_image(stack, imager.grid, grid) if image is None else image
        states[suffix] = Imaged((1 / slowness).astype(np.float32), image, gathers)
    if method in OFFSET_METHODS:
        datasets = offset_gathers(backend, plan, imager.grid, models)
    config = {"data": {"path": plan.survey.name}, "model": {"initial": plan.model.name}} | plan.settings.tables()
    if plan.shear:
        config["data"] = {"z": plan.survey.name, "x": plan.shear.x.name}
        config["model"]["initial_s"] = plan.shear.model.name
    return Result(
        **vars(states[""]),
        grid=grid,
        gather_grid=imager.grid,
        angles=np.degrees(imager.angles),
        line=plan.survey.line,
        config=json.loads(json.dumps(config)),
        initial=states.get("_initial"),
        history=progress.history if progress else (),
        datasets=datasets,
        picks=picks,
    )
