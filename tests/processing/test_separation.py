"""The separation of PP and PS."""

import numpy as np
from analytic import arrivals, spread

from gpumva import Axis, Survey
from gpumva.processing.common.preprocessing import Preprocessing
from gpumva.processing.common.separation import separate


def test_separation_follows_each_waves_own_direction():
    time, geometry = Axis(250, 0.004), spread([0], np.arange(-600, 601, 10))
    offset, vp, vs = geometry[1], 2400, 1200
    p, s = (arrivals(time, [np.hypot(offset, z) / v], 15) for z, v in ((1000, vp), (800, vs)))
    a, b = (np.arctan(offset / z)[:, None] for z in (1000, 800))
    z, x = (Survey(u, time, *geometry) for u in (s * np.sin(b) - p * np.cos(a), p * np.sin(a) + s * np.cos(b)))
    found = separate(z, x, Preprocessing(0, 0, (3, 42), 0, 0, False), [vp], [vs])
    for ours, exact in zip(found, (p, s), strict=True):
        error = (ours.samples * np.abs(z.samples).max() - exact)[15:-15]
        assert np.linalg.norm(error) < 0.06 * np.linalg.norm(exact)
