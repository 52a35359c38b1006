"""L-BFGS on an objective that a user gives."""

from collections.abc import Callable

from gpumva.core import Array
from gpumva.errors import InputError
from gpumva.gathers.angle_domain import AngleDomain
from gpumva.inversion.multiscale import QuasiNewton
from gpumva.inversion.wemva.angle_stage import AngleMethod, AngleStage
from gpumva.inversion.wemva.focusing import Focusing
from gpumva.inversion.wemva.stage import unbiased
from gpumva.inversion.wemva.tape import Traced

Residual = Callable[[Traced, Array], Traced]


class _OnAngleGathers(Focusing):
    def __init__(self, domain: AngleDomain, residual: Residual) -> None:
        self._domain, self._residual = domain, residual

    def residual(self, gathers: Traced) -> Traced:
        domain = self._domain
        found = self._residual(gathers.through(domain.average @ domain.to_angles), domain.illumination)
        if not isinstance(found, Traced):
            raise InputError(f"the objective returned {type(found).__name__}; return an expression of the gathers")
        return found


class UserObjective(AngleMethod):
    def __init__(self, name: str, residual: Residual) -> None:
        self.name, self._residual = name, residual

    def solver(self, stage: AngleStage) -> QuasiNewton:
        objective = _OnAngleGathers(stage.domain, self._residual)
        return QuasiNewton(stage, unbiased(stage, objective, stage.first_gathers()[1]))
