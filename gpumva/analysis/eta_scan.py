"""The effective eta against time, from the semblance of time-migrated gathers over velocity and eta."""

from itertools import product

import numpy as np

from gpumva.analysis.semblance import along_curves, scan
from gpumva.core import Axis, Grid, averaging, ramp
from gpumva.core.anisotropy import vti_time
from gpumva.gathers.time_gathers import TimeGathers
from gpumva.operators.separable import gaussian_windows

_RATIOS = np.geomspace(0.8, 1.25, 31)  # of the NMO velocity to that of the migration
_ETAS = Axis(10, 0.04, -0.04)
_PLACES = 24  # along the line, or about as many over an area


def effective_eta(source: TimeGathers, velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At the times of `source.windows`, with a weight from 0 to 1. `velocity` is the RMS one, at those of its grid."""
    backend, plan, time = source.backend, source.plan, source.grid.z
    gaps = round(_PLACES ** (1 / len(source.grid.lateral)))
    lateral = (Axis.covering(x.first, x.last, np.ptp(x.values) / gaps or 1.0) for x in source.grid.lateral)
    grid, offset, tau = Grid.of(time, *lateral), source.bins.offsets[:, None], time.values.clip(time.step)
    gathers = source.migrate(grid.along_z(velocity) + np.zeros(grid.shape), grid).reshape(len(offset), time.count, -1)
    recorded_at = np.hypot(tau, offset / velocity)
    angle, widest = np.degrees(np.arctan2(offset, velocity * tau)), plan.settings.max_angle
    weights = ramp(angle, widest, 0.8 * widest)
    weights *= plan.preprocessing.recorded(plan.acquisition.time, offset, recorded_at, mute=(0, 1.5), end=(0, 2))
    rising = np.minimum.accumulate(recorded_at[:, ::-1], axis=1)[:, ::-1]

    def rows(eta: float, ratio: float) -> np.ndarray:
        arrivals = vti_time(tau**2, (offset / velocity / ratio) ** 2, eta)
        return np.array(
            [np.interp(*pair, np.arange(time.count), np.nan, np.nan) for pair in zip(arrivals, rising, strict=True)]
        )

    corrected = along_curves(backend, gathers, (rows(*trial) for trial in product(_ETAS.values, _RATIOS)))
    windows = averaging(time, source.windows.z) @ gaussian_windows(time, 0.6 * plan.preprocessing.period)
    sums = scan(backend, corrected, backend.asarray((weights / (weights.sum(axis=0) + 1e-9))[:, :, None]), windows)
    semblance = backend.to_host(sums.coherent / (sums.total + 0.01 * sums.total.mean() + 1e-30))
    spectra = (semblance.reshape(_ETAS.count, len(_RATIOS), -1, grid.columns).max(axis=1) ** 2).mean(axis=2)
    excess = (spectra - np.median(spectra, axis=0)).clip(0) ** 2 + 1e-30
    return _ETAS.values @ excess / excess.sum(axis=0), np.ptp(spectra, axis=0)
