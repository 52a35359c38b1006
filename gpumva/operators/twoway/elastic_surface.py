"""A free surface for elastic waves: the derivatives near it.

Those of the stresses are always the negative transposes of those of the velocities. So the scheme keeps its energy,
which makes it stable and reciprocal, and the traction vanishes without being set.
"""

from functools import cache

import numpy as np
from scipy.optimize import brentq

from gpumva.backends.time_steps import DERIVATIVES, ROWS

_FITTED = 5  # rows under a level surface that have weights of their own
_DEEP = 60  # rows, in which the Rayleigh waves of the fit die out
_RAYLEIGH = 10.0  # the weight of their speed in the fit, against the errors of the derivatives
_DAMPING = 1e-3


def rayleigh_speed(vp_vs: float) -> float:
    """Over the S velocity, in isotropic rock."""
    return brentq(lambda c: (2 - c**2) ** 2 - 4 * np.sqrt((1 - c**2) * (1 - (c / vp_vs) ** 2)), 0.01, 1)


def _derivative_errors(heights: np.ndarray, down: np.ndarray, z: np.ndarray) -> np.ndarray:
    """For waves of any velocity, and for waves of traction that vanish at the surface."""
    k = np.linspace(0, 1.5, 25)[1:]
    waves, importance = np.exp(1j * z * k), np.exp(-((k / 0.75) ** 2)) / k
    slopes = 1j * k * waves * heights[..., None]
    strain, force = down @ waves[::-1] - slopes, down.swapaxes(1, 2) @ (waves - 1) + slopes[::-1]
    strain[0, 0] = 0  # it is never used, since the stress zz is zero there
    return (np.stack([strain, force])[:, :, :_FITTED] * importance).view(float).ravel()


def _rayleigh_errors(heights: np.ndarray, down: np.ndarray, z: np.ndarray, vp_vs: float) -> np.ndarray:
    """Of the speed, to first order: the scheme's Lagrangian for the true wave. Long waves count for more."""
    k, speed = np.linspace(0.5, 1.8, 8), rayleigh_speed(vp_vs)
    a, b = np.sqrt(1 - (speed / vp_vs) ** 2), np.sqrt(1 - speed**2)
    p, s = np.exp(-a * k * z), -2 * a * b / (1 + b**2) * np.exp(-b * k * z)
    ux, uz = (p + s)[0], (a * p + s / b)[1]
    along, vertical, xz = k * ux, -k * (a**2 * p + s)[0], -k * ((a * p + b * s)[1] + uz)
    xx, zz = (vp_vs**2 * (along + vertical) - 2 * other for other in (vertical, along))
    work = (zz * (down[0] @ uz) + xz * (down[1] @ ux)).sum(axis=0) - heights[1] @ (xz * k * uz)
    stored = heights[0] @ (zz * vertical - xx * along) + heights[1] @ xz**2
    kinetic = (speed * k) ** 2 * (heights[0] @ ux**2 + heights[1] @ uz**2)
    return (work - (stored + kinetic) / 2) / (speed**2 * k**4 * (ux**2 + uz**2).sum(axis=0))


@cache
def _closure(weights: tuple[float, ...], is_water: bool) -> tuple[np.ndarray, np.ndarray]:
    """The heights of the whole and the half rows; and the derivatives along z onto each, times those, as matrices."""
    radius, z = len(weights) // 2, (np.arange(_DEEP) + np.array([[0], [0.5]]))[..., None]
    plain = np.array([sum(w * np.eye(_DEEP, k=n - radius) for n, w in enumerate(weights, ahead)) for ahead in (0, 1)])
    if is_water:  # the pressure is odd about the surface, so mirror images are exact
        heights, (row, column) = np.ones((2, _DEEP)), np.indices((_DEEP, _DEEP))
        mirrored = np.r_[weights[radius - 1 :: -1], np.zeros(2 * _DEEP)][row + column]
        heights[0, 0] = 0.5
        return heights, plain + np.array([mirrored * (row > 0), -mirrored * (column > 0)])
    free = np.nonzero(plain[:, :_FITTED, :_FITTED])

    def changed(change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        heights, down = np.ones((2, _DEEP)), plain.copy()
        heights[:, :_FITTED] += change[: 2 * _FITTED].reshape(2, -1)
        down[free] += change[2 * _FITTED :]
        return heights, down

    def errors(change: np.ndarray) -> np.ndarray:
        speeds = [_RAYLEIGH * _rayleigh_errors(*changed(change), z, vp_vs) for vp_vs in (1.6, 2, 4)]
        return np.concatenate([_derivative_errors(*changed(change), z), *speeds, _DAMPING * change])

    units = np.eye(2 * _FITTED + len(free[0]))
    at_start = errors(0 * units[0])
    return changed(np.linalg.lstsq(np.transpose([errors(unit) - at_start for unit in units]), -at_start)[0])


def _with_transposes(strains: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """From the weights of the first four `DERIVATIVES` to all. Beyond these cells they are the plain `weights`."""
    radius, (rows, columns) = len(weights) // 2, strains.shape[2:]
    forces = np.empty_like(strains)
    for number, (_, axis, ahead) in enumerate(DERIVATIVES[4:]):
        for tap, weight in enumerate(weights):
            wider = np.pad(-strains[number, -1 - tap], radius, constant_values=weight)
            z, x = (radius, tap + ahead) if axis else (tap + ahead, radius)
            forces[number, tap] = wider[z : z + rows, x : x + columns]
    return np.concatenate([strains, forces])


def level_surface(weights: np.ndarray, is_water: bool) -> tuple[np.ndarray, np.ndarray]:
    """`ElasticMedium.surface` for one in the first row, and the heights of its whole and its half rows in cells.

    It sums by parts (Strand, 1994), with weights that are fitted to the band and to Rayleigh's speed.
    """
    radius, (heights, down) = len(weights) // 2, _closure(tuple(weights), is_water)
    rows = np.arange(-(-max(radius, _FITTED) // ROWS) * ROWS)
    strains = np.tile(weights[:, None, None], (4, 1, len(rows), 1))
    for ahead, own in enumerate(np.pad(down / heights[..., None], [(0, 0), (0, 0), (radius, radius)])):
        strains[1 + 2 * ahead, :, :, 0] = own[rows, rows + ahead + np.arange(2 * radius)[:, None]]
    rows_below = np.tile(weights[:, None, None], (4, 1, -(-radius // ROWS) * ROWS, 1))
    return _with_transposes(np.concatenate([strains, rows_below], axis=2), weights), heights


def _inside(has_stress: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weights along the last axis for each cell.

    The long stencil is a difference of neighbours, and a symmetric filter of those differences. Each link of the filter
    that crosses air is cut, and its weight stays at home. So no velocity in the air is read.
    """
    radius = len(weights) // 2
    links = np.cumsum(weights[::-1])[: radius - 1][::-1]
    wider = np.pad(has_stress, [(0, 0), (radius, radius)], "edge")
    taps = np.zeros((2 * radius + 1, *has_stress.shape), np.float32)  # of the filter, with a zero at each end
    for side in (-1, 1):
        is_linked = has_stress.copy()
        for apart, weight in enumerate(links, 1):
            is_linked &= np.roll(wider, -side * apart, axis=1)[:, radius:-radius]
            taps[radius + side * apart] = weight * is_linked
    taps[radius] = 1 - taps.sum(axis=0)
    return np.where(has_stress, -np.diff(taps, axis=0), weights[:, None, None].astype(np.float32))


def stepped_surface(weights: np.ndarray, is_ground: np.ndarray) -> np.ndarray:
    """`ElasticMedium.surface` for steps of whole cells under a vacuum (Zeng and others, 2012)."""
    rows = np.flatnonzero(~is_ground.all(axis=1)).max() + 2 * len(weights)
    is_ground = is_ground[: -(-rows // ROWS) * ROWS]
    strains = []
    for has_stress in (is_ground, all_round_corners(is_ground)):
        strains += [_inside(has_stress, weights), _inside(has_stress.T, weights).swapaxes(1, 2)]
    return _with_transposes(np.array(strains), weights)


def ahead_of(values: np.ndarray, axis: int) -> np.ndarray:
    """Those of the next cell along an axis. The last has its own."""
    return values.take(np.arange(values.shape[axis]) + 1, axis, mode="clip")


def all_round_corners(holds: np.ndarray) -> np.ndarray:
    """Whether something that `holds` in some cells does so in all four round each stress xz."""
    holds = holds & ahead_of(holds, 0)
    return holds & ahead_of(holds, 1)
