"""How far a model may be from the truth, by linearised tomography on its gathers. No method is involved."""

import math
from typing import NamedTuple

import numpy as np

from gpumva.analysis.moveout import Moveout
from gpumva.core import Array, resample_smooth
from gpumva.core.medium import Medium
from gpumva.gathers.illumination import ray_media
from gpumva.gathers.image_gathers import ImageGathers
from gpumva.gathers.wavefields import Migrated
from gpumva.inversion.constraints.well_ties import WellTimes
from gpumva.inversion.problem import Problem
from gpumva.inversion.tomography.misfit import Picks, drift, relative_shift
from gpumva.inversion.tomography.posterior import Evidence, Posterior
from gpumva.inversion.tomography.prior import LEVELS
from gpumva.inversion.tomography.ray_model import RayModel
from gpumva.operators import Operator
from gpumva.operators.base import diagonal, noise
from gpumva.operators.separable import Separable, gaussian_windows
from gpumva.runtime.phases import phase

# Lengths are in wavelengths.
_AVERAGE = (1.1, 1.1)  # the width in z and x of the Gaussian over which the error is averaged
_POOL = (0.7, 3)  # and that over which its size is, in place of more draws
_FINEST = (0.6, 1)
_ITERATIONS = 100  # of conjugate gradients. Too few overstate the uncertainty
_DRAWS = 6
_GAIN_ROUNDS = 2
_MOST_GAIN = 3.0
# The errors that picks share, in those that the tomography allows for:
_SHARED = 0.5  # as they are on clean data, once remodelled gathers have been subtracted
_ACQUISITION = 2.0  # and in these gathers, which still hold the moveout that the acquisition causes
_LEAST = 0.002  # no model is better than this
_ANOMALY = 0.1  # the size of the one whose moveout the constraint speaks of
_PRECISION = 0.03  # cycles: and the moveout that can be told from none


class Uncertainty(NamedTuple):
    """All are (z, x)."""

    deviation: np.ndarray  # one standard deviation of the relative error of velocity
    constraint: np.ndarray  # from 0 to 1
    thomsen: dict[str, np.ndarray]  # one standard deviation of each of epsilon and delta that was a parameter


def _gaussian(model: RayModel, widths: tuple[float, float], *rows: int) -> Separable:
    axes = zip(model.grid.axes, model.grid.per_axis(*widths), strict=True)
    windows = [gaussian_windows(axis, width * model.plan.sensed_wavelength) for axis, width in axes]
    return Separable(model.backend, (*rows, *model.grid.shape), [None] * len(rows) + windows)


def _constraint(model: RayModel, picks: Picks, sensitivity: Operator) -> Array:
    """For an anomaly a wavelength across at each point, the share of its standard deviation that the picks remove.

    The moveout of each is the length of a column of the sensitivity, which random picks measure for all at once.
    """
    backend, grid, rng, width = model.backend, model.grid, np.random.default_rng(0), 0.5
    moveout = relative_shift(backend, picks.cycles * (picks.confidence / len(picks.shift)) ** 0.5) @ sensitivity
    cells = math.prod((2 * np.pi) ** 0.5 * width * model.plan.sensed_wavelength / axis.step for axis in grid.axes)
    blob, count = _gaussian(model, (width, width)), 8 * _DRAWS
    responses = (blob.forward(moveout.adjoint(backend.asarray(noise(rng, moveout.range)))[0]) for _ in range(count))
    information = sum(each**2 for each in responses) * ((_ANOMALY * cells / _PRECISION) ** 2 / count)
    return _gaussian(model, (width / 2, 2 * width)).forward(1 - (1 + information) ** -0.5)


def result_moveout(gathers: ImageGathers, medium: Medium, migrated: Migrated) -> Moveout:
    """That of the panels that were `migrated` in a `medium`, which is on the device and on the grid of the inversion.

    If the acquisition bends them much, that part is taken out.
    """
    picked, panels = gathers.for_picking(migrated.gathers)
    moveout = Moveout(picked, ray_media(gathers.backend, gathers.plan, medium), migrated._replace(gathers=panels))
    if picked.bent:
        bias = moveout.shift_of(moveout, picked.migrate(medium, moveout.image()).gathers)
        moveout.rmo = moveout.rmo._replace(shift=moveout.rmo.shift - bias)
    return moveout


@phase("the uncertainty")
def uncertainty(problem: Problem, medium: Medium, moveout: Moveout, fields: tuple[str, ...] = ()) -> Uncertainty:
    """Of a `medium` with its `result_moveout`. The Thomsen `fields` were found with it.

    The variance has two parts. One is that of the posterior, from earths that are drawn from the prior and
    inverted with the same rays and errors. The other is the square of the update that the moveout still asks for.
    """
    backend, plan, grid, xp = problem.backend, problem.plan, problem.grid, problem.backend.xp
    model, slownesses = RayModel(problem, ("slowness", *fields)), medium.values
    rate = xp.concatenate([slownesses, xp.ones((len(fields), *grid.shape), backend.real)])
    change = model.depth_change(moveout, rate)
    ties = model.ties(WellTimes(backend, plan, problem.tied, grid) if problem.tied else None, medium, rate)
    picks = Picks(moveout.rmo.shift, moveout.rmo.confidence, moveout.cycles)
    sensitivity = moveout.rmo.averaging @ change
    sensed, constraint = model.sensed(moveout, change), _constraint(model, picks, sensitivity)
    prior = model.prior(moveout, sensed, [size * plan.sensed_wavelength for size in _FINEST])
    free = diagonal(backend, model.coarsen.forward(backend.asarray(problem.update_mask(grid)) + 0 * rate))

    def posterior(gains: Array, departure: Array, drifts: float = _SHARED) -> Posterior:
        evidence = Evidence(picks, sensitivity, drift(backend, moveout.rays.angle, picks.cycles, drifts))
        return Posterior([evidence], free @ prior.root(gains), departure, _ITERATIONS, ties)

    departure = xp.concatenate([xp.log(slownesses / model.trend(rate, sensed)), 0 * rate[1:]])
    departure = free.forward(model.coarsen.forward(departure))
    gains = xp.ones((1, len(LEVELS), *model.grid.shape), backend.real)
    for seed in range(_GAIN_ROUNDS):
        found = posterior(gains, departure)
        gains = prior.measured_gains(gains, found.mean, found.trial(seed)[1], _MOST_GAIN)
    gains = xp.maximum(gains, (1 - constraint) ** 3)  # simple rock above says little of the rock that no ray reaches
    found = posterior(gains, departure)
    average, pool = (_gaussian(model, each, len(rate)) for each in (_AVERAGE, _POOL))

    def size(*draws: Array) -> Array:
        sizes = sum(abs(average.forward(found.root.forward(weights))) for weights in draws) / len(draws)
        return pool.forward(sizes)

    trials = (found.trial(seed) for seed in range(_GAIN_ROUNDS, _GAIN_ROUNDS + _DRAWS))
    unresolved = size(*(drawn - recovered for drawn, recovered in trials)) * (np.pi / 2) ** 0.5
    left = size(posterior(gains, 0 * departure, _ACQUISITION).mean)
    maps = constraint, *(unresolved**2 + left**2 + _LEAST**2) ** 0.5
    constraint, deviation, *own = (
        resample_smooth(backend.to_host(each), model.grid, plan.result_grid) for each in maps
    )
    return Uncertainty(deviation, constraint, dict(zip(fields, own, strict=True)))
