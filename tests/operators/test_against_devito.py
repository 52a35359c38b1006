"""The acoustic propagator against another implementation. It needs the `devito` extra."""

import numpy as np
import pytest

from gpumva import Axis, Grid, Model
from gpumva import operators as op

pytest.importorskip("devito")


def test_a_shot_over_a_lens_is_that_of_devito_with_taylor_weights_and_short_steps(fast):
    """It takes no fitted weights, no transform of time and no matched layer."""
    import devito_peer

    grid, time, peak = Grid(Axis(90, 8.0), Axis(200, 8.0)), Axis(200, 0.004), 12
    z, x = np.meshgrid(grid.z.values, grid.x.values, indexing="ij")
    velocity = (
        1800 + 300 * np.tanh((z - 380 - 0.05 * x) / 16) - 200 * np.exp(-((z - 200) ** 2 + (x - 900) ** 2) / 100**2)
    )
    source, receivers = np.array([43.0, 605]), np.c_[np.linspace(37, 300, 12), np.linspace(150, 1450, 12)]
    wavelet_time = Axis(51, 0.004, -0.1)
    waves = op.Acoustic(fast, Model(velocity, grid), time, (4, 33), wavelet_time=wavelet_time, surface="free")
    ours = op.Modelling(waves, source + 0 * receivers, receivers) @ op.ricker(wavelet_time, peak)[None]

    steps, weights = Axis(3600, 0.00025, -0.1), np.array([-205 / 72, 8 / 5, -1 / 5, 8 / 315, -1 / 560])
    peer = devito_peer.Shot(velocity, grid, steps, weights, 100, np.r_[[source], receivers])
    theirs = peer.modelling()(op.ricker(steps, peak)[:, None])[400::16].T
    assert (np.linalg.norm(fast.to_host(ours) - theirs, axis=1) / np.linalg.norm(theirs, axis=1)).max() < 0.01
