"""Automatic WEMVA: F = I + K[delta_rho], with delta_rho measured from the gathers themselves."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from gpumva.backends.graphs import replayed
from gpumva.core import Array
from gpumva.gathers.angle_domain import AngleDomain, GatherDomain
from gpumva.inversion.wemva.focusing import Focusing, floored
from gpumva.inversion.wemva.midpoint_focusing import MidpointFocusing
from gpumva.inversion.wemva.tape import Traced, traced_operator
from gpumva.operators import DifferentialMigration, Operator
from gpumva.operators.base import as_graphs
from gpumva.operators.separable import Separable, derivative

_LINEAR_FROM = 0.03  # the loss turns from quadratic to linear at this delta_rho
_MOVEOUT_ERROR = 0.01  # wavelengths of depth, by which tuning and the ends of the spread bend any event
_SLOW_EVENTS = 0.7  # factor on positive delta_rho: multiples and ground roll are all slower than primaries


class Measurement(NamedTuple):
    """Each is (parameter, window in z, window in x)."""

    delta_rho: Traced
    alive: Traced  # near 1 where there are events to measure, and 0 where there are none
    variance: Array  # of delta_rho inside the window


class DeltaRho:
    """The residual migration that flattens the gathers best in each window, without picking.

    One Newton step on Biondi's eq. 6: his eq. 7, divided by the curvature so that it is a velocity
    error and not a power of the amplitude.

        delta_rho = - G[ DM . DR + stack_weight PM . PR ] / G[ DM . DM + stack_weight PM . PM ]

    M = z tan^2(angle) dR/dz is the response of R to a unit delta_rho, D differentiates along angle,
    and P takes away the stack over angle. G sums over a window with the illumination as weight.
    With several `parameters`, G also splits the angles into that many groups, each with its own
    delta_rho: a moveout of any smooth shape.

    M is that of A-8 at zero dip. Dip changes the size of delta_rho but not where it vanishes, and
    with dip in the denominator an optimizer learns to shrink it by making steep artefacts.
    """

    def __init__(self, domain: GatherDomain, stack_weight: float, parameters: int = 1, coarse: bool = True) -> None:
        self.backend, self.domain, self.stack_weight = domain.backend, domain, stack_weight
        stretch = domain.grid.z.values[:, None] * derivative(domain.grid.z)  # z d/dz
        self._stretch = Separable(domain.backend, domain.average.range.shape, (None, stretch)) @ domain.average
        self._windows = domain.windows(domain.panels, parameters, coarse)
        # M grows with depth. Dividing that out lets one floor serve at every depth.
        self._lever = self._windows.forward(domain.depth**2 + 0 * domain.illumination)
        self.coverage = self._windows.forward(domain.illumination * domain.depth)

    def __call__(self, gathers: Traced) -> Measurement:
        """From subsurface-offset gathers."""
        return self.of_angles(gathers.through(self.domain.to_angles))

    def of_angles(self, gathers: Traced) -> Measurement:
        response, defocusing = self._response(gathers), self._defocusing(gathers)
        energy, match = self._correlate(response, response), self._correlate(response, defocusing)
        full = floored(energy)
        left = self._correlate(defocusing, defocusing).value - match.value**2 / full.value
        return Measurement(-match / full, energy / full, left / (energy.value + 1e-6 * full.value))

    @cached_property
    def precision(self) -> Array:
        """One over the variance of delta_rho in each window, from the moveout that a unit of it causes."""
        domain, windows = self.domain, self.domain.windows(self.domain.panels)
        moveout = domain.squares * domain.backend.asarray(domain.grid.along_z(domain.grid.z.values))
        widest = 3 * windows.forward(domain.illumination * moveout) / (windows.forward(domain.illumination) + 1e-3)
        return (widest / (_MOVEOUT_ERROR * domain.wavelength)) ** 2

    @replayed
    def _background(self, gathers: Array) -> tuple:
        response, defocusing = self._response(Traced(gathers)), self._defocusing(Traced(gathers))
        full = floored(self._correlate(response, response)).value
        ratio = self._correlate(response, defocusing).value / full
        return *(tuple(part.value for part in parts) for parts in (response, defocusing)), full, ratio

    def linearised_in_angle(self, gathers: Array, weights: Array) -> Operator:
        """From a change of angle `gathers` to the delta_rho that would make it, times `weights`."""
        *fixed, full, ratio = self._background(gathers)
        response, defocusing = ([Traced(part) for part in parts] for parts in fixed)

        def measure(change: Traced) -> Traced:
            # With the first term alone, a bulk shift or a dimming of the events would pass for a change of moveout.
            varied = self._response(change)
            match = self._correlate(response, self._defocusing(change)) + self._correlate(varied, defocusing)
            return (match - floored(self._correlate(response, varied)) * (2 * ratio)) * (weights / full)

        return traced_operator(self.backend, measure, gathers)

    def _defocusing(self, gathers: Traced) -> list[Traced]:
        """DR and PR."""
        parts = [gathers.through(self.domain.difference)]
        if self.stack_weight:
            parts.append(self.domain.less_stack(gathers.through(self.domain.average)))
        return parts

    def _response(self, gathers: Traced) -> list[Traced]:
        """DM and PM, less the part that comes from the moveout already in R, which would saturate the estimate."""
        stretched = gathers.through(self._stretch)
        parts = [stretched * self.domain.rate]
        if self.stack_weight:
            parts.append(self.domain.less_stack(stretched * self.domain.squares))
        return parts

    def _correlate(self, first: list[Traced], second: list[Traced]) -> Traced:
        total = first[0] * second[0]
        if self.stack_weight:
            total = total + first[1] * second[1] * self.stack_weight
        return (total * self.domain.illumination).through(self._windows) / self._lever


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values, axis=None)
    running = np.cumsum(weights.ravel()[order])
    return float(values.ravel()[order[np.searchsorted(running, running[-1] / 2)]])


class ResidualFocusing(Focusing):
    """|K[delta_rho] R|^2 in each window over that of a unit delta_rho: a robust mean of delta_rho squared.

    Two things are fixed from the `gathers` at the start of a stage. Windows count less the more
    their moveout scatters. And delta_rho counts from the value that `remodelled` gathers show, which
    is what the acquisition alone causes. With `midpoint`, it is averaged with the delta_rho that sharpens
    diffractions, each by its precision. That takes over where the offsets are too short to show moveout.
    """

    floor = 0.002**2 / 2  # delta_rho is good to about 0.2 % on clean data; fitting it closer only adds error

    def __init__(self, measure: DeltaRho, gathers: Array, remodelled: Array, midpoint: bool = False) -> None:
        self.backend, self.measure, domain = measure.backend, measure, measure.domain
        gathers, remodelled = map(domain.to_angles.forward, (gathers, remodelled))
        self._bias = measure.of_angles(Traced(remodelled)).delta_rho.value
        self._midpoint = None
        if midpoint:
            self._midpoint = MidpointFocusing(cast(AngleDomain, domain), domain.average.forward(gathers))
        _, alive, variance = measure.of_angles(Traced(gathers))
        typical = _weighted_median(*map(measure.domain.backend.to_host, (variance, measure.coverage * alive.value**2)))
        share = measure.coverage / (1 + variance / (typical + 1e-12))
        self._share = share / share.sum()

    def _weighted(self, gathers: Traced) -> tuple[Traced, Traced]:
        """The error in delta_rho, and what multiplies it in the residual, from angle gathers."""
        delta_rho, alive, _ = self.measure.of_angles(gathers)
        error = delta_rho - self._bias
        if midpoint := self._midpoint:
            share = midpoint.precision / (midpoint.precision + self.measure.precision + 1e-30)
            error = error * (1 - share) + midpoint(gathers.through(self.measure.domain.average)) * share
        side = 1 - (error.value > 0).astype(error.value.dtype) * (1 - _SLOW_EVENTS)
        robust = ((error * (side / _LINEAR_FROM)) ** 2 + 1) ** -0.25
        # A window with no events is flat. Taking the mean over the live ones leaves nothing to gain by emptying it.
        return error, robust * (side * self._share**0.5) * ((alive**2 * self._share).sum() + 1e-12) ** -0.5

    def residual(self, gathers: Traced) -> Traced:
        error, weight = self._weighted(gathers.through(self.measure.domain.to_angles))
        return error * weight

    @replayed
    def _with_derivative(self, gathers: Array) -> tuple[Array, Array]:
        value = self.half_square(traced := Traced(gathers))
        return value.value.sum(), value.gradient(traced)

    def __call__(self, gathers: Array) -> tuple[float, Callable[[], Array]]:
        """A GPU finds the derivative at once, in the same graph."""
        if not self.backend.records:
            return super().__call__(gathers)
        value, derivative = self._with_derivative(gathers)
        return float(value) + self.floor, lambda: derivative

    @replayed
    def _weight_and_residual(self, gathers: Array) -> tuple[Array, Array]:
        error, weight = self._weighted(Traced(gathers))
        return weight.value, error.value * weight.value

    def linearised(self, gathers: Array) -> tuple[Operator, Array]:
        """N and b such that the residual is about b - N change, with the weights held fixed."""
        to_angles = self.measure.domain.to_angles
        weight, residual = self._weight_and_residual(gathers := to_angles.forward(gathers))
        return as_graphs(self.measure.linearised_in_angle(gathers, weight) @ to_angles), residual


class PrintedFocusing(Focusing):
    """Biondi's eq. 16 with the delta_rho of eq. 7, G M'[R] C R, and no weights.

    It is of sixth degree in amplitude, so its minimum is not at the true model. `gradient` is
    "exact", or holds part of delta_rho fixed as the paper does: M[R] for "two-term" (eq. 21), and
    all of it for "first-term".
    """

    def __init__(self, domain: AngleDomain, stack_weight: float, gradient: str = "exact") -> None:
        self._domain, self._stack_weight, self._gradient = domain, stack_weight, gradient
        self._windows = domain.windows(len(domain.angles), coarse=False)
        # In units of the depth of the grid over a wavelength, which keeps a sixth power within float32.
        unit = domain.wavelength / domain.grid.z.last
        self._response = DifferentialMigration(domain.backend, domain.grid, domain.angles, unit)

    def residual(self, gathers: Traced) -> Traced:
        domain = self._domain
        midway = gathers.through(domain.to_angles).through(domain.average)
        response = midway.through(self._response)
        step = np.diff(np.eye(len(domain.angles)), axis=0) / np.diff(np.tan(domain.angles))[:, None]
        matrix = self._stack_weight / len(domain.angles) - step.T @ step  # C of eq. 8
        criterion = midway.through(Separable(domain.backend, midway.value.shape, (matrix, None, None)))
        factor: Array = response if self._gradient == "exact" else response.value
        delta_rho = (criterion * factor).through(self._windows)
        return response * (delta_rho.value if self._gradient == "first-term" else delta_rho)
