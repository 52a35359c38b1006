"""The defaults for raw records that physics does not fix, each varied on small random earths.

The earths are those of the even seeds of sweep.py, with what each default is there to cope with.

usage: python benchmarks/raw_defaults.py [window] [preference] [eta] [echoes] [--count 12]
"""

from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import sweep
from own_surveys import Design
from scipy.signal import lfilter
from scoring import smooth_error, stored_model
from studies import against_best, earth_folder, main, short_line

import gpumva
from gpumva.core.spectra import shifted
from gpumva.inversion import rms_velocity
from gpumva.processing.land import first_breaks
from gpumva.processing.land.surface_consistent import Stations
from gpumva.qc import model_checks

WINDOWS = 0.5, 0.7, 0.9, 1.2, 1.5, 2.0
PREFERENCES = 1, 3, 5, 8
ETAS = 0.006, 0.009, 0.012, 0.018, 0.025


def _with_multiples(seed: int) -> Design:
    """A hard layer under a free surface. Above it lies water or, in every other earth, slow rock with statics."""
    earth, draw = sweep.design(seed), np.random.default_rng([seed, 5]).uniform
    rows, scale = earth.shape[0], 1500 / earth.trend(0) if seed % 4 else 1
    top, step = draw(0.2, 0.35) * rows * scale * earth.spacing, draw(1.2, 1.4)
    small = replace(
        earth,
        spacing=round(scale * earth.spacing, 1),
        trend=lambda z: scale * earth.trend(z / scale) * np.where((z > top) | (seed % 4 > 0), step, 1),
        anomaly=lambda z, x: earth.anomaly(z / scale, x / scale),
        structure=lambda z, x: scale * earth.structure(z / scale, x / scale),
        window_x=tuple(scale * x for x in earth.window_x),
        window_z=tuple(scale * z for z in earth.window_z),
        noise=earth.noise / 4,
    )
    if seed % 4:
        return replace(small, sea_floor=lambda x: top + 0 * x)
    return replace(small, free_surface=True, statics=0.08 / earth.peak_frequency)


def _anisotropic(seed: int) -> Design:
    earth, draw = sweep.design(seed), np.random.default_rng([seed, 6]).uniform
    delta, eta, ramp = draw(0, 0.08), draw(0.08, 0.16), earth.spacing * np.array([6, 20])
    return replace(earth, anisotropy=lambda z, x: [np.interp(z, ramp, (0, top)) for top in (delta + eta, delta)])


def _statics_errors(seed: int) -> list[float]:
    """For each window, in periods; of a source that rings, under noise. With no picks, all the statics are left."""
    earth, rng = sweep.design(seed), np.random.default_rng([seed, 7])
    survey = gpumva.read_segy(earth_folder("", seed, earth) / "shots.sgy").sorted()
    stations, period, samples = Stations(survey), 1 / earth.peak_frequency, survey.samples.copy()
    for shot in range(stations.shots):
        decay, turn = (
            np.exp(-survey.time.step / period / (0.2 + seed % 3 * rng.uniform(0.3, 0.5))),
            rng.uniform(0.9, 1.1),
        )
        ringing = 1, -2 * decay * np.cos(2 * np.pi * turn * survey.time.step / period), decay**2
        samples[survey.shot == shot] = lfilter([1], ringing, samples[survey.shot == shot])
    samples += rng.uniform(0.02, 0.2) * np.median(np.abs(samples).max(axis=1)) * rng.standard_normal(samples.shape)
    delays = rng.uniform(0.05, 0.2) * period * rng.standard_normal(len(stations.x))
    survey, errors = shifted(replace(survey, samples=samples), stations.matrix @ delays), []
    for window in WINDOWS:
        with patch.object(first_breaks, "_WINDOW", window):
            found = first_breaks.first_breaks(survey)
        left = delays - (found.refraction.delays if found else 0)
        errors.append(stations.rms(stations.short_part(left, 2 * period * earth.trend(0))) / period)
    return errors


def _model_errors(seed: int) -> list[float]:
    """For each preference, in per cent, by `auto` from no model."""
    folder, errors = earth_folder("-multiples", seed, _with_multiples(seed)), []
    for preference in PREFERENCES:
        with patch.object(rms_velocity, "_PREFERENCE", preference):
            result = gpumva.invert(gpumva.read_segy(folder / "shots.sgy"), backend="cpu")
        errors.append(smooth_error(folder, result.velocity, result.grid))
    return errors


def _with_echo(seed: int) -> list[tuple[float, bool, bool]]:
    """By `auto` from no model, with the echo left in and removed: the error, and the two kinds of warning."""
    earth, draw = replace(short_line(seed), reflectors=3, noise=0.3), np.random.default_rng([seed, 8]).uniform
    survey = gpumva.read_segy((folder := earth_folder("-sparse", seed, earth)) / "shots.sgy")
    echo = shifted(survey, np.full(len(survey.samples), draw(2, 6) / earth.peak_frequency)).samples
    survey = replace(survey, samples=survey.samples + draw(0.1, 0.4) * echo)
    band, runs = tuple(np.round(earth.peak_frequency * np.array([0.25, 1.1]), 1)), []
    for removes in (False, True):
        result = gpumva.invert(survey, backend="cpu", band=band, source_echoes=removes)
        warned = any("echoes of the source" in warning for warning in result.warnings)
        runs.append((smooth_error(folder, result.velocity, result.grid), warned, bool(result.warnings)))
    return runs


def _alarms(folder: Path) -> list[bool]:
    """For each limit on eta, whether an isotropic inversion warns of anisotropy."""
    alarms, check = [], model_checks.check_moveout

    def with_each_limit(*arguments) -> bool:
        for limit in ETAS:
            with patch.object(model_checks, "_ETA", limit):
                alarms.append(check(*arguments))
        return False

    with patch("gpumva.workflow.final_images.check_moveout", with_each_limit):
        gpumva.invert(gpumva.read_segy(folder / "shots.sgy"), stored_model(folder, "slow_vp"), backend="cpu")
    return alarms


def study(name: str, seeds: range) -> list[tuple]:
    if name == "window":
        return against_best("Window, periods", WINDOWS, np.array([_statics_errors(seed) for seed in seeds]), 3)
    if name == "preference":
        return against_best("Preference", PREFERENCES, np.array([_model_errors(seed) for seed in seeds]), 2)
    if name == "echoes":
        errors, of_echoes, warned = np.array([_with_echo(seed) for seed in seeds]).transpose(2, 0, 1)
        return [
            *against_best("`source_echoes`", ("false", "true"), errors, 2),
            ("Worst error", *errors.max(axis=0).round(1)),
            ("Worst error with no warning", *(errors * (1 - warned)).max(axis=0).round(1)),
            ("Warned of echoes", *of_echoes.sum(0, int)),
            ("Warned of anything", *warned.sum(0, int)),
        ]
    rows = [("Limit on eta", *ETAS)]
    for label, kind, design in (("isotropic", "", sweep.design), ("anisotropic", "-vti", _anisotropic)):
        alarms = np.sum([_alarms(earth_folder(kind, seed, design(seed))) for seed in seeds], axis=0)
        rows.append((f"Warnings, on {len(seeds)} {label} earths", *alarms))
    return rows


if __name__ == "__main__":
    main(__doc__, study, ("window", "preference", "eta", "echoes"))
