"""The methods by name."""

from gpumva.errors import InputError
from gpumva.inversion.method import Method
from gpumva.methods.awemva import AutomaticWemva
from gpumva.methods.beam import BeamMethod
from gpumva.methods.dso import DifferentialSemblance
from gpumva.methods.image_wave import ImageWave
from gpumva.methods.sog import OffsetTomography, PlaneWaveTomography
from gpumva.methods.user_objective import Residual, UserObjective
from gpumva.methods.wemva import ClassicalWemva

_MULTISCALE = AutomaticWemva(), ClassicalWemva(), DifferentialSemblance(), OffsetTomography(), PlaneWaveTomography()
METHODS: dict[str, Method] = {method.name: method for method in (*_MULTISCALE, BeamMethod(), ImageWave())}
_RESERVED = ("auto", *METHODS)


def register_method(method: Method) -> None:
    """Add a method, which `inversion.method` can then name. It replaces any that you added under that name.

    Args:
        method: An instance of a subclass of `Method`.
    """
    if not (isinstance(method, Method) and isinstance(getattr(method, "name", None), str)):
        raise InputError(f"{method!r} is not an instance of gpumva.Method that has a name; pass MyMethod(), say")
    if method.name in _RESERVED:
        raise InputError(f'"{method.name}" is the name of one of gpumva\'s own methods; choose another')
    METHODS[method.name] = method


def register_objective(name: str, residual: Residual) -> None:
    """Add a method that minimises your objective by L-BFGS, in stages of finer and finer smoothing.

    Args:
        name: What `inversion.method` calls it.
        residual: Takes the angle gathers R and their illumination w, both (angle, z, x), with w from 0 to 1.
            It returns an array made from them by +, -, *, /, **, `.sum(axis)` and `.mean(axis)`, which
            are differentiated for you. Sums and means keep their axes at length one.

    The objective is J = |residual(R, w)|^2 / 2, in the form of Biondi's eq. 1. As for differential
    semblance, each stage subtracts the gradient that J has on data remodelled in the current model.
    """
    register_method(UserObjective(name, residual))
