"""The moveout tomography operator: from a change of gathers to the depth shift of their events."""

import numpy as np

from gpumva.backends import Backend
from gpumva.core import Array, Axis, Grid
from gpumva.errors import InputError
from gpumva.operators.base import Operator, Space
from gpumva.operators.separable import Separable, derivative, gaussian_windows
from gpumva.operators.strips import Strip, StripAverages

_POOREST = 0.6  # correlation coefficient


class Windows(StripAverages):
    """Averages each image of gathers on a grid in Gaussian windows. `centres` is the grid of the output.

    Args:
        backend: Where it computes.
        grid: The depths and positions, in metres. With a `Strip` of them, each rank gets every window.
        panels: The number of images: offset bins, plane waves or angles.
        sigma: The windows' standard deviation in z and laterally, in metres. They lie about that far apart.
    """

    def __init__(self, backend: Backend, grid: Grid | Strip, panels: int, sigma: tuple[float, float]) -> None:
        if not min(sigma) > 0:
            raise InputError(f"windows need a positive size, not {sigma}")
        strip = grid if isinstance(grid, Strip) else Strip(grid)
        grid, widths = strip.grid, strip.grid.per_axis(*sigma)
        self.grid, self.sigma, self.gaussians = grid, sigma, tuple(map(gaussian_windows, grid.axes, widths, widths))
        super().__init__(backend, strip, (None, *self.gaussians), panels)
        counts = zip(grid.axes, self.range.shape[1:], strict=True)
        self.centres = Grid.of(*(Axis(n, (axis.last - axis.first) / (n - 1), axis.first) for axis, n in counts))
        self.across = strip.averages(backend, (None, None, *self.gaussians[1:]), panels)


def _depth_last(panels: Array) -> Array:
    """(panel, column, z)."""
    return panels.reshape(*panels.shape[:2], -1).transpose(0, 2, 1)


class EventShift(Operator):
    """From a change of gathers to the change in depth of the events in each window, in metres.

    Args:
        windows: The windows G.
        gathers: The gathers I, by offset, plane wave or angle.
        pilot: The traces P that they are correlated with, lying where the events do. By default, I itself.
        shift: The metres by which to lower each window, to follow an event that has moveout.

    It is the derivative of the lag of the best correlation, eq. 20 of Liu and others (2017):

        dz = - G[ dI  dP/dz ] / G[ dI/dz  dP/dz ]

    `EventShift(...) @ tomography` takes a change of slowness to a change of depth.
    """

    def __init__(
        self, windows: Windows, gathers: Array, pilot: Array | None = None, shift: Array | None = None
    ) -> None:
        backend, z, xp = windows.backend, windows.grid.z, windows.backend.xp
        super().__init__(backend, windows.domain, Space(windows.range.shape))
        along_depth = Separable(backend, windows.domain.shape, (None, derivative(z)))
        slope = along_depth.forward(gathers)
        self._across, self._slope = windows.across, slope if pilot is None else along_depth.forward(pilot)
        centres = backend.asarray(windows.grid.along_z(windows.centres.z.values) + np.zeros(self.range.shape))
        centres = centres if shift is None else centres + shift
        distance = (_depth_last(centres)[..., None] - backend.asarray(z.values)) / windows.sigma[0]
        self._down = xp.exp(-0.5 * xp.minimum(distance**2, 50))  # (panel, window x, window z, z)
        # Where the pilot does not match, the peak is flat and its derivative has no bound.
        matched = xp.sqrt(self._sum(slope**2)) * xp.sqrt(self._sum(self._slope**2))
        found = xp.maximum(self._sum(slope * self._slope), _POOREST * matched)
        self._scale = -1 / (found + 1e-4 * matched.mean() + 1e-30)

    def _sum(self, products: Array) -> Array:
        columns = _depth_last(self._across.forward(products))
        return (self._down @ columns[..., None])[..., 0].transpose(0, 2, 1).reshape(self.range.shape)

    def _forward(self, x: Array) -> Array:
        return self._scale * self._sum(x * self._slope)

    def _adjoint(self, y: Array) -> Array:
        columns = (_depth_last(self._scale * y)[:, :, None] @ self._down)[:, :, 0]
        return self._slope * self._across.adjoint(columns.transpose(0, 2, 1).reshape(self._across.range.shape))
