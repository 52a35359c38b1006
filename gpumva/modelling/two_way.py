"""Synthetic surveys with the whole wavefield, by two-way finite differences."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal

import numpy as np

from gpumva import operators as op
from gpumva.backends import Backend, get_backend
from gpumva.config.schema import checked
from gpumva.config.types import Size
from gpumva.core import Axis, Grid, Ground, Model, Survey
from gpumva.core.resampling import delayed
from gpumva.errors import InputError
from gpumva.modelling.born import TOW_DEPTH, air_gun, blank_survey, check_reflectors, with_noise
from gpumva.modelling.earth import Earth, Part, at_places
from gpumva.modelling.land import ground_from, station_delays
from gpumva.modelling.sea import sea_floor
from gpumva.modelling.windows import Window, longest_path, windows
from gpumva.operators.twoway.acoustic import check_anisotropy
from gpumva.operators.twoway.limits import budget_of, check_memory
from gpumva.operators.twoway.stencil import RICKER_BAND
from gpumva.runtime.logs import logger
from gpumva.runtime.machine import INTERPRETER, size_in_words
from gpumva.runtime.phases import counted, phase

log = logger(__name__)

_PLANTED = 1.0  # m under free ground, where the pressure follows the vertical motion of the ground
_LOWEST = 0.25  # of the peak frequency: Q is constant from there on
_LEAD = 1.5  # periods by which a wavelet may begin before time 0
_CELLS = 4  # in the shortest wavelength. Waves travel well in fewer, but a sharp contrast reflects at half a wavelength
_MARGIN = 2.0  # wavelengths round a window
_PER_SAMPLE, _TO_FINISH = 8, 48  # bytes of the traces while they are modelled, and while they get statics or noise


@dataclass(frozen=True)
class Recording:
    """The arguments of `synthesize_two_way` that say how a survey is shot and recorded."""

    peak_frequency: float
    source_depth: float | None = None
    receiver_depth: float | Literal["floor"] | None = None
    free_surface: bool = False
    elevations: Sequence[Sequence[float]] | None = None
    statics: float = 0.0
    noise: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        for name, depth in (("source_depth", self.source_depth), ("receiver_depth", self.receiver_depth)):
            is_metres = isinstance(depth, Real) and 0 <= float(depth) < math.inf
            if not (is_metres or depth is None or (name == "receiver_depth" and self.is_on_floor)):
                raise InputError(f"{name} must be a number of metres below the surface, and is {depth!r}")
        if self.statics and self.elevations is None:
            raise InputError("only land records have statics; give elevations, or remove statics")
        if self.is_on_floor and self.elevations is not None:
            raise InputError('receiver_depth = "floor" is for the sea, and elevations are for land; remove one')

    @property
    def is_on_floor(self) -> bool:
        return isinstance(self.receiver_depth, str) and self.receiver_depth == "floor"

    @property
    def is_at_sea(self) -> bool:
        return self.free_surface and self.elevations is None

    def depth(self, given: Any) -> float:
        """That of a station below the surface or the ground: as `given`, or the default."""
        if given is not None:
            return float(given)
        if self.free_surface:
            return TOW_DEPTH if self.is_at_sea else _PLANTED
        return 0.0

    def wavelet(self, time: Axis, has_geophones: bool) -> tuple[Axis, np.ndarray]:
        """Its times and its samples, for records at these times.

        For geophones, a Ricker wavelet is the rate at which the explosion's stress rises.
        """
        lead = _LEAD / self.peak_frequency
        last = max(lead, time.last) if self.is_at_sea else lead
        times = Axis.covering(min(-lead, time.first), last, min(time.step, 0.1 / self.peak_frequency))
        if not self.is_at_sea:
            turn = np.pi * self.peak_frequency * times.values
            falling = turn * (3 - 2 * turn**2) * np.exp(-(turn**2))  # minus the derivative of a Ricker wavelet
            return times, falling if has_geophones else op.ricker(times, self.peak_frequency)
        length = 2 * (times.count + math.ceil(1 / times.step))  # the bubble dies away within it
        frequencies = np.fft.rfftfreq(length, times.step)
        spectrum = air_gun(frequencies, self.peak_frequency) * np.exp(2j * np.pi * frequencies * times.first)
        return times, np.fft.irfft(spectrum)[: times.count]


def _station_depths(model: Model, survey: Survey, ground: Ground | None, recording: Recording) -> np.ndarray:
    """Those in the model of each trace's source and receiver, as two rows."""
    depths = ground.at_stations(survey) if ground else np.zeros((2, len(survey.samples)))
    depths[0] += recording.depth(recording.source_depth)
    if recording.is_on_floor:
        depths[1] = at_places(sea_floor(model), model.grid.lateral, survey.stations[1])
    else:
        depths[1] += recording.depth(recording.receiver_depth)
    if depths.max() > model.grid.z.last:
        raise InputError(
            f"a station lies at a depth of {depths.max():g} m, but {model.name} ends at {model.grid.z.last:g} m; "
            "lower source_depth or receiver_depth"
        )
    return depths


def _spare_memory(device: Backend, memory: int | str | None, samples: int, recording: Recording) -> float:
    """The bytes that are left for the waves, beside so many samples of traces."""
    budget = budget_of(device) if memory is None else checked("the memory budget", memory, Size)
    if device.gpu:
        return budget
    held = 0 if memory is None else INTERPRETER
    most = _TO_FINISH if recording.noise or recording.statics else 2 * _PER_SAMPLE
    check_memory("the traces", held + most * samples, budget)
    spare = budget - held - _PER_SAMPLE * samples
    log.info("of a budget of %s, the finite differences may take %s", size_in_words(budget), size_in_words(spare))
    return spare


def _cells_for(model: Model, highest: float) -> Grid:
    """They lie at whole steps from 0, so that neighbouring windows share them."""
    step = float(model.velocity.min()) / highest / _CELLS
    return Grid.of(*(Axis.covering(step * math.floor(axis.first / step), axis.last, step) for axis in model.grid.axes))


def _propagator(
    device: Backend, part: Part, time: Axis, wavelet_time: Axis, recording: Recording, memory: float
) -> op.Acoustic | op.Elastic:
    peak = recording.peak_frequency
    band, held = (_LOWEST * peak, RICKER_BAND * peak), part.model.velocity.nbytes * (1 + len(part.model.fields))
    options: dict[str, Any] = {"wavelet_time": wavelet_time, "ground": part.ground, "q_frequency": peak}
    options |= {"surface": "free" if recording.free_surface else "absorbing", "memory": memory - held}
    if "vs" in part.model.fields:
        return op.Elastic(device, part.model, time, band, **options)
    cells = _cells_for(part.model, band[1]) if part.ground is None else None  # relief has finer ones anyway
    return op.Acoustic(device, part.model, time, band, grid=cells, **options)


def _modelling(
    propagator: op.Acoustic | op.Elastic, part: Part, places: np.ndarray, components: Sequence[str]
) -> op.Operator:
    """For `places` (source and receiver, axis, trace). Under relief, their depths count from the ground."""
    sources, receivers = (end.T.copy() for end in places)
    if part.ground is not None:
        for end in (sources, receivers):
            end[:, 0] += part.ground_among(propagator.grid, end.T[1:])
    if isinstance(propagator, op.Elastic):
        return op.ElasticModelling(propagator, sources, receivers, components=components)
    return op.Modelling(propagator, sources, receivers)


def _records(modelling: op.Operator, wavelet: np.ndarray) -> np.ndarray:
    """(component, trace, time)."""
    traces = modelling.backend.to_host(modelling @ np.tile(wavelet, (modelling.domain.shape[0], 1)))
    return traces.reshape(-1, *traces.shape[-2:])


def _largest_first(earth: Earth, survey: Survey, deepest: float, end: float, peak_frequency: float) -> list[Window]:
    """The survey's windows, in an order in which one that is too large is refused before any work."""
    model, duration = earth.model, end + _LEAD / peak_frequency
    wavelength = float(model.velocity[model.grid.z.nearest(np.array(deepest))].max()) / peak_frequency
    found = windows(model, earth.ground, survey, longest_path(model, deepest, duration), _MARGIN * wavelength)

    def cells(window: Window) -> float:
        return model.grid.window(*window.columns).size / earth.slowest(window.columns) ** len(model.grid.axes)

    return sorted(found, key=cells, reverse=True)


def _reflection_level(survey: Survey, model: Model, depths: np.ndarray, peak_frequency: float) -> float:
    """The RMS of what follows the direct wave."""
    cells = (axis.nearest(at) for axis, at in zip(model.grid.axes, (depths[0], *survey.stations[0]), strict=True))
    direct = np.hypot(survey.offset, depths[1] - depths[0]) / model.velocity[tuple(cells)]
    behind = survey.samples[survey.time.values > direct[:, None] + 2 / peak_frequency]
    return float((behind if behind.size else survey.samples).std())


@phase("the modelling")
def two_way_surveys(
    model: Model,
    survey: Survey,
    recording: Recording,
    reflectors: Sequence[float] | None,
    components: Sequence[str],
    backend: str | Backend,
    memory: int | str | None,
) -> list[Survey]:
    """One for each component, with the stations of a blank `survey`. Without a "vs" there is only "pressure"."""
    check_reflectors(reflectors, model)
    if "vs" not in model.fields:
        check_anisotropy(model)
    has_geophones = "pressure" not in components
    peak, device, count = recording.peak_frequency, get_backend(backend), len(components)
    ground, datum = (None, 0.0) if recording.elevations is None else ground_from(recording.elevations, model)
    depths = _station_depths(model, survey, ground, recording)
    relief = ground if ground and recording.free_surface and ground.source.any() else None
    earth = Earth(model, recording.free_surface, relief, tuple(reflectors or ()))
    spare = _spare_memory(device, memory, count * survey.samples.size, recording)
    below = depths - relief.at_stations(survey) if relief else depths
    places = np.concatenate([below.round(6)[:, None], survey.stations], axis=1)
    traces = np.empty((count, *survey.samples.shape), np.float32)
    delays = station_delays(survey, recording.statics, recording.seed) if recording.statics else None
    extra = 0 if delays is None else math.ceil((np.abs(delays).max() + _LEAD / peak) / survey.time.step)
    time = Axis(survey.time.count + 2 * extra, survey.time.step, survey.time.first - extra * survey.time.step)
    wavelet_time, wavelet = recording.wavelet(time, has_geophones)
    for window in counted(_largest_first(earth, survey, float(depths.max()), time.last, peak)):
        with phase("a group of shots"):
            part = earth.part(window.columns, peak, spare)
            propagator = _propagator(device, part, time, wavelet_time, recording, spare)
            found = _records(_modelling(propagator, part, places[..., window.traces], components), wavelet)
            del part, propagator  # before the next are made
        if delays is not None:  # which bring in samples from beyond both ends of the record
            found = np.array([delayed(each, delays[window.traces] / time.step)[:, extra:-extra] for each in found])
        traces[:, window.traces] = found
    traces /= np.abs(traces).max() or 1
    if ground or depths.any():
        survey = replace(survey, source_elevation=datum - depths[0], receiver_elevation=datum - depths[1])
    surveys = [replace(survey, samples=each) for each in traces]
    if recording.is_at_sea or (has_geophones and not ground):
        level = float(traces[0].std())
    else:
        level = _reflection_level(surveys[0], model, depths, peak)
    return [with_noise(each, recording.noise * level, peak, recording.seed + n) for n, each in enumerate(surveys)]


def synthesize_two_way(
    model: Model,
    source_x: np.ndarray,
    receiver_x: np.ndarray,
    time: Axis,
    peak_frequency: float,
    *,
    source_depth: float | None = None,
    receiver_depth: float | Literal["floor"] | None = None,
    free_surface: bool = False,
    elevations: Sequence[Sequence[float]] | None = None,
    reflectors: Sequence[float] | None = None,
    statics: float = 0.0,
    noise: float = 0.0,
    seed: int = 0,
    backend: str | Backend = "auto",
    memory: int | str | None = None,
    source_y: np.ndarray | None = None,
    receiver_y: np.ndarray | None = None,
) -> Survey:
    """Model the pressure of the whole wavefield: direct and diving waves, reflections and multiples.

    Args:
        model: The velocity, with any of the fields "density", "q", "epsilon" and "delta". With "vs", which is 0 in
            water, the waves are elastic, in 2D only.
        source_x: Each trace's source position, in metres.
        receiver_x: Each trace's receiver position, in metres.
        time: The samples to record, in seconds.
        peak_frequency: That of the Ricker wavelet in hertz. The wavelet is centred on time 0. With a Q, the
            velocity holds at this frequency.
        source_depth: In metres below the surface or the ground. By default it is 0; under a free surface, 7 at sea
            and 1 on land.
        receiver_depth: Likewise, or "floor" for the floor of the model's water.
        free_surface: Make the top reflect, with its ghosts and multiples. With no elevations it is the sea's, and
            the source is an air gun with a bubble.
        elevations: The ground, as rows of x and elevation in metres. In 3D, rows of x, y and elevation, scattered or
            on a lattice. The highest point is the model's depth 0.
        reflectors: Depths in metres of flat, equal steps of density, which add to the model's own contrasts.
        statics: On land, the RMS delay of each shot and receiver, in seconds.
        noise: The RMS of Gaussian noise in the wavelet's band, relative to that of what follows the direct wave; under
            the sea's free surface, of the whole traces.
        seed: Of the noise and the statics.
        backend: "auto", "cuda", "cpu", "numpy", or one from `get_backend`.
        memory: The budget, in bytes or as in "8 GiB". By default, half of what is free.
        source_y: For a 3D model, each trace's source position along its y axis.
        receiver_y: For a 3D model, each trace's receiver position along its y axis.

    It runs `operators.Modelling` for groups of shots, each on the part of the model that its waves can reach.
    """
    stations = {"source_x": source_x, "receiver_x": receiver_x, "source_y": source_y, "receiver_y": receiver_y}
    survey = blank_survey(model, time, peak_frequency, **stations)
    recording = Recording(peak_frequency, source_depth, receiver_depth, free_surface, elevations, statics, noise, seed)
    return two_way_surveys(model, survey, recording, reflectors, ("pressure",), backend, memory)[0]
