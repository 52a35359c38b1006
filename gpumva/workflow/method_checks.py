"""That the methods of a run can take its input."""

from collections.abc import Iterable, Sequence

from gpumva.core import Survey
from gpumva.errors import InputError
from gpumva.inversion.method import Method
from gpumva.methods import METHODS
from gpumva.workflow.job import Job
from gpumva.workflow.settings import Settings


def check_methods_in_3d(methods: Iterable[Method], survey: Survey) -> None:
    if survey.is_3d and (flat := [method.name for method in methods if not method.takes_3d]):
        able = ", ".join(name for name, method in METHODS.items() if method.takes_3d)
        raise InputError(
            f"{flat[0]} is for 2D lines, and {survey.name} is a 3D survey; set inversion.method to auto, or to one of "
            f"{able}. If it is a line, name the right bytes in data.headers"
        )


def check_methods(sequence: Sequence[Settings], job: Job) -> None:
    """That each method of an inversion takes its survey, and that some method does each thing that it asks for."""
    request, methods = job.request, [each.method for each in sequence]
    if job.picks and not any(method.takes_picks for method in methods):
        owners = " or ".join(f'"{name}"' for name, method in METHODS.items() if method.takes_picks)
        raise InputError(f"model.picks belongs to method = {owners}; remove it, or set inversion.method")
    check_methods_in_3d(methods, job.recorded.z)
    names, has_ties = " and ".join(method.name for method in methods), any(not well.hold_out for well in job.wells)
    if len(request.parameters) > 1 and not any(each.inversion.thomsen for each in sequence):
        able = ", ".join(name for name, method in METHODS.items() if hasattr(method.Settings, "parameters"))
        raise InputError(
            f"{names} cannot invert for {request.parameters[-1]}; set inversion.method to one of {able}, or remove "
            "inversion.parameters to migrate in model.epsilon and model.delta as they are"
        )
    if "delta" in request.parameters and not has_ties:
        raise InputError(
            "delta cannot be a parameter without a well: a change of delta and one of velocity give the same moveout, "
            "and differ only in depth. Add [[wells]] that are not held out, or give model.delta"
        )
    if has_ties and not any(method.takes_wells for method in methods):
        raise InputError(f"{names} cannot tie a model to wells; change inversion.method, or set their hold_out = true")
