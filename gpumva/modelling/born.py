"""Synthetic surveys by one-way Born modelling: primaries alone, or raw marine or land records."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import hankel2

from gpumva import operators as op
from gpumva.backends import Backend, get_backend
from gpumva.core import Anisotropy, Array, Axis, Grid, Model, Survey, ramp, require_2d, resample_smooth
from gpumva.core.resampling import sinc_weights
from gpumva.core.survey import Line
from gpumva.errors import InputError
from gpumva.io.models.site import Site
from gpumva.modelling.land import as_on_land, first_arrival_times, ground_from
from gpumva.operators.twoway.stencil import RICKER_BAND
from gpumva.runtime.phases import counted, phase

_BOUNCES = 3  # from a free surface
TOW_DEPTH = 7.0  # metres, of the air gun and the streamer
_BUBBLE = 0.3, 0.11  # each pulse over the one before, and the seconds between them


def _contrasts(model: Model, grid: Grid) -> np.ndarray:
    """Normal-incidence reflection coefficients of the model, moved onto `grid` without smoothing them."""
    coefficients = 0.5 * np.diff(np.log(model.velocity), axis=0)
    rows = Axis(len(coefficients), 1.0)
    across = resample_smooth(coefficients, replace(model.grid, z=rows), replace(grid, z=rows))
    return np.tensordot(_spikes(model.grid.z.values[:-1] + model.grid.z.step / 2, grid.z), across, 1)


def _spikes(depths: np.ndarray, z: Axis) -> np.ndarray:
    """Band-limited unit spikes, one in each column."""
    levels, weights = sinc_weights(z.index(depths))
    return ((levels == np.arange(z.count)[:, None, None]) * weights).sum(axis=2)


def air_gun(frequencies: np.ndarray, peak_frequency: float) -> np.ndarray:
    """The spectrum of a pulse that peaks 0.7 periods after the shot, and of its bubble."""
    ratio, (size, interval) = frequencies / peak_frequency, _BUBBLE
    pulse = 1j * ratio * np.exp(-(ratio**2) - 2j * np.pi * 0.7 * ratio)
    return pulse / (1 - size * np.exp(-2j * np.pi * interval * frequencies))


def _direct_wave(wavenumber: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Of a line source and its image in the surface."""
    return (
        hankel2(0, wavenumber * np.abs(offset).clip(1)) - hankel2(0, wavenumber * np.hypot(offset, 2 * TOW_DEPTH))
    ) / 2j


def blank_survey(model: Model, time: Axis, peak_frequency: float, **stations: Any) -> Survey:
    """With zero samples, once the wavelet and the `stations`, which are arguments of `Survey`, have been checked."""
    samples = np.zeros((len(stations["source_x"]), time.count), np.float32)
    survey = Survey(samples, time, line=model.line or Line(), name="the synthetic", **stations)
    if survey.ndim != len(model.grid.lateral):
        raise InputError(f"{model.name}: stations need a y if the model is 3D, and only then")
    highest, whole = RICKER_BAND * peak_frequency, model.grid
    if not 0 < highest <= 0.5 / time.step:
        raise InputError(
            f"a peak_frequency of {peak_frequency:g} Hz does not fit samples {time.step:g} s apart; "
            f"it must lie between 0 and {0.5 / time.step / RICKER_BAND:.3g} Hz"
        )
    for name, axis, (first, last) in zip(whole.names[1:], whole.lateral, survey.extents, strict=True):
        if first < axis.first or last > axis.last:
            raise InputError(
                f"{model.name} covers {name} from {axis.first:g} to {axis.last:g} m; keep the stations on it"
            )
    return survey


def check_reflectors(depths: Sequence[float] | None, model: Model) -> None:
    if depths and not all(0 < depth < model.grid.z.last for depth in depths):
        raise InputError(f"reflectors must lie inside {model.name}, between 0 and {model.grid.z.last:g} m")


def with_noise(survey: Survey, rms: float, peak_frequency: float, seed: int) -> Survey:
    """Gaussian noise in the band of a Ricker wavelet."""
    if not rms:
        return survey
    ratio = np.fft.rfftfreq(survey.time.count, survey.time.step) / peak_frequency
    white = np.random.default_rng(seed).standard_normal(survey.samples.shape)
    coloured = np.fft.irfft(np.fft.rfft(white) * ratio * np.exp(-(ratio**2)), survey.time.count)
    return replace(survey, samples=survey.samples + rms / coloured.std() * coloured)


@phase("the modelling")
def synthesize(
    model: Model,
    source_x: np.ndarray,
    receiver_x: np.ndarray,
    time: Axis,
    peak_frequency: float,
    *,
    reflectors: tuple[float, ...] | None = None,
    free_surface: bool = False,
    elevations: tuple[tuple[float, float], ...] | None = None,
    statics: float = 0.0,
    noise: float = 0.0,
    seed: int = 0,
    backend: str | Backend = "auto",
    source_y: np.ndarray | None = None,
    receiver_y: np.ndarray | None = None,
) -> Survey:
    """Model primary reflections, or raw marine or land records.

    Args:
        model: The velocity, with any epsilon and delta.
        source_x: Each trace's source position, in metres.
        receiver_x: Each trace's receiver position, in metres.
        time: The samples to record, in seconds.
        peak_frequency: That of the Ricker wavelet in hertz. The wavelet is centred on time 0.
        reflectors: Depths in metres of flat, equal reflectors. By default the model's own contrasts reflect.
        free_surface: Make raw marine records: with the direct wave, the surface's multiples, the ghosts of
            stations 7 m below it, and an air gun with a bubble in place of the Ricker wavelet.
        elevations: Make raw land records on ground through these pairs of x and elevation, in metres: with first
            breaks, ground roll, uneven coupling and a few reversed stations. The highest point is the model's depth 0.
        statics: On land, the RMS delay of each shot and receiver, in seconds.
        noise: The RMS of Gaussian noise in the wavelet's band, relative to that of the traces; on land, of
            the reflections.
        seed: Of the noise.
        backend: "auto", "cuda", "cpu", "numpy", or one from `get_backend`.
        source_y: For a 3D model, each trace's source position along its y axis. Only primaries are modelled then.
        receiver_y: For a 3D model, each trace's receiver position along its y axis.

    It is one-way Born modelling, the adjoint of `operators.Migration`.
    """
    stations = {"source_x": source_x, "receiver_x": receiver_x, "source_y": source_y, "receiver_y": receiver_y}
    survey = blank_survey(model, time, peak_frequency, **stations)
    if free_surface or elevations is not None:
        require_2d("the modelling of raw records", model.grid)
    highest, whole = RICKER_BAND * peak_frequency, model.grid
    check_reflectors(reflectors, model)
    if (elevations is not None and free_surface) or (statics and elevations is None):
        raise InputError("land records need elevations and no free_surface, and only they have statics; remove one key")
    ground, datum = (None, 0.0) if elevations is None else ground_from(elevations, model)
    device, shortest = get_backend(backend), float(model.velocity.min()) / highest
    grid = replace(whole.covering(shortest / 4, shortest / 2), z=Axis.covering(0, whole.z.last, shortest / 4))
    Site().check_cells(grid.shape, f"lower peak_frequency, or make {model.name} smaller")
    slowness = resample_smooth(1 / model.velocity, whole, grid)
    thomsen = model.anisotropy and Anisotropy(*(resample_smooth(each, whole, grid) for each in model.anisotropy))
    if reflectors:
        reflectivity = 0.1 * grid.along_z(_spikes(np.array(reflectors), grid.z).sum(axis=1)) * np.ones(grid.shape)
    else:
        reflectivity = _contrasts(model, grid)
    if np.abs(reflectivity).max() < 1e-9:
        raise InputError(f"{model.name} has no contrasts to reflect from; give it some, or list reflectors")

    # Long enough for the latest reflection, which would otherwise wrap round to early times.
    latest = math.hypot(2 * grid.z.last, np.abs(survey.offset).max()) * slowness.mean(axis=0).max()
    period = 1.2 * max(time.last, latest * (1 + free_surface)) - min(time.first, -2 / peak_frequency)
    frequencies = np.arange(1, highest * period) / period
    wavelet = (frequencies / peak_frequency) ** 2 * np.exp(-((frequencies / peak_frequency) ** 2))
    wavelet = air_gun(frequencies, peak_frequency) if free_surface else wavelet
    propagator = op.Propagator(device, grid, frequencies, reference_ratio=1.08, ground=ground)
    # The Green's function's 1 / kz, stopped short of grazing angles.
    k = 2 * np.pi * frequencies[:, None, None] * slowness[0].mean()
    sine = np.abs(propagator.wavenumbers) / k
    kz = k * np.sqrt(1 - sine.clip(0, 0.98) ** 2)
    radiation = wavelet[:, None, None] * ramp(sine, 0.98, 0.85) / kz
    ghost = 2j * np.sin(kz * TOW_DEPTH)
    radiation, ghost = device.asarray(radiation * ghost if free_surface else radiation), device.asarray(ghost)

    def filtered(wavefields: Array, response: Array) -> Array:
        period = propagator.period
        axes = tuple(range(2, 2 + len(period)))
        spectra = device.fft.fftn(wavefields.reshape(*wavefields.shape[:2], *period), axes=axes)
        return device.fft.ifftn(spectra * response.reshape(-1, 1, *period), axes=axes).reshape(wavefields.shape)

    def reflected(source: Array) -> Array:
        migration = op.Migration(propagator, slowness, source, op.ImagingCondition(True), thomsen)
        return migration.adjoint(reflectivity[None])

    traces = np.empty(survey.samples.shape, np.float32)
    breaks = first_arrival_times(model, ground, survey, grid.x.step) if ground else None
    for first in counted(range(0, len(survey.shot_x), at_once := survey.station_pattern.shots_at_once)):
        shot_x = survey.shot_positions[first : first + at_once]
        chosen = np.flatnonzero((survey.shot >= first) & (survey.shot < first + len(shot_x)))
        codes = op.shot_codes(frequencies, len(shot_x))
        source = filtered(op.source_wavefield(propagator, codes, shot_x), radiation)
        rising = primaries = reflected(source)
        if free_surface:
            for _ in range(_BOUNCES):
                rising = primaries - reflected(rising)
            rising = filtered(rising, ghost)
        receivers = op.Encoding(propagator, codes, survey.receiver_positions[chosen], survey.shot[chosen] - first)
        spectra = receivers.adjoint(rising)
        if free_surface:
            spectra += device.asarray(grid.x.step * wavelet[:, None] * _direct_wave(k[:, 0], survey.offset[chosen]))
        if breaks is not None:
            phase = 2 * np.pi * frequencies[:, None] * breaks[chosen].clip(0.1 / highest)
            spectra += device.asarray(grid.x.step * wavelet[:, None] * hankel2(0, phase) / 2j)
        traces[chosen] = device.to_host(op.Spectrum(device, len(chosen), time, frequencies).adjoint(spectra))
    if free_surface:
        towed = np.full(len(traces), -TOW_DEPTH)
        survey = replace(survey, source_elevation=towed, receiver_elevation=towed)
    traces /= np.abs(traces).max()
    survey, level = replace(survey, samples=traces), float(traces.std())
    if ground and breaks is not None:
        level = float(np.ma.array(traces, mask=time.values < breaks[:, None] + 2 / peak_frequency).std() or level)
        source, receiver = (datum - ground.depths(x)[0] for x in (survey.source_x, survey.receiver_x))
        survey = replace(survey, source_elevation=source, receiver_elevation=receiver)
        survey = as_on_land(survey, ground.velocity, peak_frequency, level, statics, seed)
    return with_noise(survey, noise * level, peak_frequency, seed)
