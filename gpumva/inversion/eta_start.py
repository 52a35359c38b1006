"""Where an inversion for epsilon begins: at the smooth interval eta that fits a scan in time."""

import numpy as np

from gpumva.analysis.eta_scan import effective_eta
from gpumva.gathers.time_gathers import TimeGathers
from gpumva.inversion import dix
from gpumva.inversion.problem import Problem
from gpumva.operators.separable import gaussian_basis
from gpumva.runtime.logs import logger
from gpumva.runtime.phases import phase

log = logger(__name__)

_ERROR = 0.02  # of an effective eta whose weight is 1
_WIDTH = 6  # periods, over which the interval eta is smooth


@phase("the scan for eta")
def first_changes(problem: Problem) -> dict[str, np.ndarray]:
    """On the problem's grid, for each of its Thomsen fields. A start that has an eta of its own keeps it.

    Layers give an effective eta even in isotropic rock: 1 + 8 of it is the mean of v^4 (1 + 8 eta), over V_rms^4.
    """
    plan, grid, settings = problem.plan, problem.grid, problem.settings
    changes, start = {name: np.zeros(grid.shape) for name in settings.thomsen}, plan.anisotropy(grid)
    if start is None or "epsilon" not in settings.parameters or start.eta.any():
        return changes
    source, vertical = TimeGathers(problem.backend, plan, problem.survey), 1 / plan.slowness(grid)
    times = dix.two_way_times(vertical, grid, plan.floating_datum(*grid.places))
    time, nmo = source.grid.z, vertical * (1 + 2 * start.delta) ** 0.5
    interval = np.interp(time.values, *(each.reshape(len(each), -1).mean(axis=1) for each in (times, nmo)))
    rms = dix.running_mean(interval**2) ** 0.5
    found, weights = problem.backend.communicator.agreed(effective_eta(source, rms))
    basis = settings.epsilon_scale * gaussian_basis(time, _WIDTH * plan.preprocessing.period)
    means = dix.running_mean(interval[:, None] ** 4 * np.c_[np.ones(time.count), basis]) / rms[:, None] ** 4
    means, trust = means[time.nearest(source.windows.z.values)], weights**0.5 / _ERROR
    system, wanted = trust[:, None] * means[:, 1:], trust * (found - (means[:, 0] - 1) / 8)
    eta = (basis @ np.linalg.solve(system.T @ system + np.eye(basis.shape[1]), system.T @ wanted)).clip(0)
    log.info("a scan in time finds an eta of up to %.2f", eta.max())
    changes["epsilon"] = np.interp(times, time.values, eta) * (1 + 2 * start.delta)
    return changes
