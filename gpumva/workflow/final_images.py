"""From the end of a run to its `Result`: migrate in the initial model and in the final one, and judge both."""

import json
from dataclasses import replace

import numpy as np

from gpumva.analysis.flatness import Coherence
from gpumva.backends import Backend
from gpumva.core import Dataset, Grid, Model, Profile, Survey, resample_smooth
from gpumva.core.medium import Medium
from gpumva.gathers.kinds import gathers_of
from gpumva.gathers.plan import IMAGE_REFINEMENT, MigrationPlan
from gpumva.inversion.method import Outputs, Slownesses
from gpumva.inversion.problem import Problem
from gpumva.inversion.result import ModelImage, Result
from gpumva.inversion.state import Completed, Iteration
from gpumva.methods import METHODS
from gpumva.methods.auto import NoModel
from gpumva.qc.best_model import WORSE, confirmed_worse
from gpumva.qc.misties import at_wells
from gpumva.qc.model_checks import check_delta, check_model, check_moveout, check_uncertainty
from gpumva.qc.trace_checks import spread_too_short
from gpumva.qc.uncertainty import result_moveout, uncertainty
from gpumva.runtime.findings import Finding, report
from gpumva.runtime.logs import logger
from gpumva.runtime.phases import phase
from gpumva.workflow import depth_axis
from gpumva.workflow.budget import Budget, within_budget
from gpumva.workflow.plan import Plan
from gpumva.workflow.reverse_time_images import by_reverse_time, reverse_time_image
from gpumva.workflow.sequence import MethodSequence

log = logger(__name__)

_DELTA = 0.05  # Thomsen's delta in ordinary shale. Moveout cannot tell it from an error of that size in the velocity


def _in_words(model: Model | Profile) -> str:
    if isinstance(model, Model) or len(model.depths) > 12:
        return model.name
    points = zip(model.depths, model.velocities, strict=True)
    return f"{model.name}: " + ", ".join(f"{v:g} m/s at {z:g} m" for z, v in points)


def resolved_config(plan: Plan) -> dict:
    job, traces, request = plan.job, plan.traces, plan.job.request
    initial = _in_words(plan.initial if isinstance(job.initial, NoModel) else job.initial)
    config = {"data": {"path": traces.z.name}, "model": {"initial": initial}} | plan.settings.tables()
    config["inversion"] |= {"method": request.method, "iterations": request.cap}
    if traces.x:
        config["data"] = {"z": traces.z.name, "x": traces.x.name}
        config["model"]["initial_s"] = _in_words(job.initial_s) if job.initial_s else f"half of {initial}"
    config["model"] |= {name: each.name for name, each in job.thomsen.items()}
    if job.regions:
        config["model"]["constraints"] = ", ".join(region.name for region in job.regions)
    if holes := plan.boreholes:
        places = (f"x = {hole.x:.0f} m, {'held out' if hole.well.hold_out else 'tied'}" for hole in holes)
        config["wells"] = dict(zip((hole.well.name for hole in holes), places, strict=True))
    return json.loads(json.dumps(config))


def _steps(problem: Problem) -> dict[str, Dataset]:
    """Their displays, if the traces needed any."""
    return problem.processing.displays.datasets() if problem.processing.applied else {}


def _geometry(survey: Survey, grid: Grid) -> dict[str, Dataset]:
    datasets = {"geometry/trace": Dataset(np.arange(1, len(survey.source_x) + 1))}
    for name in (f"{end}_{axis}" for axis in grid.names[:0:-1] for end in ("source", "receiver")):
        datasets[f"geometry/{name}"] = Dataset(getattr(survey, name), ("trace",), "m")
    return datasets


def _fields(grid: Grid, fields: dict[str, np.ndarray], pattern: str = "{}") -> dict[str, Dataset]:
    """With their names put into the `pattern`."""
    return {pattern.format(name): Dataset(values.astype(np.float32), grid.names) for name, values in fields.items()}


def _judged(run: Plan, problem: Problem, first: MigrationPlan, slownesses: Slownesses, outputs: Outputs) -> Result:
    """The final one of the `slownesses` comes last. Any other has the anisotropy of the plan `first`."""
    backend, plan, survey, grid = problem.backend, problem.plan, problem.survey, problem.plan.result_grid
    inverted, states, datasets, gathers = "_initial" in slownesses, {}, _geometry(survey, grid), None
    for suffix, slowness in slownesses.items():
        own = first if suffix else plan
        if not gathers or gathers.plan is not own:
            gathers = gathers_of(survey).for_result(backend, own, survey)
        delivered = gathers.deliver(Medium.of(grid, slowness), suffix)
        coherence = Coherence(gathers, delivered.migrated.gathers)
        velocity, image = (1 / slowness).astype(np.float32), outputs.images.get(suffix, delivered.image)
        states[suffix] = ModelImage(velocity, image, delivered.angle_gathers, flatness=coherence.flatness())
        datasets |= delivered.datasets | _fields(grid, gathers.plan.thomsen_on(grid), "{}" + suffix)
    assert gathers
    datasets |= coherence.spectra()
    medium = Medium.of(grid, slowness).on(problem.grid).mapped(backend.asarray)
    moveout = result_moveout(gathers, medium, delivered.migrated)
    del gathers, coherence  # with the wavefields that they keep
    found = problem.settings.thomsen if inverted else ()
    deviation, constraint, of_fields = uncertainty(problem, medium, moveout, found)
    if isinstance(run.job.initial, NoModel):
        check_uncertainty(deviation, constraint)
    if inverted:  # the model of a migration may be too far out to tell
        curls = check_moveout(problem, slowness, moveout, bool(run.settings.processing.weathering_velocity))
        if "delta" not in run.job.thomsen and (check_delta(problem, constraint) or curls):
            deviation = np.hypot(deviation, _DELTA)
    datasets |= _fields(grid, {"uncertainty": deviation, "constraint": constraint})
    datasets |= _fields(grid, of_fields, "uncertainty_{}") | at_wells(problem, run.boreholes, slowness, constraint)
    return Result(
        **vars(states[""]),
        grid=grid,
        gather_grid=delivered.grid,
        angles=np.degrees(plan.angles[: len(states[""].gathers)]),
        line=survey.line,
        config=resolved_config(run),
        initial=states.get("_initial"),
        datasets=datasets | outputs.datasets,
        picks=outputs.picks,
    )


def _result(run: Plan, problem: Problem, first: MigrationPlan, slownesses: Slownesses, outputs: Outputs) -> Result:
    """Its image is that of the whole band: by reverse time if that is asked for, or else by the method's imager."""
    outputs.datasets.update(_steps(problem))
    result = _judged(run, problem, first, slownesses, outputs)
    if run.settings.migration.is_two_way and (two_way := by_reverse_time(result, run, problem, first, slownesses)):
        return two_way
    imager, backend, same_band = run.settings.method.imager, problem.backend, run.whole_band is run.migration
    if "" in outputs.images or (same_band and imager is gathers_of(problem.survey).imager):
        return result
    with phase("the image of the whole band"):
        whole = replace(run.whole_band, thomsen=problem.plan.thomsen)
        survey = problem.survey if same_band else run.prepared(backend, whole).pp
        return replace(result, image=imager(backend, whole, survey, Medium.of(result.grid, slownesses[""])).image())


@phase("the image and gathers")
def migration_result(plan: Plan, problem: Problem) -> Result:
    grid = problem.plan.result_grid
    slownesses = {"": problem.plan.slowness(grid)}
    outputs = plan.settings.method.outputs(problem, None, grid, slownesses)
    plan.check_traces(problem.survey)
    if short := spread_too_short(problem.plan):
        words = "{why}. They show too little moveout, so do not trust their flatness or the uncertainty"
        report(Finding("short-spread", words, {"why": short}))
    result = _result(plan, problem, problem.plan, slownesses, outputs)
    log.info("flatness of the gathers: %.3f", result.flatness)
    return depth_axis.lowered_result(result, problem.plan.ground, plan.height)


@phase("the image")
def image_result(plan: Plan, problem: Problem) -> Result:
    """That of a migration for the image alone. It has gathers for no angles."""
    plan.check_traces(problem.survey)
    fine, grid = problem.plan.grid(IMAGE_REFINEMENT), problem.plan.result_grid
    slowness = problem.plan.slowness(grid)
    if plan.settings.migration.is_two_way:
        image = reverse_time_image(plan, problem, slowness)
    else:
        imager = plan.settings.method.imager
        image = imager(problem.backend, problem.plan, problem.survey, Medium.of(grid, slowness)).image()
    result = Result(
        velocity=(1 / slowness).astype(np.float32),
        image=image,
        gathers=np.zeros((0, *fine.shape), np.float32),
        grid=grid,
        gather_grid=fine,
        angles=np.zeros(0),
        line=problem.survey.line,
        config=resolved_config(plan),
        datasets=_geometry(problem.survey, grid) | _fields(grid, problem.plan.thomsen_on(grid)) | _steps(problem),
    )
    return depth_axis.lowered_result(result, problem.plan.ground, plan.height)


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
    final = method.constrained_model(problem, run.kept)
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
    first = imaged
    if final.anisotropy:
        first = replace(imaged, plan=replace(imaged.plan, thomsen=run.plans[0].migration.thomsen))
        imaged = replace(imaged, plan=imaged.plan.in_anisotropy_of(final))
    result = _result(plan, imaged, first.plan, slownesses, outputs)
    check_model(result, imaged, plan.top)
    assert result.initial and result.initial.flatness is not None and result.flatness is not None
    before, after = result.initial.flatness, result.flatness
    log.info("flatness of the gathers: %.3f before, %.3f after", before, after)
    if after < before - WORSE and confirmed_worse(method, first, *models.values()):
        words = "this run made the gathers worse: their flatness fell from {before:.3f} to {after:.3f}. "
        words += "Keep the initial model, or try another inversion.method"
        report(Finding("run-made-worse", words, {"before": before, "after": after}))
    methods = (*run.earlier, last)
    result = replace(result, history=_joined(methods), stop_reason=last.stop_reason, methods=methods)
    return depth_axis.lowered_result(result, ground, plan.height)
