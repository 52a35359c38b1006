"""How far a model may be from the truth, by linearised tomography on its angle gathers. No method is involved."""

from typing import NamedTuple

import numpy as np

from gpumva.analysis.moveout import Moveout
from gpumva.core import Array, Grid, resample_smooth
from gpumva.core.resampling import resample_image
from gpumva.imaging.sections import AngleSections
from gpumva.inversion.posterior import Evidence, Posterior
from gpumva.inversion.prior import LEVELS
from gpumva.inversion.problem import Problem
from gpumva.inversion.ray_model import RayModel
from gpumva.objectives.rmo import Picks, drift
from gpumva.operators.base import diagonal
from gpumva.operators.separable import Separable, gaussian_windows

# Lengths are in wavelengths.
_AVERAGE = 0.8  # the width of the Gaussian over which the error is averaged
_POOL = (1.5, 3)  # and that over which its square is, in z and x, in place of more draws
_FINEST = (0.6, 1)
_WINDOWS = 1.4  # times those of the tomography
_ITERATIONS = 40  # of conjugate gradients. Too few overstate the uncertainty
_DRAWS = 4
_GAIN_ROUNDS = 1
_DRIFT = 3.0  # times that of the tomography, since the moveout that the acquisition causes is not removed
_LEAST = 0.002  # no model is better than this


class Uncertainty(NamedTuple):
    """Both are (z, x)."""

    deviation: np.ndarray  # one standard deviation of the relative error of velocity
    constraint: np.ndarray  # the share of the prior's standard deviation that the moveout removes


def uncertainty(problem: Problem, slowness: np.ndarray, gathers: np.ndarray, fine: Grid) -> Uncertainty:
    """Of a `slowness` on the result's grid, whose angle `gathers` are on the grid `fine`.

    The variance has two parts. One is that of the posterior, from earths that are drawn from the prior and
    inverted with the same rays and errors. The other is the square of the update that the moveout still asks for.
    """
    backend, plan, grid, wavelength = problem.backend, problem.plan, problem.grid, problem.plan.sensed_wavelength
    model, chosen = RayModel(problem), slice(0, None, 1 + len(gathers) // 12)
    slownesses = backend.asarray(resample_smooth(slowness, plan.result_grid, grid)[None])
    sections = AngleSections(backend, plan, grid, plan.angles[chosen], _WINDOWS)
    gathers = backend.asarray(np.stack([resample_image(section, fine, grid) for section in gathers[chosen]]))
    moveout = Moveout(sections, model.media(slownesses), gathers)
    change = model.depth_change(moveout, slownesses)
    picks = Picks(moveout.rmo.shift, moveout.rmo.confidence, moveout.cycles)
    evidence = Evidence(picks, moveout.rmo.averaging @ change, drift(backend, moveout.rays.angle, picks.cycles, _DRIFT))
    sensed = model.sensed(moveout, change)
    prior = model.prior(moveout, sensed, [size * wavelength for size in _FINEST])
    free = diagonal(backend, model.coarsen.forward(backend.asarray(problem.update_mask(grid)[None])))
    departure = free.forward(model.coarsen.forward(backend.xp.log(slownesses / model.trend(slownesses, sensed))))
    gains = backend.xp.ones((1, len(LEVELS), *model.grid.shape), backend.real)
    posterior = Posterior([evidence], free @ prior.root(gains), departure, _ITERATIONS)
    for seed in range(_GAIN_ROUNDS):
        gains = prior.measured_gains(gains, posterior.mean, posterior.trial(seed)[1])
        posterior = Posterior([evidence], free @ prior.root(gains), departure, _ITERATIONS)

    def gaussian(widths: tuple[float, float]) -> Separable:
        axes = zip((model.grid.z, model.grid.x), widths, strict=True)
        return Separable(backend, model.grid.shape, [gaussian_windows(axis, n * wavelength) for axis, n in axes])

    average, pool = gaussian((_AVERAGE, _AVERAGE)), gaussian(_POOL)

    def variance(*draws: Array) -> np.ndarray:
        squares = sum(average.forward(posterior.root.forward(weights)[0]) ** 2 for weights in draws) / len(draws)
        return resample_smooth(backend.to_host(pool.forward(squares)), model.grid, plan.result_grid)

    trials = [posterior.trial(seed) for seed in range(_GAIN_ROUNDS, _GAIN_ROUNDS + _DRAWS)]
    unresolved = variance(*(drawn - found for drawn, found in trials))
    resolved = variance(*(found for _, found in trials))
    left = variance(posterior.fit([-picks.shift]))
    constraint = 1 - np.sqrt((unresolved + 1e-12) / (unresolved + resolved + 1e-12))
    return Uncertainty(np.sqrt(unresolved + left + _LEAST**2), constraint)
