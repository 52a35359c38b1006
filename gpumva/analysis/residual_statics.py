"""Residual statics: the delays of the stations against traces that are modelled from the migrated stack."""

from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from gpumva.backends import Backend
from gpumva.core import Survey
from gpumva.core.medium import Medium
from gpumva.core.picking import near_lags, peak_lag
from gpumva.core.spectra import padded_length, shifted
from gpumva.gathers.low_band import low_band
from gpumva.gathers.one_way import OneWayMigration
from gpumva.gathers.plan import MigrationPlan
from gpumva.processing.common.preprocessing import Preprocessed
from gpumva.processing.land.surface_consistent import Stations, hats
from gpumva.runtime import storage

_ROUNDS = 3  # at most
_SHARE = 0.7  # of the top of the band, which is enough to measure a shift and costs a quarter
_SETTLED = 0.03  # periods
_LONGEST = 0.1  # of the longest offset: the Gaussian over which delays are left to the velocity
_EXPECTED = 0.15  # periods


class ResidualStatics(NamedTuple):
    stations: Stations
    delays: np.ndarray  # s, of each


def _lags(survey: Survey, pilot: Survey, period: float) -> tuple[np.ndarray, np.ndarray]:
    """The seconds by which each trace is later than its pilot, within half a period; and their correlation."""
    reach, length, found = max(2, round(period / 2 / survey.time.step)), padded_length(survey.time.count), []
    for block in storage.blocks(survey.samples, pilot.samples):
        ours, theirs = (fft.rfft(each.samples[block], length) for each in (survey, pilot))
        size = np.prod([np.linalg.norm(each.samples[block], axis=1) for each in (survey, pilot)], axis=0) + 1e-30
        lag, score = peak_lag(near_lags(fft.irfft(ours * theirs.conj(), length), reach))
        found.append((survey.time.step * lag, score / size))
    lags, likeness = np.concatenate(found, axis=1)
    return lags, likeness


def _moveout(survey: Survey) -> sparse.csr_array:
    """Columns for what an error of velocity leaves: a parabola in offset, which changes slowly along the line."""
    middle, longest = (survey.source_x + survey.receiver_x) / 2, float(np.abs(survey.offset).max())
    along = hats(middle, np.linspace(middle.min(), middle.max() + 1, 2 + int(4 * np.ptp(middle) / longest)))
    return sparse.hstack([along, sparse.diags_array((survey.offset / longest) ** 2) @ along], format="csr")


def residual_statics(backend: Backend, plan: MigrationPlan, survey: Preprocessed) -> ResidualStatics:
    """In the plan's model. Each round stacks the traces as the one before has shifted them."""
    plan, survey, grid = low_band(plan, survey, _SHARE)
    stations, moveout = Stations(survey), _moveout(survey)
    medium, delays = Medium.of(grid, backend.asarray(plan.slowness(grid))), np.zeros(len(stations.x))
    period, length = plan.preprocessing.period, max(_LONGEST * float(np.abs(survey.offset).max()), plan.wavelength)
    for _ in range(_ROUNDS):
        traces = Preprocessed(shifted(survey, -(stations.matrix @ delays)))
        migration = OneWayMigration(backend, plan, traces, grid)
        pilot = migration.remodel(medium, migration.stack(medium))
        lags, likeness = _lags(traces, pilot, period)
        found = stations.fit(lags, likeness.clip(0) ** 2, _EXPECTED * period, moveout).stations
        change = backend.communicator.agreed(stations.short_part(found, length))
        delays += change
        if stations.rms(change) < _SETTLED * period:
            break
    return ResidualStatics(stations, delays)
