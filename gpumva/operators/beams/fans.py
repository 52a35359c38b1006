"""Gaussian beams: their sampling, their rays, and the Green's function that they add up to."""

import math
from dataclasses import dataclass

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Anisotropy, Array, Grid, ramp
from gpumva.errors import InputError
from gpumva.operators.rays.reflections import RayMedium

_STEEPEST = 0.97  # sine of the take-off angle


@dataclass(frozen=True)
class BeamSampling:
    """The width and spacing of Gaussian beams, after Hill (1990, 2001).

    Args:
        band: The lowest and highest frequency, in hertz.
        velocity: A typical one, in m/s.
    """

    band: tuple[float, float]
    velocity: float

    @property
    def width(self) -> float:
        """The standard deviation of the data window at the lowest frequency: one wavelength there."""
        return self.velocity / self.band[0]

    @property
    def spacing(self) -> float:
        """Of beam centres: their windows add up to a constant within 2 % at the highest frequency."""
        return self.width * math.sqrt(2 * self.band[0] / self.band[1])

    @property
    def ray_step(self) -> float:
        """Of ray parameters. Slopes lie twice this apart, which keeps their aliases outside the window."""
        return 1 / (10 * self.width * math.sqrt(self.band[0] * self.band[1]))

    @property
    def spread(self) -> float:
        """Im M of a beam at the surface: the source's and the receiver's together are as wide as the window."""
        return 1 / (4 * np.pi * self.band[0] * self.width**2)


class GaussianBeams:
    """A fan of beams from each station. `table` and `position` are the rays, as kernels/rays.cu lays them out.

    Args:
        backend: Where it computes.
        grid: The depths and positions, in metres.
        slowness: In s/m, (z, x).
        sampling: The beams' width and spacing.
        station_x: Where the fans start, in metres.
        smoothing: Of the slowness in z and x, in metres. By default, a tenth and a half of the wavelength.
        station_z: The depths of the stations, in metres. By default 0.
        station_slope: That of the ground at each, positive if it deepens with x.
        anisotropy: That of a VTI medium.

    `green` sums a fan into a Green's function, by eq. 3 of Han and others (2014).
    """

    def __init__(
        self,
        backend: Backend,
        grid: Grid,
        slowness: Array,
        sampling: BeamSampling,
        station_x: np.ndarray,
        smoothing: tuple[float, float] | None = None,
        station_z: np.ndarray | float = 0.0,
        station_slope: np.ndarray | float = 0.0,
        anisotropy: Anisotropy | None = None,
    ) -> None:
        if slowness.shape != grid.shape or min(grid.shape) < 3 or not float(slowness.min()) > 0:
            raise InputError(
                f"slowness must be positive, and fill the grid of {grid.shape}, which must be 3 x 3 or more"
            )
        self.backend, self.grid, self.sampling, self.station_x = backend, grid, sampling, np.asarray(station_x, float)
        wavelength = 2 * sampling.velocity / sum(sampling.band)
        medium = RayMedium(backend, grid, slowness, smoothing or (0.1 * wavelength, 0.5 * wavelength), None, anisotropy)
        self.surface_slowness = float(medium.table[0, :, 0].max())
        half = math.ceil(_STEEPEST * self.surface_slowness / sampling.ray_step)
        self.ray_parameters = sampling.ray_step * np.arange(-half, half + 1)
        self.station_z, station_slope = (values + 0 * self.station_x for values in (station_z, station_slope))
        stations = backend.asarray(np.array([self.station_x - grid.x.first, self.station_z, station_slope]))
        p, rows = backend.asarray(self.ray_parameters), -(-grid.z.count // 16) * 16  # whole vectors of any width
        self.table, self.position = backend.kernels.trace_rays(medium.tables, stations, p, sampling.spread, rows)

    def green(self, station: int, frequency: float) -> Array:
        """The Green's function (z, x) of the Helmholtz equation as a sum of beams (Han's eq. 3).

        In constant velocity it is -i/4 H0(2)(k r): a delay t multiplies by exp(-i omega t), as in `Spectrum`.
        Each beam is taken across its ray, from the level nearest the foot of the perpendicular.
        """
        xp, grid, omega = self.backend.xp, self.grid, 2 * np.pi * frequency
        along, level = self.backend.asarray(grid.x.values - grid.x.first), xp.arange(grid.z.count)[:, None]
        total = xp.zeros(grid.shape, self.backend.complex)
        first = min(int(self.station_z[station] / grid.z.step + 0.999), grid.z.count - 1)
        for ray in self.table[station, :, : grid.z.count]:
            x, _, p, q = ray.T[:4, :, None]
            wanted = xp.rint(level + (along - x) * p * q / (p**2 + q**2 + 1e-30) / grid.z.step).astype(np.int32)
            foot = wanted.clip(first, grid.z.count - 1)
            x, time, p, q, m_re, m_im, root_re, root_im = ray[foot].transpose(2, 0, 1)
            u, down = along - x, ((level - foot) * grid.z.step).astype(x.dtype)
            across = u - down * p / (q + 1e-20)  # along the level, from the ray
            amplitude = (root_re + 1j * root_im) * (wanted >= first) / xp.sqrt(q * ray[first, 3] + 1e-30)
            # The fan's end would diffract.
            amplitude *= ramp(abs(ray[first, 2]) / self.surface_slowness, 1.0, 0.82)
            total += amplitude * xp.exp(1j * omega * (time + p * u + q * down + 0.5 * across**2 * (m_re + 1j * m_im)))
        return (total * (0.25j / np.pi * self.sampling.ray_step)).conj()
