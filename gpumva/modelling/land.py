"""What raw land records hold beside reflections: first breaks, ground roll, statics and uneven coupling."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy  # which loads a submodule when it is first used
from scipy import ndimage, sparse

from gpumva.core import Axis, Ground, Model, Survey
from gpumva.core.station_patterns import SAME_PLACE
from gpumva.errors import InputError

# Rows and columns from a node to those that it is joined to. First arrivals run mostly along the line.
_LINKS = [(1, 0)] + [(down, along) for down in range(-3, 4) for along in range(1, 6) if math.gcd(down, along) == 1]
_DEEPEST = 0.3  # of the longest offset
_GROUND_ROLL = 30.0  # at its peak beside the shot, over the RMS of the reflections
_COUPLING = 0.25  # the RMS log amplitude of a station
_REVERSED = 0.02  # of the receivers
_NODES = 201  # at the least, along each axis of the lattice that takes scattered elevations


def _on_a_lattice(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From rows of x, y and elevation to rising x, rising y, and the elevations (y, x)."""
    (x, column), (y, row) = (np.unique(along, return_inverse=True) for along in rows.T[:2])
    if len(np.unique(rows[:, :2], axis=0)) < len(rows):
        raise InputError("elevations has two rows at the same x and y; remove one")
    if len(x) * len(y) == len(rows):
        return x, y, rows[np.lexsort((column, row)), 2].reshape(len(y), len(x))
    if np.linalg.matrix_rank(rows[:, :2] - rows[0, :2]) < 2:
        raise InputError("the elevations lie along one line; add a row of [x, y, elevation] beside it")
    x, y = (np.linspace(along[0], along[-1], max(_NODES, 4 * math.isqrt(len(rows)))) for along in (x, y))
    heights = scipy.interpolate.griddata(rows[:, :2], rows[:, 2], (x[None], y[:, None]))
    steps = y[1] - y[0], x[1] - x[0]  # beyond its outline, the ground is as at the nearest place on it
    return x, y, heights[tuple(ndimage.distance_transform_edt(np.isnan(heights), steps, False, True))]


def ground_from(elevations: Sequence[Sequence[float]], model: Model) -> tuple[Ground, float]:
    """Of rows of x, any y, and elevation; and the elevation of its highest point, which is the model's depth 0."""
    widths = {np.size(row) for row in elevations}
    if widths not in ({2}, {len(model.grid.axes)}) or not np.isfinite(rows := np.array(elevations, float)).all():
        raise InputError("elevations must all be [x, elevation], or in 3D all [x, y, elevation]")
    if widths == {3}:
        x, y, height = _on_a_lattice(rows)
    elif model.grid.is_3d:
        x, y, height = rows[:, 0], np.zeros(1), rows[None, :, 1]
    else:
        x, y, height = rows[:, 0], None, rows[:, 1]
    if not ((np.diff(x) > 0).all() and np.ptp(height) < model.grid.z.last / 2):
        raise InputError(f"elevations must be [x, elevation] with rising x, and less relief than half of {model.name}")
    datum = float(rows[:, -1].max())
    depth = (datum - height).clip(0)
    return Ground(x, depth, depth, float(model.velocity[0].mean()), y=y), datum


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


def station_delays(survey: Survey, statics: float, seed: int) -> np.ndarray:
    """The seconds by which each trace is late, with `statics` of so many seconds RMS at each station."""
    rng, delays = np.random.default_rng([seed, 4]), np.zeros(len(survey.samples))
    for ends in (survey.sources, survey.receivers):
        places, station = np.unique(ends.round(SAME_PLACE), axis=0, return_inverse=True)
        delays += statics * rng.standard_normal(len(places))[station.ravel()]
    return delays
