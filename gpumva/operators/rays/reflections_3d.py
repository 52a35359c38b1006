"""Reflections in 3D, each traced from its point on a reflector to a given source, and from there to its receiver."""

import numpy as np

from gpumva.core import Array
from gpumva.errors import InputError
from gpumva.operators.rays.reflections import RayMedium, stacked_rows


class ShotReflections:
    """Specular PP reflections in 3D. `ReflectionTomography` takes them as it does `Reflections`.

    Args:
        medium: That of the P waves, on a 3D grid.
        z: The depths of the points, in metres.
        place: Their y and x, in metres.
        dip: The apparent dips of the reflector along y and x, in radians; positive where it deepens.
        source: The y and x of the source, on the ground of the medium.

    The seven arrays are on the device, and broadcast to the shape of the attributes. Those are `offset` in metres,
    `time` in seconds, the `angle` of incidence, the `delay` that a metre more of depth adds, and the least `cosine` of
    the legs' angles from the vertical, which is 0 if one never arrived. `source` and `receiver` have rows of y and x,
    where the legs came up. In a shadow, the first is not the source that was given.
    """

    def __init__(self, medium: RayMedium, z: Array, place: Array, dip: Array, source: Array) -> None:
        backend, grid, xp = medium.backend, medium.grid, medium.backend.xp
        if not grid.is_3d:
            raise InputError("ShotReflections needs a 3D medium; on a line, use Reflections")
        first = [axis.first for axis in grid.lateral]
        place, source = ([each - origin for each, origin in zip(at, first, strict=True)] for at in (place, source))
        rows = stacked_rows(backend, z, *place, *map(xp.tan, dip), *source)
        found = backend.kernels.reflect_rays_3d(medium.volume, rows.reshape(7, -1)).reshape(-1, *rows.shape[1:])
        # None is a view of those two, which take much memory.
        self.media, self.z, self._place = (medium,), xp.broadcast_to(backend.asarray(z * 1.0), rows.shape[1:]), place
        self.angle, (self.time, self.cosine, self.delay) = xp.arccos(found[0].clip(0, 1)), found[1:4].copy()
        legs = found[4:].reshape(2, 2, 2, *rows.shape[1:])
        self.source, self.receiver = legs[:, 0] + backend.asarray(np.reshape(first, (2, *[1] * self.z.ndim)) * 1.0)
        self.offset, self._p = xp.hypot(*(self.receiver - self.source)), legs[:, 1].copy()

    def origins(self, used: Array, legs: slice) -> Array:
        """As `Reflections.origins`."""
        return stacked_rows(self.media[0].backend, self.z * used, *self._place, self._p[legs, 0], self._p[legs, 1])
