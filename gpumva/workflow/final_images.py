"""From the end of a run to its `Result`: migrate in the initial model and in the final one, and judge both."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpumva.analysis.moveout import Moveout
from gpumva.backends import Backend
from gpumva.core import Dataset, Grid, Model, Profile, Survey, resample_smooth
from gpumva.core.resampling import resample_image
from gpumva.gathers.angle_gathers import SubsurfaceMigration
from gpumva.gathers.image import DepthMigration
from gpumva.gathers.plan import IMAGE_REFINEMENT, MigrationPlan
from gpumva.gathers.shot_gathers import ShotGathers
from gpumva.inversion.method import Outputs
from gpumva.inversion.problem import Problem
from gpumva.inversion.result import ModelImage, Result
from gpumva.inversion.state import Completed, Iteration
from gpumva.methods import METHODS
from gpumva.methods.auto import NoModel
from gpumva.processing.common.preprocessing import Preprocessed
from gpumva.qc.flatness import Coherence
from gpumva.qc.uncertainty import angle_moveout, shot_moveout, uncertainty
from gpumva.runtime.logs import logger
from gpumva.runtime.phases import phase
from gpumva.workflow import frame
from gpumva.workflow.areal import spread_too_short
from gpumva.workflow.best_model import WORSE, confirmed_worse
from gpumva.workflow.budget import Budget, within_budget
from gpumva.workflow.findings import check_delta, check_model, check_moveout, check_traces, check_uncertainty
from gpumva.workflow.misties import at_wells
from gpumva.workflow.plan import Plan
from gpumva.workflow.sequence import MethodSequence
from gpumva.workflow.settings import Request

log = logger(__name__)

_DELTA = 0.05  # Thomsen's delta in ordinary shale. Moveout cannot tell it from an error of that size in the velocity


def _image_driver(backend: Backend, plan: MigrationPlan, survey: Preprocessed) -> SubsurfaceMigration:
    return SubsurfaceMigration(backend, plan, survey, plan.grid(IMAGE_REFINEMENT), graded=True)


def image_driver(problem: Problem) -> SubsurfaceMigration:
    return _image_driver(problem.backend, problem.plan, problem.survey)


def _in_words(model: Model | Profile) -> str:
    if isinstance(model, Model) or len(model.depths) > 12:
        return model.name
    points = zip(model.depths, model.velocities, strict=True)
    return f"{model.name}: " + ", ".join(f"{v:g} m/s at {z:g} m" for z, v in points)


def resolved_config(plan: Plan, request: Request) -> dict:
    job, traces = plan.job, plan.traces
    initial = _in_words(plan.initial if isinstance(job.initial, NoModel) else job.initial)
    config = {"data": {"path": traces.z.name}, "model": {"initial": initial}} | plan.settings.tables()
    config["inversion"] |= {"method": request.method, "iterations": request.cap}
    if traces.x:
        config["data"] = {"z": traces.z.name, "x": traces.x.name}
        config["model"]["initial_s"] = _in_words(job.initial_s) if job.initial_s else f"half of {initial}"
    config["model"] |= {name: each.name for name, each in job.thomsen.items()}
    if holes := plan.boreholes:
        places = (f"x = {hole.x:.0f} m, {'held out' if hole.well.hold_out else 'tied'}" for hole in holes)
        config["wells"] = dict(zip((hole.well.name for hole in holes), places, strict=True))
    return json.loads(json.dumps(config))


def _steps(problem: Problem) -> dict[str, Dataset]:
    """Their displays, if the traces needed any."""
    return problem.processing.displays.datasets() if problem.processing.applied else {}


def _geometry(survey: Survey) -> dict[str, Dataset]:
    names = "source_x", "receiver_x", *("source_y", "receiver_y") * survey.is_3d
    positions = {f"geometry/{name}": Dataset(getattr(survey, name), ("trace",), "m") for name in names}
    return {"geometry/trace": Dataset(np.arange(1, len(survey.source_x) + 1))} | positions


def _rock(problems: dict[str, Problem], deviations: dict[str, np.ndarray]) -> dict[str, Dataset]:
    """Epsilon and delta in each of the `problems`, and their standard `deviations`."""
    fields = {f"uncertainty_{name}": values for name, values in deviations.items()}
    for suffix, problem in problems.items():
        fields |= {name + suffix: values for name, values in problem.thomsen(problem.plan.result_grid, {}).items()}
    axes = problems[""].plan.result_grid.names
    return {name: Dataset(values.astype(np.float32), axes) for name, values in fields.items()}


class _Imaged(NamedTuple):
    """One model as the result shows it."""

    state: ModelImage
    datasets: dict[str, Dataset]
    grid: Grid  # of its gathers
    moveout: Callable[[], Moveout]


def _on_a_line(problem: Problem, slowness: np.ndarray, suffix: str, driver: SubsurfaceMigration) -> _Imaged:
    migration = DepthMigration(driver, slowness, delivered=not suffix)
    image, gathers = migration.image_and_gathers()
    coherence = Coherence(driver, migration.slowness, gathers)
    flatness = problem.backend.communicator.agreed(coherence.flatness())
    state = ModelImage((1 / slowness).astype(np.float32), image, gathers, flatness=flatness)
    moveout = partial(angle_moveout, problem, slowness, gathers, driver.grid)
    return _Imaged(state, {} if suffix else coherence.spectra(), driver.grid, moveout)


def _in_3d(problem: Problem, slowness: np.ndarray, suffix: str, driver: SubsurfaceMigration) -> _Imaged:
    """Only the delivered image is made on the finer grid."""
    backend, grid, whole = problem.backend, problem.grid, problem.plan.result_grid
    image = None if suffix else DepthMigration(driver, slowness).image()
    migration, coarse = (
        ShotGathers(backend, problem.plan, problem.survey, grid, False),
        resample_smooth(slowness, whole, grid),
    )
    (gathers, _), stacks = migration.step_for(coarse).with_stacks(backend.asarray(coarse))
    flatness = backend.communicator.agreed(Coherence(migration, coarse, backend.to_host(gathers)).flatness())
    image = resample_image(backend.to_host(stacks.whole), grid, whole) if image is None else image
    no_angles = np.zeros((0, *migration.delivered.shape), np.float32)
    state = ModelImage((1 / slowness).astype(np.float32), image, no_angles, flatness=flatness)
    moveout = partial(shot_moveout, problem, slowness, migration, gathers, stacks)
    return _Imaged(state, migration.datasets(gathers, suffix), migration.delivered, moveout)


def _result(
    run: Plan, problems: dict[str, Problem], config: dict, slownesses: dict[str, np.ndarray], outputs: Outputs
) -> Result:
    """`slownesses` are on the result grid, by the suffix of their names. The final one comes last.

    `problems` differ only in the anisotropy that goes with each.
    """
    problem, inverted, states, driver = problems[""], "_initial" in slownesses, {}, None
    plan, survey, datasets = problem.plan, problem.survey, dict[str, Dataset]()
    for suffix, slowness in slownesses.items():
        driver = driver if driver and driver.plan is problems[suffix].plan else image_driver(problems[suffix])
        imaged = (_in_3d if survey.is_3d else _on_a_line)(problems[suffix], slowness, suffix, driver)
        states[suffix] = replace(imaged.state, image=outputs.images.get(suffix, imaged.state.image))
        datasets |= imaged.datasets
    del driver
    moveout = imaged.moveout()
    deviation, constraint, of_fields = uncertainty(problem, slowness, moveout, problem.settings.thomsen * inverted)
    if isinstance(run.job.initial, NoModel):
        check_uncertainty(deviation, constraint)
    weathered = bool(config["processing"]["weathering_velocity"])
    if inverted:  # the model of a migration may be too far out to tell
        faults = check_moveout(problem, slowness, moveout, weathered), check_delta(run, problem, constraint)
        deviation = np.hypot(deviation, _DELTA) if any(faults) and "delta" not in run.job.thomsen else deviation
    outputs.datasets.update(_rock(problems, of_fields) | at_wells(run, slowness, constraint))
    for name, values in (("uncertainty", deviation), ("constraint", constraint)):
        datasets[name] = Dataset(values.astype(np.float32), plan.result_grid.names)
    return Result(
        **vars(states[""]),
        grid=plan.result_grid,
        gather_grid=imaged.grid,
        angles=np.degrees(plan.angles[: len(states[""].gathers)]),
        line=survey.line,
        config=config,
        initial=states.get("_initial"),
        datasets=datasets | _geometry(survey) | outputs.datasets,
        picks=outputs.picks,
    )


@phase("the image and gathers")
def migration_result(plan: Plan, problem: Problem, request: Request) -> Result:
    grid = problem.plan.result_grid
    slownesses = {"": problem.plan.slowness(grid)}
    outputs = plan.settings.method.outputs(problem, None, grid, slownesses)
    outputs.datasets.update(_steps(problem))
    check_traces(plan, problem.survey)
    if short := spread_too_short(problem.plan):
        log.warning("%s. They show too little moveout, so do not trust their flatness or the uncertainty", short)
    result = _result(plan, {"": problem}, resolved_config(plan, request), slownesses, outputs)
    log.info("flatness of the gathers: %.3f", result.flatness)
    return frame.lowered_result(result, problem.plan.ground, plan.height)


@phase("the image")
def image_result(plan: Plan, problem: Problem, request: Request) -> Result:
    """That of a migration for the image alone. It has gathers for no angles."""
    check_traces(plan, problem.survey)
    driver, grid = image_driver(problem), problem.plan.result_grid
    slowness = problem.plan.slowness(grid)
    result = Result(
        velocity=(1 / slowness).astype(np.float32),
        image=DepthMigration(driver, slowness).image(),
        gathers=np.zeros((0, *driver.grid.shape), np.float32),
        grid=grid,
        gather_grid=driver.grid,
        angles=np.zeros(0),
        line=problem.survey.line,
        config=resolved_config(plan, request),
        datasets=_geometry(problem.survey) | _rock({"": problem}, {}) | _steps(problem),
    )
    return frame.lowered_result(result, problem.plan.ground, plan.height)


@phase("the image of the whole band")
def _whole_band_image(backend: Backend, plan: Plan, final: Model, slowness: np.ndarray) -> np.ndarray:
    whole = plan.whole_band.in_anisotropy_of(final) if final.anisotropy else plan.whole_band
    driver = _image_driver(backend, whole, plan.prepared(backend, whole).pp)
    return DepthMigration(driver, slowness).image()


def _joined(methods: tuple[Completed, ...]) -> tuple[Iteration, ...]:
    """With the stages numbered on from one method to the next."""
    history: tuple[Iteration, ...] = ()
    for method in methods:
        first = history[-1].stage + 1 if history else 0
        history += tuple(entry._replace(stage=first + entry.stage) for entry in method.history)
    return history


@phase("the final images")
def inversion_result(
    backend: Backend, budget: Budget, run: MethodSequence, problem: Problem, last: Completed
) -> Result:
    """`problem` and `last` are those of the last method."""
    plan, method, initial = run.plan, run.settings.method, run.plans[0].initial
    final = run.model(problem, run.kept)
    imaged = problem
    if method.outgrows_plan:
        plan = run.plan_in(final)
        imaged = plan.problem(within_budget(backend, plan, budget))
    grid = imaged.plan.result_grid
    models = {"_initial": initial if isinstance(initial, Model) else initial.on(grid), "": final}
    slownesses = {suffix: resample_smooth(1 / model.velocity, model.grid, grid) for suffix, model in models.items()}
    if ground := imaged.plan.ground:
        slownesses[""] = ground.continued(slownesses[""], grid)
    outputs = method.outputs(problem, run.progress if method.provisional else run.kept, grid, slownesses)
    if problem.components and any(METHODS[done.method].finds_vs for done in run.earlier):
        vs = 1 / imaged.plan.slowness(grid, "vs")
        outputs.datasets.setdefault("velocity_s", Dataset(vs.astype(np.float32), ("z", "x"), "m/s"))
    outputs.datasets.update(_steps(imaged))
    problems = {"_initial": imaged, "": imaged.in_anisotropy_of(final)}
    if final.anisotropy:
        problems["_initial"] = replace(imaged, plan=replace(imaged.plan, thomsen=run.plans[0].migration.thomsen))
    result = _result(plan, problems, resolved_config(plan, run.request), slownesses, outputs)
    if plan.whole_band is not plan.migration and "" not in outputs.images:
        result = replace(result, image=_whole_band_image(imaged.backend, plan, final, slownesses[""]))
    check_model(plan, result)
    assert result.initial and result.initial.flatness is not None and result.flatness is not None
    before, after = result.initial.flatness, result.flatness
    log.info("flatness of the gathers: %.3f before, %.3f after", before, after)
    if after < before - WORSE and confirmed_worse(problems["_initial"], *models.values()):
        remedy = "Keep the initial model, or try another inversion.method"
        log.warning("this run made the gathers worse: their flatness fell from %.3f to %.3f. %s", before, after, remedy)
    methods = (*run.earlier, last)
    result = replace(result, history=_joined(methods), stop_reason=last.stop_reason, methods=methods)
    return frame.lowered_result(result, ground, plan.height)
