"""Raw marine synthetics, against image sources."""

import numpy as np
import pytest
from scipy.special import hankel2

from gpumva import Axis, Grid, Profile, synthesize
from gpumva.modelling.born import air_gun


def test_multiples_ghosts_and_the_direct_wave_are_those_of_image_sources(fast):
    """The one reflector has a coefficient of 0.1, at 200 m in 1500 m/s."""
    model, time = Profile.constant(1500).on(Grid(Axis(31, 10.0), Axis(201, 10.0))), Axis(150, 0.006)
    offset = np.array([100.0, 160])
    survey = synthesize(
        model, 0 * offset + 950, 950 + offset, time, 15, reflectors=(200,), free_surface=True, backend=fast
    )
    f = np.fft.rfftfreq(1024, time.step)[1:]

    def green(depth):
        return -1j * hankel2(0, 2 * np.pi * f / 1500 * np.hypot(offset, depth)[:, None])

    bounces = sum(
        -((-0.1) ** n) * (green(400 * n - 14) - 2 * green(400 * n) + green(400 * n + 14)) for n in (1, 2, 3, 4)
    )
    spectra = np.pad((green(0) - green(14) + bounces) * air_gun(f, 15), ((0, 0), (1, 0)))
    expected = np.fft.irfft(spectra)[:, : time.count]
    expected /= np.abs(expected).max()
    for start, end in ((0, 0.25), (0.25, 0.5), (0.55, 0.75)):  # the direct wave, the primary, and its first multiple
        found, wanted = (each[:, (time.values >= start) & (time.values < end)] for each in (survey.samples, expected))
        assert np.linalg.norm(found - wanted) < 0.15 * np.linalg.norm(wanted)
    assert survey.source_elevation == pytest.approx(-7) and survey.receiver_elevation == pytest.approx(-7)
