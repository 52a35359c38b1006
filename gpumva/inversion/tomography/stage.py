"""A stage of reflection tomography: the picks in a model, the most probable update, and the objective."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpumva.analysis.depth_match import DepthMatch
from gpumva.analysis.moveout import Moveout
from gpumva.core import Array
from gpumva.core.medium import Medium
from gpumva.gathers.base import Gathers
from gpumva.gathers.illumination import ray_media
from gpumva.inversion.multiscale import MultiscaleSettings
from gpumva.inversion.problem import Problem
from gpumva.inversion.tomography.misfit import Picks, drift, misfit
from gpumva.inversion.tomography.posterior import Evidence, Posterior
from gpumva.inversion.tomography.prior import LEVELS, Prior
from gpumva.inversion.tomography.ray_model import RayModel
from gpumva.inversion.unknowns import Unknowns
from gpumva.operators import EventShift, Operator
from gpumva.operators.base import diagonal

_ITERATIONS = 120  # of conjugate gradients
_MATCH_DRIFT = 2.0  # times that of moveout: PP and PS waves do not see the same contrasts
_GAIN_ROUNDS = 3
_WAVE_ITERATIONS = 3  # applications of eq. 20 and its adjoint in each step
_WAVE_MISMATCH = 0.25  # the share by which its predictions differ from those of rays
_CORRECTABLE = 0.015  # cycles: a pick that the acquisition bends by this much counts half
_NEAR_MUTE = 0.05  # the weight of such picks, which is enough where there are no others
# Margins of 0.5 to 1.5 periods find the velocity about equally well.
_WIDE_MARGIN = 1.0  # periods: the greatest `Pass.margin` if epsilon is sought, which only the widest angles sense
_PIVOT = 5.0  # wavelengths: picks above this depth gain weight when the shallow ones are favoured


class Pass(NamedTuple):
    """How a stage works."""

    share: float  # of the top of the band. The cost goes as the fourth power
    remodels: bool  # whether it measures the moveout that the acquisition alone causes, and subtracts it
    top_down: float  # picks count as depth to this negative power: until the overburden is right, deep ones mislead
    margin: float  # periods after the mute, within which picks count little, since it bends them
    settled: float  # the RMS change of log slowness at which it ends
    adapts: bool  # whether it measures how much detail of each size the picks ask for, and adapts the prior to that


# Picks near the mute sense the shallow rock best, so they serve while the errors are larger than their bend. The last
# margin is not critical: 1.2 and 3.2 periods do as well on small random earths.
_FIRST = Pass(share=0.6, remodels=False, top_down=3.5, margin=-2, settled=0.02, adapts=False)
_MIDDLE = Pass(share=0.8, remodels=True, top_down=3.5, margin=0.5, settled=0.007, adapts=False)
_LAST = Pass(share=1.0, remodels=True, top_down=0.0, margin=2.2, settled=0.005, adapts=True)


def pass_of(index: int, stages: int) -> Pass:
    if index + 1 == stages:
        return _LAST if index else _MIDDLE._replace(settled=_LAST.settled, adapts=True)
    return _MIDDLE if index else _FIRST


class State(NamedTuple):
    """One model, and what its gathers show."""

    update: Array
    moveouts: list[Moveout]  # of PP, and of any PS
    picks: list[Picks]  # of each of those, and then of any match
    match: DepthMatch | None


class Fit(NamedTuple):
    step: Array  # to the most probable model
    size: float  # its RMS where the data sense it
    prior: Prior
    posterior: Posterior


GatherMaker = Callable[[float, Medium], Sequence[Gathers]]
"""From a share of the band and a medium to the gathers of each kind of wave."""


class TomographyStage:
    """It begins at the changes `anchor`, where it fixes its band, its remodelled gathers and its objective."""

    def __init__(self, problem: Problem, in_band: GatherMaker, index: int, anchor: Medium) -> None:
        self.backend = problem.backend
        self.problem, self.settings = problem, problem.settings
        self.rules, self._finest = pass_of(index, len(self.settings.smoothing)), self.settings.smoothing[index]
        self.model, self._unknowns = RayModel(problem, anchor.names), Unknowns(problem, anchor.names)
        self.evaluations, update = 0, self.backend.asarray(anchor.values)
        medium = self._unknowns.medium(update)[0]
        self._gathers = in_band(self.rules.share, medium)
        if self._gathers[0].bent:
            self.rules = self.rules._replace(remodels=True)
        if self.model.thomsen:
            self.rules = self.rules._replace(margin=min(self.rules.margin, _WIDE_MARGIN))
        self._anchored = self._moveouts(update)
        self._anchored[0].check_illuminated()
        self._remodelled = []
        if self.rules.remodels:
            self._remodelled = [each.gathers.migrate(medium, each.image()).gathers for each in self._anchored]
        self._polarity: float | None = None
        self.first = self._state(update, self._anchored)

    def _moveouts(self, update: Array) -> list[Moveout]:
        self.evaluations += 1
        medium = self._unknowns.medium(update)[0]
        media = ray_media(self.backend, self.problem.plan, medium)
        return [Moveout(each, media, each.migrate(medium)._replace(tomography=None)) for each in self._gathers]

    def _state(self, update: Array, moveouts: list[Moveout]) -> State:
        picks, match = [], None
        plan = self._gathers[0].plan
        depth = (moveouts[0].rays.z[0] - plan.station_depth).clip(0, None) / plan.sensed_wavelength
        favour = ((depth + 2) / (_PIVOT + 2)) ** -self.rules.top_down
        for index, moveout in enumerate(moveouts):
            bias = moveout.shift_of(self._anchored[index], self._remodelled[index]) if self._remodelled else 0
            confidence = moveout.rmo.confidence / (1 + (bias * moveout.cycles / _CORRECTABLE) ** 2)
            clear = moveout.gathers.spread.clear_of_mute(moveout.rays.offset, moveout.rays.time, self.rules.margin)
            confidence *= clear.clip(_NEAR_MUTE, 1)
            picks.append(Picks(moveout.rmo.shift - bias, confidence, moveout.cycles, favour))
        if len(moveouts) > 1 and self.rules.remodels:  # before that, the images are too far apart to pair their events
            match = DepthMatch(moveouts[0], moveouts[1:], self._polarity)
            picks.append(Picks(match.rmo.shift, match.rmo.confidence, match.cycles, favour))
            self._polarity = match.polarity
        return State(update, moveouts, picks, match)

    def state(self, update: Array) -> State:
        return self._state(update, self._moveouts(update))

    def _by_waves(self, moveout: Moveout, medium: Medium, rate: Array) -> Operator:
        """Liu's eq. 20: from an update on the coarse grid to the picks."""
        (gathers, tomography, *_), shift = moveout.gathers.migrate(medium), moveout.rmo.shift
        events = EventShift(moveout.gathers.windows, gathers, moveout.picker.pilot(gathers, shift), shift)
        self.evaluations += _WAVE_ITERATIONS
        return events @ tomography @ diagonal(self.backend, rate) @ self.model.refine

    def fit(self, state: State, gains: Array, by_waves: bool = False) -> Fit:
        """The model is found afresh each time, so that the prior holds for the whole update and not for each step."""
        backend, model, xp = self.backend, self.model, self.backend.xp
        medium, rate = self._unknowns.medium(state.update)
        changes = [model.depth_change(moveout, rate) for moveout in state.moveouts]
        factor = 1.0 if self._remodelled else 3.0
        evidence = [
            Evidence(picks, each.rmo.averaging @ change, drift(backend, each.rays.angle, each.cycles, factor))
            for each, picks, change in zip(state.moveouts, state.picks, changes, strict=False)
        ]
        if match := state.match:
            tuning = drift(backend, 0 * match.cycles + np.pi / 4, match.cycles, _MATCH_DRIFT)
            evidence.append(Evidence(state.picks[-1], match.sensitivity(changes), tuning))
        sensed = model.sensed(state.moveouts[0], changes[0])
        departure = state.update
        if self.problem.provisional:
            departure = departure.copy()
            start = xp.stack([self._unknowns.start[name] for name in model.waves])
            departure[: len(start)] -= xp.log(model.trend(medium.values, sensed) / start)
        prior = model.prior(state.moveouts[0], sensed, self._finest)
        root = prior.root(gains * (MultiscaleSettings.regularisation / max(self.settings.regularisation, 0.1)) ** 0.5)
        ties = model.ties(self._unknowns.wells, medium, rate)
        posterior = Posterior(evidence, model.blur @ root, model.coarsen.forward(departure), _ITERATIONS, ties)
        weights = posterior.mean
        if by_waves:
            waves = self._by_waves(state.moveouts[0], medium, rate)
            weights = posterior.mean_by(waves, _WAVE_MISMATCH, _WAVE_ITERATIONS)
        step = backend.agreed(model.refine.forward(root.forward(weights)) - departure)
        squares = (model.coarsen.forward(step * self._unknowns.leverage) ** 2).max(axis=0)
        size = float((sensed * squares).sum() / (sensed.sum() + 1e-30)) ** 0.5
        return Fit(step, backend.communicator.agreed(size), prior, posterior)

    def unit_gains(self) -> Array:
        return self.backend.xp.ones((len(self.model.waves), len(LEVELS), *self.model.grid.shape), self.backend.real)

    def measured_gains(self, gains: Array) -> Array:
        """The sizes of the prior's levels that the first picks ask for.

        None exceeds 1: an error that many picks share, such as a multiple, would pass for geology.
        """
        for seed in range(_GAIN_ROUNDS if self.rules.adapts else 0):
            _, _, prior, posterior = self.fit(self.first, gains)
            # No field may grow, or an error that many picks share, such as an interbed multiple, would pass for rock.
            gains = prior.measured_gains(gains, posterior.mean, posterior.trial(seed)[1], most=1)
        return gains

    def objective(self, first: Fit) -> Callable[[State], float]:
        """A robust mean square of the moveout and of any misties, in the standard errors of the `first` fit.

        Each event keeps the weight that it had then, so a model gains nothing by losing it.
        """
        variances = [errors.variance for errors in first.posterior.errors]
        pairs = zip(first.posterior.errors, self.first.picks, strict=True)
        trusts = [errors.variance * (errors.weights / (picks.cycles + 1e-30)) ** 2 for errors, picks in pairs]

        def value(state: State) -> float:
            sums = 0
            for index, picks in enumerate(state.picks):
                now, then = (moveouts[index % len(moveouts)] for moveouts in (state.moveouts, self._anchored))
                sums += misfit(self.backend, picks, *now.carried(then, variances[index], trusts[index]))
            loss, trust = self.backend.to_host(sums)
            if wells := self._unknowns.wells:
                late = wells.misfit(self._unknowns.medium(state.update)[0]["slowness"])
                loss += self.backend.dot(late, late)
            return self.backend.communicator.agreed(float(loss / (trust + 1e-30)))

        return value

    def change(self, step: Array) -> float:
        """The largest change of log slowness that it makes."""
        return float(abs(step * self._unknowns.leverage).max())
