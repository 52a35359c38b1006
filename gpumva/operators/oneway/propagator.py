"""The one-way propagator: a grid, a band, and the tables that follow from a slowness model."""

import math
from typing import NamedTuple

import numpy as np

from gpumva.backends import Backend
from gpumva.backends.base import PhaseShifts, Slabs
from gpumva.backends.graphs import replayed
from gpumva.core import Anisotropy, Array, Grid, Ground
from gpumva.core.anisotropy import THOMSEN
from gpumva.errors import InputError
from gpumva.operators.base import checked_anisotropy
from gpumva.operators.oneway import references
from gpumva.operators.oneway.levels import EveryLevel
from gpumva.operators.oneway.periodic import Periodic

REFERENCE_RATIO = 1.15
_NUDGE = 1e-6


class _Among(NamedTuple):
    """Where the cells of the slabs lie along one axis of the references, as `Slabs` holds it."""

    position: Array
    slope: Array
    span: Array
    ends: Array  # the first and the last number of all those in use


def _among(backend: Backend, number: Array, share: Array, slope: Array, blended: bool = True) -> _Among:
    xp, real = backend.xp, backend.real
    span = xp.stack([number.min(axis=1), number.max(axis=1) + blended], axis=1)
    first = span.min()
    # Short of 1 by more than float32 rounds, so that a cell never claims a reference outside its span.
    position = number + xp.clip(share, 0, 1 - (1e-5 if real is np.float32 else 0)) - first
    ends = xp.stack([first, span.max()])
    return _Among(position.astype(real), slope.astype(real), (span - first).astype(np.int32), ends)


@replayed
def _in_row(backend: Backend, slab: Array, ratio: float) -> tuple[_Among]:
    velocity = 1 / slab.astype(np.float64)
    number, share, gap = references.between(backend.xp, velocity, ratio)
    return (_among(backend, number, share, -(velocity**2) / gap),)


@replayed
def _in_lattice(backend: Backend, fields: tuple[Array, ...], ratio: float, index: int) -> tuple[_Among, ...]:
    """By velocity and by shape. The slopes are centred differences by one of the `fields`, in double precision."""
    xp, values = backend.xp, [each.astype(np.float64) for each in fields]
    cell, shares = references.in_lattice(xp, values[0], Anisotropy(*values[1:]), ratio)
    step = _NUDGE * (1 if index else values[0])

    def nudged(sign: int) -> tuple[Array, Array]:
        slowness, *thomsen = (each + sign * step if n == index else each for n, each in enumerate(values))
        return references.in_lattice(xp, slowness, Anisotropy(*thomsen), ratio, cell)[1]

    slopes = ((high - low) / (2 * step) for low, high in zip(nudged(-1), nudged(1), strict=True))
    return tuple(_among(backend, *each) for each in zip(cell, shares, slopes, strict=True))


class Propagator:
    """One-way extrapolation by split-step with several reference velocities, as in PSPI.

    Args:
        backend: Where it computes.
        grid: The depths and positions, in metres. It may be 3D.
        frequencies: In hertz.
        reference_ratio: That of each reference velocity to the one before. A depth step costs one
            transform for each reference that its slab touches, and one more.
        single_reference: Give each slab only the reference nearest its mean, as classical split-step
            does. That has no usable derivative by slowness, so `Tomography` refuses it.
        ground: Where the wavefields enter and leave the grid. By default, at its top.

    With P_j the phase shift of reference j less its vertical part, and a(x) an absorbing margin,

        u(z + dz) = F^-1 sum over j of P_j F [w_j(x) a(x) exp(-i omega dz s(x)) u(z)]

    The weights w_j blend the two references round each cell, linearly in velocity, which is exact to
    second order in angle. Wavefields lie on a periodic line of `width` cells: the grid, then the margin.
    In 3D they lie on a periodic plane of the shape `period`, which is held row after row in those `width` cells.
    In a VTI medium they blend four references, and are exact again near 50 degrees.
    After Gazdag and Sguazzero (1984) and Stoffa and others (1990).
    """

    def __init__(
        self,
        backend: Backend,
        grid: Grid,
        frequencies: np.ndarray,
        reference_ratio: float = REFERENCE_RATIO,
        single_reference: bool = False,
        ground: Ground | None = None,
    ) -> None:
        self.backend, self.grid, self.ground = backend, grid, ground
        self.frequencies = np.asarray(frequencies, np.float64)
        if grid.z.count < 2 or self.frequencies.size == 0 or not (self.frequencies > 0).all():
            raise InputError("a propagator needs two depth levels or more, and positive frequencies")
        if not reference_ratio > 1:
            raise InputError(f"reference_ratio is {reference_ratio}; it must be above 1")
        self.reference_ratio, self.single_reference = reference_ratio, single_reference
        self._periodic = periodic = Periodic(backend, grid)
        self.period, self.width = periodic.shape, math.prod(periodic.shape)
        self.every_level = EveryLevel(backend, grid)
        self._tabulated: tuple = ()
        self._tables: dict[str, Array] = {}
        levels = np.zeros((2, self.width), int)
        if ground:
            depths = ground.depths(*periodic.places()).reshape(2, -1)
            if depths.min() < -grid.z.step or depths.max() >= grid.z.last:
                raise InputError(
                    f"the stations lie at depths of {depths.min():g} to {depths.max():g} m, but the grid reaches "
                    f"from 0 to {grid.z.last:g} m; deepen the model, or check processing.datum"
                )
            levels = grid.z.nearest(depths)
            delays = (grid.z.step * levels - depths) / ground.velocity
            self._to_levels = backend.asarray(np.exp(-2j * np.pi * self.frequencies[:, None, None] * delays))
        self._levels, self._deepest = backend.asarray(levels), int(levels.max())

    @property
    def wavenumbers(self) -> np.ndarray:
        return self._periodic.wavenumbers()

    def to_levels(self, wavefields: Array, side: int) -> Array:
        """Downgoing ones, from the ground of the `SOURCES` or the `RECEIVERS` to the nearest levels of the grid."""
        return wavefields * self._to_levels[:, side, None] if self.ground else wavefields

    def to_slabs(self, values: Array, field: str = "slowness", levels: EveryLevel | None = None) -> Array:
        """From the grid's nodes to the slabs between levels, continuing the edges into the margin."""
        return self._periodic.continued((levels or self.every_level).to_slabs(values, field))

    def from_slabs(self, slabs: Array, field: str = "slowness", levels: EveryLevel | None = None) -> Array:
        """The adjoint of `to_slabs`."""
        return (levels or self.every_level).from_slabs(self._periodic.folded(slabs), field)

    def pad(self, panels: Array) -> Array:
        """Zero in the margin; the adjoint of `crop`."""
        return self._periodic.pad(panels)

    def crop(self, panels: Array) -> Array:
        return self._periodic.crop(panels)

    def slabs(
        self,
        slowness: Array,
        anisotropy: Anisotropy | None = None,
        field: str = "slowness",
        levels: EveryLevel | None = None,
    ) -> Slabs:
        """What the kernels need to step through `slowness`, in s/m on the grid, and to differentiate by a `field`."""
        xp, real, levels = self.backend.xp, self.backend.real, levels or self.every_level
        if slowness.shape != self.grid.shape:
            raise InputError(f"slowness has shape {slowness.shape}, but the grid has {self.grid.shape}")
        if levels.grid != self.grid or levels.cells < self._deepest:
            raise InputError("the levels must be made for the grid and the ground of the propagator")
        slowness = xp.asarray(slowness, dtype=real)
        if not bool(((slowness > 0) & (slowness < math.inf)).all()):
            raise InputError("slowness must be positive and finite everywhere")
        slab = self.to_slabs(slowness, levels=levels)
        if field != "slowness" and not (anisotropy and field in THOMSEN):
            raise InputError(f'the field is {field!r}; it must be "slowness", or with anisotropy "epsilon" or "delta"')
        axes = self._axes(slab, anisotropy, field, levels)
        numbers = [range(int(first), int(last) + 1) for first, last in (self.backend.to_host(a.ends) for a in axes)]
        return Slabs(
            **self._tables_for(levels.thicknesses, *numbers),
            thickness=levels.thickness,
            parts=levels.parts,
            slowness=slab,
            position=axes[0].position,
            slope=axes[0].slope,
            span=axes[0].span,
            ground=self._levels,
            deepest=self._deepest,
            shape=axes[-1].position,
            shape_slope=axes[-1].slope,
            shape_span=axes[-1].span,
            period=self.period,
            vertical=float(field == "slowness"),
            shapes=len(numbers[-1]) if anisotropy else 1,
        )

    def _axes(self, slab: Array, anisotropy: Anisotropy | None, field: str, levels: EveryLevel) -> tuple[_Among, ...]:
        backend, xp, ratio = self.backend, self.backend.xp, self.reference_ratio
        if anisotropy:
            if self.single_reference:
                raise InputError("anisotropy needs several references; leave out single_reference")
            vti = checked_anisotropy(backend, anisotropy, self.grid.shape)
            thomsen = (self.to_slabs(each, name, levels) for name, each in zip(THOMSEN, vti, strict=True))
            return _in_lattice(backend, (slab, *thomsen), ratio, ("slowness", *THOMSEN).index(field))
        if not self.single_reference:
            return _in_row(backend, slab, ratio)
        velocity = 1 / self.crop(slab).reshape(len(slab), -1).astype(np.float64).mean(axis=1, keepdims=True)
        nearest = xp.rint(references.level_of(xp, velocity, ratio))
        return (_among(backend, nearest, xp.zeros(slab.shape), xp.zeros(slab.shape), blended=False),)

    def _tables_for(self, thicknesses: np.ndarray, numbers: range, shapes: range | None = None) -> dict[str, Array]:
        """Those of `Slabs` that depend on the thicknesses. The last are kept."""
        if (wanted := (tuple(thicknesses), numbers, shapes)) != self._tabulated:
            backend, periodic = self.backend, self._periodic
            velocities = references.velocities(np.array(numbers, float), self.reference_ratio)
            epsilons = references.shapes(np.array(shapes, float)).epsilon if shapes else None
            wavenumbers = periodic.wavenumbers(halved=True), periodic.mirrored()
            shifts = PhaseShifts(self.frequencies, thicknesses, velocities, epsilons, *wavenumbers, self.period)
            self._tabulated, self._tables = wanted, {"phase": backend.kernels.phase_table(shifts, backend.real)}
            self._tables["cycles"] = backend.asarray(np.outer(self.frequencies, thicknesses).ravel())
            self._tables["absorber"] = backend.asarray(np.exp(-np.outer(thicknesses, self._periodic.damping())).ravel())
        return self._tables
