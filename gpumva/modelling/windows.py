"""Groups of neighbouring shots, each with the part of a model from which its receivers can hear."""

import math
from typing import NamedTuple

import numpy as np

from gpumva.core import Axis, Model, Survey

_SPREAD = 0.25  # of the width that one shot needs: how far apart those of a group may lie


class Window(NamedTuple):
    traces: np.ndarray
    columns: tuple[slice, ...]  # along each lateral axis of the model


def longest_path(model: Model, deepest: float, duration: float) -> float:
    """The most metres that a wave can go sideways in that time, between two stations no deeper than `deepest`.

    It is that of a head wave in flat beds, each as fast as the fastest rock at or above its depth.
    """
    z, lateral = model.grid.z, tuple(range(1, model.velocity.ndim))
    stretch = np.sqrt(1 + 2 * vti.epsilon.max(axis=lateral).clip(0)) if (vti := model.anisotropy) else 1
    fastest = np.maximum.accumulate(stretch * model.velocity.max(axis=lateral))
    below = fastest[min(math.ceil((deepest - z.first) / z.step), z.count - 1) :]
    delays = [2 * z.step * np.sqrt(below[1:row] ** -2 - speed**-2).sum() for row, speed in enumerate(below)]
    return float(((duration - np.array(delays)) * below).max())


def _columns_of_shots(survey: Survey, ends: np.ndarray, axis: Axis, path: float, margin: float) -> np.ndarray:
    """The first and the last that each shot needs along an `axis`, on which its traces have these two `ends`."""
    first, last = np.full(len(survey.shots), np.inf), np.full(len(survey.shots), -np.inf)
    np.minimum.at(first, survey.shot, np.minimum(ends.min(axis=0), ends.mean(axis=0) - path / 2))
    np.maximum.at(last, survey.shot, np.maximum(ends.max(axis=0), ends.mean(axis=0) + path / 2))
    columns = np.floor(axis.index(first - margin)), np.ceil(axis.index(last + margin))
    return np.clip(columns, 0, axis.count - 1).astype(int)


def windows(model: Model, ground: np.ndarray | None, survey: Survey, path: float, margin: float) -> list[Window]:
    """For waves that go at most `path` metres sideways, with a `margin` in metres on every side.

    The propagators continue a model beyond its edges. So along an axis on which neither it nor the `ground` varies,
    a window need only hold the stations.
    """
    arrays = [model.velocity, *model.fields.values(), *([] if ground is None else [ground[None]])]
    needs, tiles = [], []
    for number, axis in enumerate(model.grid.lateral):
        varies = any((values != values.take([0], number + 1)).any() for values in arrays)
        first, last = _columns_of_shots(survey, survey.stations[:, number], axis, path if varies else 0, margin)
        width = (last - first).max() + 1
        is_whole = (1 + _SPREAD) * width >= last.max() - first.min()
        middle = (first + last) / 2
        tiles.append(0 * middle if is_whole else (middle - middle.min()) // (_SPREAD * width))
        needs.append((first, last))
    group = np.unique(tiles, axis=1, return_inverse=True)[1].ravel()
    found, of_traces = [], group[survey.shot]
    for number in range(group.max() + 1):
        columns = (slice(first[group == number].min(), last[group == number].max() + 1) for first, last in needs)
        found.append(Window(np.flatnonzero(of_traces == number), tuple(columns)))
    return found
