"""Epsilon and delta as unknowns: their keys, and how they join the velocity in an update.

An update has a row for the vertical slowness, and one for each of the `thomsen` fields of the settings. Moveout
senses the NMO velocity and epsilon - delta, and wells then sense delta. So those three vary independently.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from gpumva.config.schema import filled, rounded
from gpumva.config.types import DERIVED, Expected, Form, Fraction, Meta, Widths, rising
from gpumva.core import Array, Grid
from gpumva.core.anisotropy import LIMITS, THOMSEN
from gpumva.errors import InputError
from gpumva.gathers.plan import MigrationPlan
from gpumva.inversion.method import MethodSettings
from gpumva.inversion.parameterisation import smooth_fields
from gpumva.operators import Operator, Space
from gpumva.operators.base import joined, split, summed

_WIDE_ANGLE = 60.0  # degrees. Epsilon shows as the fourth power of the sine
_BOUNDS = {"epsilon": (-0.05, 0.5), "delta": (-0.15, 0.3)}
BROADER = 4  # times its widths: half of the variance of a field is this smooth
_AS_VELOCITY = 0.03  # the scale at which a coefficient changes a field as much as it does log slowness
_ROOM = 0.05  # between the start and a default bound


def _in_order(names: tuple[str, ...]) -> tuple[str, ...]:
    if "velocity" not in names or not set(names) <= {"velocity", *THOMSEN}:
        raise Expected
    return tuple(name for name in ("velocity", *THOMSEN) if name in names)


_Parameters = Annotated[tuple[str, ...], Form('a list of "velocity" and any of "epsilon" and "delta"', after=_in_order)]
_Epsilon = Annotated[float, Meta(ge=LIMITS["epsilon"][0], le=LIMITS["epsilon"][1])]
_Delta = Annotated[float, Meta(ge=LIMITS["delta"][0], le=LIMITS["delta"][1])]


@dataclass(frozen=True)
class ThomsenSettings(MethodSettings):
    parameters: _Parameters = ("velocity",)
    # A larger scale suits anisotropic rock, but finds more epsilon where there is none. This one gives the least sum
    # of the two errors.
    epsilon_scale: Fraction = 0.12
    delta_scale: Fraction = 0.05
    epsilon_smoothing: Widths = DERIVED
    delta_smoothing: Widths = DERIVED
    epsilon_bounds: Annotated[tuple[_Epsilon, _Epsilon], Form("[least, greatest]", after=rising)] = DERIVED
    delta_bounds: Annotated[tuple[_Delta, _Delta], Form("[least, greatest]", after=rising)] = DERIVED

    @property
    def thomsen(self) -> tuple[str, ...]:
        """Epsilon moves with delta, even where it is no parameter."""
        if "delta" in self.parameters:
            return THOMSEN
        return ("epsilon",) if "epsilon" in self.parameters else ()

    @property
    def migration_defaults(self) -> dict[str, Any]:
        return {"max_angle": _WIDE_ANGLE} if "epsilon" in self.parameters else {}

    def ignored(self) -> tuple[str, ...]:
        words = [f"{name}_{word}" for name in THOMSEN if name not in self.parameters for word in ("scale", "smoothing")]
        return (*words, *(f"{name}_bounds" for name in THOMSEN if name not in self.thomsen))

    def expected(self, name: str) -> tuple[float, tuple[float, float]]:
        """The standard deviation of the field's own changes, and their widths in z and x."""
        return getattr(self, f"{name}_scale") if name in self.parameters else 0.0, getattr(self, f"{name}_smoothing")

    def with_thomsen_defaults(self, plan: MigrationPlan) -> Any:
        """One spread senses one epsilon, and a well's delta holds along the beds for the whole line."""
        wavelength, survey, defaults = plan.sensed_wavelength, plan.acquisition, dict[str, Any]()
        along = max(8 * wavelength, float(np.abs(survey.offset).max())), 4 * np.ptp(survey.extent)
        for name, down, across in zip(self.thomsen, (2 * wavelength, 1.5 * wavelength), along, strict=False):
            start, (low, high) = plan.model.fields[name], _BOUNDS[name]
            bounds = np.clip((min(low, start.min() - _ROOM), max(high, start.max() + _ROOM)), *LIMITS[name])
            defaults[f"{name}_smoothing"] = rounded(down), rounded(across)
            low, high = defaults[f"{name}_bounds"] = getattr(self, f"{name}_bounds") or tuple(bounds.round(3).tolist())
            if start.min() < low - 1e-3 or start.max() > high + 1e-3:
                raise InputError(
                    f"{name} starts between {start.min():g} and {start.max():g}, which breaks "
                    f"inversion.{name}_bounds; widen the bounds"
                )
        return filled(self, **defaults)


def coupled(velocity: Array, own: Sequence[Array]) -> list[Array]:
    """The rows of an update, from changes of log NMO slowness, and of epsilon - delta and of delta."""
    if len(own) < 2:
        return [velocity, *own]
    return [velocity + own[1], own[0] + own[1], own[1]]


def uncoupled(update: Array) -> list[Array]:
    """The adjoint of `coupled`."""
    return [*update[:2], update.sum(axis=0)] if len(update) > 2 else list(update)


class ThomsenBasis(Operator):
    """From the optimizer's vector to an update. The coefficients of the `velocity` come last, as their number grows."""

    def __init__(self, velocity: Operator, grid: Grid, settings: ThomsenSettings) -> None:
        backend, expected = velocity.backend, [settings.expected(name) for name in settings.thomsen]
        scales = ([(BROADER * z, BROADER * x), (z, x)] for _, (z, x) in expected)
        own = [summed(smooth_fields(backend, grid.axes, each)) for each in scales]
        self._parts, self._gains = [*own, velocity], [*(scale / _AS_VELOCITY for scale, _ in expected), 1.0]
        self.own_size = sum(each.domain.shape[0] for each in own)
        domain = Space((self.own_size + velocity.domain.shape[0],))
        super().__init__(backend, domain, Space((len(self._parts), *grid.shape)))

    def _forward(self, x: Array) -> Array:
        parts = zip(self._parts, self._gains, split(x, (each.domain for each in self._parts)), strict=True)
        *own, velocity = (gain * basis.forward(part)[0] for basis, gain, part in parts)
        return self.backend.xp.stack(coupled(velocity, own))

    def _adjoint(self, y: Array) -> Array:
        velocity, *own = uncoupled(y)
        parts = zip(self._parts, self._gains, (*own, velocity), strict=True)
        return joined(self.backend, (gain * basis.adjoint(row[None]) for basis, gain, row in parts))
