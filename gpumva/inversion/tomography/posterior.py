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
        self._ties = [ties] if ties else []
        self.evidence, self.root, self._departure, self._iterations = evidence, root, departure, iterations
        self._unknowns = [root.domain, *(each.drift.domain for each in evidence)]
        wanted = [each.sensitivity.forward(departure) - each.picks.shift for each in evidence]
        wanted += [each.sensitivity.forward(departure) - each.misfit for each in self._ties]
        solution, unexplained = None, [each.picks.shift for each in evidence]
        for count in (iterations // 4, iterations):
            pairs = zip(evidence, unexplained, strict=False)
            self.errors = [pick_errors(backend, each.picks, left) for each, left in pairs]
            self._relative = [relative_shift(backend, errors.weights) for errors in self.errors]
            self._relative += [diagonal(backend, 1 + 0 * each.misfit) for each in self._ties]
            solution, residual = damped_fit(self._system(evidence), self.weighed(wanted), count, solution)
            parts = zip(split(residual, (each.range for each in self._relative)), self.errors, strict=False)
            unexplained = [part / (errors.weights + 1e-30) for part, errors in parts]  # less their mean in each window
        self.mean = split(solution, self._unknowns)[0]

    def _sensitivities(self, evidence: Sequence[Evidence]) -> list[Operator]:
        return [each.sensitivity for each in evidence] + [each.sensitivity for each in self._ties]

    def _shifts(self, unknowns: Array, evidence: Sequence[Evidence]) -> list[Array]:
        weights, *drifts = split(unknowns, self._unknowns)
        change, pairs = self.root.forward(weights), zip(evidence, drifts, strict=True)
        shifts = [each.sensitivity.forward(change) + each.drift.forward(drift) for each, drift in pairs]
        return shifts + [each.sensitivity.forward(change) for each in self._ties]

    def weighed(self, shifts: list[Array]) -> Array:
        """Their moveout in standard errors, and then any ties, as one flat array."""
        return joined(self.backend, (each.forward(shift) for each, shift in zip(self._relative, shifts, strict=True)))

    def _system(self, evidence: Sequence[Evidence]) -> Operator:
        spaces = [each.range for each in self._relative]

        def adjoint(residuals: Array) -> Array:
            shifts = [each.adjoint(part) for each, part in zip(self._relative, split(residuals, spaces), strict=True)]
            pairs, every = zip(evidence, shifts, strict=False), self._sensitivities(evidence)
            change = sum(each.adjoint(shift) for each, shift in zip(every, shifts, strict=True))
            return joined(self.backend, (self.root.adjoint(change), *(each.drift.adjoint(y) for each, y in pairs)))

        domain, range = (Space((sum(math.prod(s.shape) for s in group),)) for group in (self._unknowns, spaces))
        return Pair(self.backend, (domain, range), lambda x: self.weighed(self._shifts(x, evidence)), adjoint, "system")

    def mean_by(self, sensitivities: Sequence[Operator], mismatch: float, iterations: int) -> Array:
        """`mean` for other, costly `sensitivities`, which are applied once each way for each of the `iterations`.

        Its own differ from them by about the share `mismatch`. They only precondition them, and describe the
        present model in the weights.
        """
        cheap, pairs = self._system(self.evidence), zip(self.evidence, sensitivities, strict=True)
        costly = self._system([each._replace(sensitivity=sensitivity) for each, sensitivity in pairs])
        present = self.weighed([each.forward(self._departure) for each in self._sensitivities(self.evidence)])
        start = damped_solution(cheap, present, self._iterations)
        misfits = [each.picks.shift for each in self.evidence] + [each.misfit for each in self._ties]
        residual = present - cheap.forward(start) - self.weighed(misfits)
        found = preconditioned_solution(costly, residual, start, cheap, mismatch, iterations)
        return split(found, self._unknowns)[0]

    def trial(self, seed: int) -> tuple[Array, Array]:
        """Weights drawn from the prior, and what the same fit recovers of them from picks with random errors."""
        system, rng = self._system(self.evidence), np.random.default_rng(seed)
        drawn, errors = (self.backend.asarray(noise(rng, space)) for space in (system.domain, system.range))
        found = damped_solution(system, system.forward(drawn) + errors, self._iterations)
        return split(drawn, self._unknowns)[0], split(found, self._unknowns)[0]
