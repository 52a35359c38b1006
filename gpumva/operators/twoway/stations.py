"""Sources and receivers anywhere among the cells (Hicks, 2002)."""

from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from gpumva.backends.time_steps import PATCH
from gpumva.core import Grid
from gpumva.errors import InputError
from gpumva.operators.twoway.cells import windowed_sinc
from gpumva.operators.twoway.ground import Relief

# For kriging: the RMS wavenumber of a wavefield in radians a cell, and the part of its variance that is not smooth.
_SPREAD, _ROUGHNESS = 0.5, 1e-6


class ShotLayout(NamedTuple):
    """Places are rows of metres along each axis of a grid."""

    sources: np.ndarray  # of each shot
    receivers: np.ndarray  # of each trace
    traces: list[np.ndarray]  # the numbers of each shot's

    @classmethod
    def on(cls, grid: Grid, sources: np.ndarray, receivers: np.ndarray) -> "ShotLayout":
        """From the source and the receiver of each trace. The shots are in the order of their first traces."""
        sources, receivers = np.asarray(sources, float), np.asarray(receivers, float)
        if not (sources.shape == receivers.shape and sources.shape[1:] == (len(grid.axes),) and len(sources)):
            raise InputError(f"sources and receivers must each have a row ({', '.join(grid.names)}) for every trace")
        for name, axis, places in zip(grid.names, grid.axes, np.r_[sources, receivers].T, strict=True):
            if not (np.abs(axis.index(places) - (axis.count - 1) / 2) < (axis.count - 1) / 2 + 1e-6).all():
                raise InputError(
                    f"the stations have {name} from {places.min():g} to {places.max():g} m, but the model covers "
                    f"{axis.first:g} to {axis.last:g} m; keep the stations on it"
                )
        order = np.lexsort(sources.T)
        traces = np.split(order, np.flatnonzero(np.diff(sources[order], axis=0).any(axis=1)) + 1)
        traces.sort(key=lambda numbers: numbers[0])
        return cls(sources[[numbers[0] for numbers in traces]], receivers, traces)


def corners_of(index: np.ndarray) -> np.ndarray:
    """The first cell of the patch round each row of fractional cells."""
    return np.floor(index + 1e-9).astype(int) - (PATCH // 2 - 1)


def patch_cells(corner: np.ndarray) -> list[np.ndarray]:
    """The cell along each axis. They broadcast together to (station, PATCH, ...)."""
    axes = corner.shape[1]
    return [
        corner[:, axis].reshape(-1, *[1] * axes) + within for axis, within in enumerate(np.ix_(*[range(PATCH)] * axes))
    ]


def point_weights(index: np.ndarray, corner: np.ndarray) -> np.ndarray:
    """(station, PATCH, ...) that interpolate at rows of fractional cells."""
    places = index.T.reshape(*index.T.shape, *[1] * index.shape[1])
    return reduce(
        np.multiply, (windowed_sinc(cells - at) for cells, at in zip(patch_cells(corner), places, strict=True))
    )


def under_level_surface(index: np.ndarray, corner: np.ndarray) -> np.ndarray:
    """Those of each station less those of its image in a free surface at row 0."""
    weights = point_weights(index, corner) - point_weights(np.c_[-index[:, 0], index[:, 1:]], corner)
    return weights * (patch_cells(corner)[0] > 0)


def under_relief(index: np.ndarray, corner: np.ndarray, relief: Relief, mass: np.ndarray) -> np.ndarray:
    """Likewise, with the image in the ground's tangent. A field that grows linearly from the ground is read exactly."""
    (depth, normal), cells = relief.depth_and_normal(index), patch_cells(corner)
    in_rock, axes = relief.in_rock(*cells), tuple(range(1, index.shape[1] + 1))
    weights = point_weights(index, corner) - point_weights(index - 2 * depth[:, None] * normal, corner)
    weights *= np.where(in_rock, mass[tuple(cells)], 0)
    scale = np.where(in_rock.all(axis=axes), 1, depth / (weights * relief.distance(*cells)).sum(axis=axes))
    return weights * np.expand_dims(scale, axes)


def _likeness(apart: np.ndarray) -> np.ndarray:
    """The correlation of a wavefield between points so many cells apart."""
    return np.exp(-0.5 * (_SPREAD * apart) ** 2)


@lru_cache(1024)
def _kriging(readable: bytes) -> np.ndarray:
    """From the correlation of each cell of a patch with a station to its weight."""
    along, chosen = _likeness(np.arange(PATCH) - np.arange(PATCH)[:, None]), np.frombuffer(readable, bool)
    among, matrix = np.ix_(chosen, chosen), np.zeros((PATCH**2, PATCH**2))
    matrix[among] = np.linalg.inv((np.kron(along, along) + _ROUGHNESS * np.eye(PATCH**2))[among])
    return matrix


def one_sided(within: np.ndarray, readable: np.ndarray) -> np.ndarray:
    """As `point_weights` in 2D, from only the `readable` cells of each patch, by kriging.

    The stations lie at these rows of fractional cells `within` their patches.
    """
    down, along = _likeness(np.arange(PATCH) - within.T[..., None])
    likeness = down[:, :, None] * along[:, None]
    weights = [_kriging(cells.tobytes()) @ own.ravel() for cells, own in zip(readable, likeness, strict=True)]
    return np.reshape(weights, readable.shape)
