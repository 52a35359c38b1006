"""Classical WEMVA: F = R0 + K[delta_rho] R0, with R0 and delta_rho held fixed (Biondi's eqs. 9 and 15)."""

from typing import cast

from gpumva.core import Array
from gpumva.gathers.angle_domain import AngleDomain
from gpumva.inversion.wemva.delta_rho import DeltaRho, ResidualFocusing
from gpumva.inversion.wemva.focusing import Focusing
from gpumva.inversion.wemva.tape import Traced
from gpumva.operators import DifferentialMigration, Operator


class FixedPerturbation(Focusing):
    """|N (R - R0) - target|^2 / 2, where target = N K[delta_rho] R0 and N is the operator `norm`.

    As `printed`, N gives the angle gathers. Then the fit is mostly to the bulk shift that K
    predicts, which is right only for a uniform error. By default N measures the delta_rho that a
    change of R0 amounts to, weighted as `focusing` weighs it, so that moveout alone is fitted.
    """

    def __init__(self, focusing: ResidualFocusing, gathers: Array, printed: bool = False) -> None:
        self._gathers = gathers
        self.norm: Operator
        if printed:
            domain = cast(AngleDomain, focusing.measure.domain)
            self.norm = domain.average @ domain.to_angles
            measure = DeltaRho(domain, focusing.measure.stack_weight, coarse=False)
            delta_rho = measure(Traced(gathers)).delta_rho.value[0]
            migration = DifferentialMigration(domain.backend, domain.grid, domain.angles, delta_rho)
            self.target = migration.forward(self.norm.forward(gathers))
        else:
            self.norm, self.target = focusing.linearised(gathers)

    def residual(self, gathers: Traced) -> Traced:
        return (gathers - self._gathers).through(self.norm) - self.target
