"""Extrapolation, migration with Born modelling, and the tomographic operator.

Surface wavefields are (frequency, wavefield, cell of the propagator's line), as `Encoding` makes
them, with the sign convention of a forward FFT: a delay t multiplies by exp(-i omega t).
Gathers are (image, z, x) or (image, z, y, x), with an image for each wavefield, subsurface offset or offset bin.
"""

import numpy as np

from gpumva.backends.base import Condition, ImagingCondition, Pairing
from gpumva.core import Anisotropy, Array, require_2d
from gpumva.core.ground import RECEIVERS, SOURCES
from gpumva.errors import InputError
from gpumva.operators.base import Operator, Space
from gpumva.operators.oneway.levels import EveryLevel
from gpumva.operators.oneway.propagator import Propagator


def _surface_space(propagator: Propagator, waves: int) -> Space:
    return Space((len(propagator.frequencies), waves, propagator.width), complex=True)


def _gather_space(propagator: Propagator, imaging: Condition, waves: int) -> Space:
    if isinstance(imaging, Pairing):
        wave, panel = imaging.wave, imaging.panel
        if not (
            wave.ndim == 1 and wave.shape == panel.shape and wave.size and {wave.dtype.kind, panel.dtype.kind} == {"i"}
        ):
            raise InputError("a Pairing needs two integer arrays of one length")
        if min(wave.min(), panel.min()) < 0 or wave.max() >= waves or len(np.unique(panel * waves + wave)) < len(wave):
            raise InputError(f"a Pairing needs waves from 0 to {waves - 1}, panels from 0, and no pair twice")
    elif not 0 <= 2 * imaging.lags < propagator.width or (imaging.lags and not imaging.stacked):
        raise InputError(f"{imaging} is not possible: lags need stacked=True and fewer than half the line's cells")
    elif imaging.lags:
        require_2d("imaging by subsurface offset", propagator.grid)
    return Space((imaging.panels(waves), *propagator.grid.shape))


class Extrapolation(Operator):
    """Downward continuation, from surface wavefields to (frequency, wavefield, z, cell).

    Args:
        propagator: It sets the grid, the frequencies and the back end.
        slowness: In s/m, on the grid.
        waves: The number of wavefields.
        anisotropy: That of a VTI medium.

    Each step is u(z + dz) = A(z) u(z), with the A of `Propagator`.
    """

    def __init__(
        self, propagator: Propagator, slowness: Array, waves: int = 1, anisotropy: Anisotropy | None = None
    ) -> None:
        surface = _surface_space(propagator, waves)
        volume = Space((*surface.shape[:2], propagator.grid.z.count, propagator.width), complex=True)
        super().__init__(propagator.backend, surface, volume)
        self._propagator, self._sweeps = propagator, self.backend.kernels.sweeps(propagator.slabs(slowness, anisotropy))

    def _forward(self, x: Array) -> Array:
        return self._sweeps.extrapolate(self._propagator.to_levels(x, SOURCES))

    def _adjoint(self, y: Array) -> Array:
        return self._propagator.to_levels(self._sweeps.extrapolate_up(y.conj()), SOURCES).conj()

    def bottom(self, x: Array) -> Array:
        """The last level of `forward(x)`, without storing the others."""
        surface = self._propagator.to_levels(self._conform(x, self.domain), SOURCES)
        return self._sweeps.extrapolate(surface, self._propagator.grid.z.count - 1)[:, :, 0]


class Migration(Operator):
    """From the receiver wavefields at the surface to gathers. The adjoint is Born modelling.

    Args:
        propagator: It sets the grid, the frequencies and the back end.
        slowness: In s/m, on the grid.
        source: The source wavefields at the surface, from `source_wavefield`.
        imaging: An `ImagingCondition` or a `Pairing`. By default there is one image for each wavefield.
        anisotropy: That of a VTI medium.
        levels: `SparseLevels`, to take fewer and longer depth steps. By default there is one for each cell.

    It is eq. 3 of Liu and others (2017), extended to subsurface half-offsets h:

        I(z, x, h) = Re sum over frequency of S(z, x - h) conj R(z, x + h)
    """

    def __init__(
        self,
        propagator: Propagator,
        slowness: Array,
        source: Array,
        imaging: Condition | None = None,
        anisotropy: Anisotropy | None = None,
        levels: EveryLevel | None = None,
    ) -> None:
        self._levels = levels = levels or propagator.every_level
        self._imaging = imaging or ImagingCondition()
        waves = source.shape[1]
        gathers = _gather_space(propagator, self._imaging, waves)
        receivers = len(imaging.wave) if isinstance(imaging, Pairing) else waves
        super().__init__(propagator.backend, _surface_space(propagator, receivers), gathers)
        self._propagator, self._slabs = propagator, propagator.slabs(slowness, anisotropy, levels=levels)
        self._medium, self._sweeps = (slowness, anisotropy), self.backend.kernels.sweeps(self._slabs, self._imaging)
        self._source = propagator.to_levels(self._conform(source, _surface_space(propagator, waves)), SOURCES)

    def _forward(self, x: Array) -> Array:
        receiver = self._propagator.to_levels(x.conj(), RECEIVERS)
        return self._to_grid(self._sweeps.migrate(self._source, receiver))

    def _adjoint(self, y: Array) -> Array:
        receiver = self._sweeps.demigrate(self._source, self._from_grid(y))
        return self._propagator.to_levels(receiver, RECEIVERS)

    def _to_grid(self, images: Array) -> Array:
        return self._levels.to_grid(self._propagator.crop(images))

    def _from_grid(self, gathers: Array) -> Array:
        return self._propagator.pad(self._levels.from_grid(gathers))


class Tomography(Operator):
    """The tomographic operator L: from a change of slowness on the grid, in s/m, to the change of the gathers.

    Args:
        migration: The migration whose derivative it is.
        receiver: The receiver wavefields at the surface.
        field: "epsilon" or "delta" makes it the derivative by that, with the other two held.

    It is the L of Biondi's eq. 15, and the exact derivative of `migration.forward(receiver)`:

        dI = Re sum (dS conj R + S conj dR),  with  dS(z + dz) = A dS(z) + (dA/ds ds) S(z)
    """

    def __init__(self, migration: Migration, receiver: Array, field: str = "slowness") -> None:
        self._propagator = migration._propagator
        if self._propagator.single_reference:
            raise InputError("tomography needs several references: a single one is blind to moveout")
        super().__init__(migration.backend, Space(self._propagator.grid.shape), migration.range)
        receiver = self._propagator.to_levels(self._conform(receiver, migration.domain).conj(), RECEIVERS)
        self._migration, self._field = migration, (field, migration._levels)
        slabs = migration._slabs if field == "slowness" else self._propagator.slabs(*migration._medium, *self._field)
        self._sweeps = self.backend.kernels.sweeps(slabs, migration._imaging)
        self._background = migration._source, receiver

    def _forward(self, x: Array) -> Array:
        change = self._propagator.to_slabs(x, *self._field)
        return self._migration._to_grid(self._sweeps.scatter(*self._background, change))

    def _adjoint(self, y: Array) -> Array:
        change = self._sweeps.backproject(*self._background, self._migration._from_grid(y))
        return self._propagator.from_slabs(change, *self._field)
