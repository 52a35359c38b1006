"""The velocity of the direct wave, which sets the mute and checks the unit of a model."""

from dataclasses import replace

import numpy as np

from gpumva.core.spectra import analytic
from gpumva.core.survey import Survey

_SAMPLED_TRACES = 1500


def sample_of(survey: Survey) -> Survey:
    count = len(survey.samples)
    chosen = survey.select(np.sort(np.random.default_rng(0).permutation(count)[:_SAMPLED_TRACES]))
    return replace(chosen, samples=_unit_peak(chosen.samples))


def _unit_peak(samples: np.ndarray) -> np.ndarray:
    peak = np.abs(samples).max(axis=1, keepdims=True)
    return samples / np.where(peak > 0, peak, 1)


def direct_velocity(survey: Survey) -> float | None:
    """The velocity of the strongest arrival along a straight line from the source; None if there is none.

    The scan starts at 1200 m/s, above ground roll and the air blast. A peak at that edge is only reflections crossed.
    """
    survey = sample_of(survey)
    envelope = _unit_peak(np.abs(analytic(survey.samples)))
    velocities = np.geomspace(1200, 7000, 250)
    index = survey.time.index(np.abs(survey.offset) / velocities[:, None]).round().astype(int)
    inside = (index >= 0) & (index < survey.time.count)
    along = envelope[np.arange(len(envelope)), index.clip(0, survey.time.count - 1)] * inside
    best = int(along.mean(axis=1).argmax())
    # A line also cuts across reflections, but only a direct arrival is strong at near and far offsets alike.
    halves = np.array_split(along[best, np.argsort(np.abs(survey.offset))], 2)
    found = velocities[best] > 1250 and all(half.size and half.mean() > 0.3 for half in halves)
    return float(velocities[best]) if found else None
