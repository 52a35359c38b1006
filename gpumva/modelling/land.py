"""What raw land records hold beside reflections: first breaks, ground roll, statics and uneven coupling."""

import math
from dataclasses import replace

import numpy as np
import scipy  # which loads a submodule when it is first used
from scipy import ndimage, sparse

from gpumva.core import Axis, Ground, Model, Survey
from gpumva.errors import InputError

# Rows and columns from a node to those that it is joined to. First arrivals run mostly along the line.
_LINKS = [(1, 0)] + [(down, along) for down in range(-3, 4) for along in range(1, 6) if math.gcd(down, along) == 1]
_DEEPEST = 0.3  # of the longest offset
_GROUND_ROLL = 30.0  # at its peak beside the shot, over the RMS of the reflections
_COUPLING = 0.25  # the RMS log amplitude of a station
_REVERSED = 0.02  # of the receivers


def ground_from(elevations: tuple[tuple[float, float], ...], model: Model) -> tuple[Ground, float]:
    """Of pairs of x and elevation; and the elevation of its highest point, which is the model's depth 0."""
    x, height = np.array(elevations, float).reshape(-1, 2).T
    if not (x.size and (np.diff(x) > 0).all() and np.ptp(height) < model.grid.z.last / 2):
        raise InputError(f"elevations must be [x, elevation] with rising x, and less relief than half of {model.name}")
    depth = height.max() - height
    return Ground(x, depth, depth, float(model.velocity[0].mean())), float(height.max())


def first_arrival_times(model: Model, ground: Ground, survey: Survey, step: float) -> np.ndarray:
    """Of each trace: the shortest paths through nodes that lie `step` metres apart along the line, under the ground."""
    x = Axis.covering(survey.extent[0] - step, survey.extent[1] + step, step).values
    z = ground.depths(x)[0] + np.arange(0, _DEEPEST * np.abs(survey.offset).max() + 2 * step, step / 2)[:, None]
    places = np.broadcast_arrays(model.grid.z.index(z), model.grid.x.index(x))
    slowness = ndimage.map_coordinates(1 / model.velocity, places, order=1, mode="nearest")
    (rows, columns), graph = np.indices(z.shape), sparse.csr_array((z.size, z.size))
    for down, along in _LINKS:
        joined = (rows + down >= 0) & (rows + down < len(z)) & (columns + along < len(x))
        start = np.flatnonzero(joined)
        end = start + down * len(x) + along
        times = np.hypot(z.flat[end] - z.flat[start], along * step) * (slowness.flat[start] + slowness.flat[end]) / 2
        graph += sparse.csr_array((times, (start, end)), graph.shape)
    table = np.array([sparse.csgraph.dijkstra(graph, directed=False, indices=node)[: len(x)] for node in range(len(x))])
    return scipy.interpolate.RegularGridInterpolator((x, x), table)(np.c_[survey.source_x, survey.receiver_x])


def as_on_land(survey: Survey, velocity: float, peak: float, level: float, statics: float, seed: int) -> Survey:
    """With ground roll, `statics` of so many seconds RMS at each station, uneven coupling and a few reversed stations.

    The top of the rock has this `velocity`, and the reflections this `peak` frequency and RMS `level`.
    """
    rng, time = np.random.default_rng([seed, 4]), survey.time
    f, distance = np.fft.rfftfreq(4 * time.count, time.step), np.abs(survey.offset)[:, None]
    slowness = (2.6 + 1.4 * np.tanh(f / peak)) / velocity * (1 + 0.04 * np.sin(survey.source_x / 700))[:, None]
    ratio = f / (0.55 * peak)
    roll = np.fft.irfft(ratio**2 * np.exp(-(ratio**2) - 2j * np.pi * f * slowness * distance))
    roll *= _GROUND_ROLL * level / np.abs(roll).max(axis=1, keepdims=True) / np.sqrt(1 + distance / 500)
    delays, gains = np.zeros(len(distance)), np.ones(len(distance))
    for x in (survey.source_x, survey.receiver_x):
        places, station = np.unique(x, return_inverse=True)
        delays += statics * rng.standard_normal(len(places))[station]
        gains *= np.exp(_COUPLING * rng.standard_normal(len(places)))[station]
    gains *= np.where(rng.random(len(places)) < _REVERSED, -1, 1)[station]
    spectra = np.fft.rfft(survey.samples, 4 * time.count) + np.fft.rfft(roll)
    delayed = np.fft.irfft(spectra * np.exp(-2j * np.pi * f * delays[:, None]))
    return replace(survey, samples=gains[:, None] * delayed[:, : time.count])
