"""The most probable update for a set of picks, and how far from it the truth may lie."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpumva.core import Array
from gpumva.inversion.constraints.well_ties import Ties
from gpumva.inversion.tomography.misfit import Picks, pick_errors, relative_shift
from gpumva.operators import Operator, Space
from gpumva.operators.base import Pair, diagonal, joined, noise, split
from gpumva.optimize.conjugate_gradients import damped_fit, damped_solution, preconditioned_solution


class Evidence(NamedTuple):
    """Picks, and what moves them."""

    picks: Picks
    sensitivity: Operator  # from a change of the model
    drift: Operator  # from independent unit weights, for the errors that picks share


class Posterior:
    """Of independent unit weights u, where the model is its prior mean plus `root` u.

    The picks were made in a model that is the prior mean plus `departure`. Their errors come from their scatter:
    first as they are, and then about a fit of a quarter of the `iterations`. Wells bring their own, as `ties`.
    """

    def __init__(
        self, evidence: Sequence[Evidence], root: Operator, departure: Array, iterations: int, ties: Ties | None = None
    ) -> None:
        self.backend = backend = root.backend
        self.root, self._departure, self._iterations = root, departure, iterations
        wells = [ties] if ties else []
        self.misfits = [each.picks.shift for each in evidence] + [each.misfit for each in wells]
        self._sensitivities = [each.sensitivity for each in evidence] + [each.sensitivity for each in wells]
        self._drifts = [each.drift for each in evidence]
        self._unknowns = [root.domain, *(each.domain for each in self._drifts)]
        pairs = zip(self._sensitivities, self.misfits, strict=True)
        wanted = [sensitivity.forward(departure) - misfit for sensitivity, misfit in pairs]
        solution, unexplained = None, [each.picks.shift for each in evidence]
        for count in (iterations // 4, iterations):
            scatters = zip(evidence, unexplained, strict=True)
            self.errors = [pick_errors(backend, each.picks, left) for each, left in scatters]
            self._relative = [relative_shift(backend, errors.weights) for errors in self.errors]
            self._relative += [diagonal(backend, 1 + 0 * each.misfit) for each in wells]
            solution, residual = damped_fit(self._system(self._sensitivities), self.weighed(wanted), count, solution)
            parts = zip(split(residual, (each.range for each in self._relative)), self.errors, strict=False)
            unexplained = [part / (errors.weights + 1e-30) for part, errors in parts]  # less their mean in each window
        self.mean = split(solution, self._unknowns)[0]

    def weighed(self, shifts: list[Array]) -> Array:
        """Their moveout in standard errors, and then any ties, as one flat array."""
        return joined(self.backend, (each.forward(shift) for each, shift in zip(self._relative, shifts, strict=True)))

    def _system(self, sensitivities: Sequence[Operator]) -> Operator:
        """From the weights of the model and of the drifts, which wells lack, to what they change in `weighed`."""
        spaces = [each.range for each in self._relative]

        def forward(unknowns: Array) -> Array:
            weights, *drifts = split(unknowns, self._unknowns)
            change = self.root.forward(weights)
            shifts = [each.forward(change) for each in sensitivities]
            for index, drift in enumerate(self._drifts):
                shifts[index] = shifts[index] + drift.forward(drifts[index])
            return self.weighed(shifts)

        def adjoint(residuals: Array) -> Array:
            shifts = [each.adjoint(part) for each, part in zip(self._relative, split(residuals, spaces), strict=True)]
            change = sum(each.adjoint(shift) for each, shift in zip(sensitivities, shifts, strict=True))
            drifts = (each.adjoint(shift) for each, shift in zip(self._drifts, shifts, strict=False))
            return joined(self.backend, (self.root.adjoint(change), *drifts))

        domain, range = (Space((sum(math.prod(s.shape) for s in group),)) for group in (self._unknowns, spaces))
        return Pair(self.backend, (domain, range), forward, adjoint, "system")

    def mean_by(self, sensitivity: Operator, mismatch: float, iterations: int) -> Array:
        """`mean` for a costly `sensitivity` of the first picks, applied once each way in each of the `iterations`.

        Their own differs from it by about the share `mismatch`. That only preconditions it, and describes the
        present model in the weights.
        """
        cheap, costly = self._system(self._sensitivities), self._system([sensitivity, *self._sensitivities[1:]])
        present = self.weighed([each.forward(self._departure) for each in self._sensitivities])
        start = damped_solution(cheap, present, self._iterations)
        residual = present - cheap.forward(start) - self.weighed(self.misfits)
        found = preconditioned_solution(costly, residual, start, cheap, mismatch, iterations)
        return split(found, self._unknowns)[0]

    def trial(self, seed: int) -> tuple[Array, Array]:
        """Weights drawn from the prior, and what the same fit recovers of them from picks with random errors."""
        system, rng = self._system(self._sensitivities), np.random.default_rng(seed)
        drawn, errors = (self.backend.asarray(noise(rng, space)) for space in (system.domain, system.range))
        found = damped_solution(system, system.forward(drawn) + errors, self._iterations)
        return split(drawn, self._unknowns)[0], split(found, self._unknowns)[0]
