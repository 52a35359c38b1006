"""The elastic propagator: from a model and a band to the cells, the steps and the coefficients of the kernel."""

import math
from typing import Literal

import numpy as np
from scipy import ndimage

from gpumva.backends import Backend
from gpumva.backends.reference_elastic import derivative
from gpumva.backends.time_steps import CHANNELS, DERIVATIVES, ElasticMedium, Patches, Zone
from gpumva.core import Axis, Grid, Model, resample_smooth
from gpumva.core.model import WATER_DENSITY
from gpumva.errors import InputError
from gpumva.operators.twoway import stations
from gpumva.operators.twoway.absorption import GRAZED_LAYER, LAYER, MARGIN, damping, layer_width
from gpumva.operators.twoway.cells import Cells, cells_above, grid_for
from gpumva.operators.twoway.elastic_rock import Rock, Stiffness, staggered
from gpumva.operators.twoway.elastic_surface import (
    ahead_of,
    level_surface,
    merged,
    rayleigh_speed,
    round_corners,
    rows_with_steps,
    stepped_zone,
)
from gpumva.operators.twoway.finite_differences import FiniteDifferences
from gpumva.operators.twoway.ground import Relief, check_ground, without_air
from gpumva.operators.twoway.limits import check_size
from gpumva.operators.twoway.reach import Reach
from gpumva.operators.twoway.stencil import first_derivative

_RADIUS = 6
# Cells in the shortest wavelength: of body waves; of those in water over rock, since the seabed is less exact than the
# stencil; and of Rayleigh waves, on a level surface and on one with relief.
_BODY, _OVER_SEABED, _LEVEL, _RELIEF = 3.0, 6.0, 4.0, 7.0
# Slow beds guide waves whose energy runs against their phase, and those grow in the layers at the sides. A sponge stops
# that. It needs this part of the layer's damping for a bed on a rigid base, and none in uniform rock.
_SPONGE = 0.1
_SIDE = 5.0  # P wavelengths at the top of the band. The full sponge returns under 1 % from a layer so wide
_BYTES_TO_PLAN = 450  # for each cell with Q and VTI, while the coefficients are worked out
_NUMBERS_IN_ZONE = 300  # likewise, for each in the rows that the ground or the seabed crosses
_BYTES_OF_ROCK = 76  # for each cell, which are kept for the stations
_MOST_CELLS = 100_000_000  # so that the kernel can count the numbers of a shot's state in 32 bits
_TIGHTENINGS = 4  # of the bound on the eigenvalues
_SHIFTS = (0.5, 0.0), (0.0, 0.5), (0.0, 0.0)  # of the cells of each channel
_AT_STIFFNESS = [0, 0, 0, 1]  # for each stiffness, whether it lies with the normal stresses or with the shear stress
_ON_THE_BED = 0.9  # a station lies on the seabed if neither water nor rock is more than this part of what is round it


class Elastic(FiniteDifferences):
    """P and SV waves by finite differences, in 2D.

    Args:
        backend: Where to compute.
        model: The P velocity, with the field "vs", which is 0 in water, and any of "density", "q", "epsilon" and
            "delta". The density is 1000 kg/m3 by default. P and S waves have the same Q, and water is isotropic.
        time: The samples of the records, in seconds.
        band: The lowest and the highest frequency, in hertz. For a Ricker wavelet, the highest is 2.75 times its peak.
        wavelet_time: The samples of the wavelets. By default, those of the records.
        surface: "absorbing" for none, or "free" for one at depth 0.
        ground: For a free surface with relief, its depth in metres under each column of the model.
        grid: Cells with one step along both axes, over any part of the model. By default, the coarsest that will do.
        q_frequency: That at which the velocities hold if there is a Q, in hertz. By default, the middle of the band.
        memory: The bytes that it and its operators may take. By default, half of what is free.

    `grid` has the cells that it chose, which follow from the slowest S velocity, and `steps` its time steps.
    """

    def __init__(
        self,
        backend: Backend,
        model: Model,
        time: Axis,
        band: tuple[float, float],
        *,
        wavelet_time: Axis | None = None,
        surface: Literal["absorbing", "free"] = "absorbing",
        ground: np.ndarray | None = None,
        grid: Grid | None = None,
        q_frequency: float | None = None,
        memory: float | None = None,
    ) -> None:
        super().__init__(backend, time, band, wavelet_time, surface, q_frequency, memory)
        ground = None if ground is None else np.asarray(ground, float)
        if surface not in ("absorbing", "free") or len(model.grid.axes) != 2:
            raise InputError('elastic waves need a 2D model, and a surface that is "absorbing" or "free"')
        check_ground(model, surface, ground, grid)
        model = without_air(model, ground)

        density = model.fields.get("density", np.full(model.grid.shape, WATER_DENSITY))
        stiffness = Stiffness.of(model, density)
        least, greatest = stiffness.extremes() if model.anisotropy else (stiffness.c55, stiffness.c33)
        self.grid = self._grid(model, np.sqrt(least.clip(0) / density), grid, ground is not None)
        cells, sponge = self._cells(model, ground is not None)
        self.cells = cells
        check_size(cells.shape, _BYTES_TO_PLAN, self.memory, _MOST_CELLS)

        h = self.grid.z.step
        weights: np.ndarray = first_derivative(_RADIUS, _BODY).astype(backend.real)
        self._rock = rock = Rock(stiffness, density, model.grid, cells)
        self._relief = None if ground is None else Relief(cells, model.grid, ground)
        self._is_ground, self._heights = np.ones(cells.shape, bool), np.ones((2, cells.shape[0]))
        coefficients = np.array([*1 / rock.density, *rock.stiffness]) / h
        zones = self._with_surfaces(coefficients, weights)

        nodes = self.grid, staggered(self.grid, 0.5, 0.5)
        q = np.array([self._q_on(model, each) for each in nodes]) if "q" in model.fields else None
        unrelaxed = 1 if q is None else self._unrelaxed(q)[_AT_STIFFNESS]
        eigenvalue = _eigenvalue_bound(coefficients[:2], coefficients[2:] * unrelaxed, weights, zones)
        self._choose_steps(eigenvalue, _BYTES_TO_PLAN, records=2)  # of velocities and of the pressure

        dt, speedup, loss, relaxations = self.steps.step, self._speedup, None, np.zeros((0, 2))
        if q is not None:
            scale, loss, relaxations = self._relaxed(q)
            coefficients[2:] *= scale[_AT_STIFFNESS]
            speedup = speedup * np.sqrt(scale[0])
        fastest = cells.padded(resample_smooth(np.sqrt(greatest / density), model.grid, self.grid)) * dt / h
        self.reach = Reach(fastest * speedup)
        self.medium = ElasticMedium(
            weights=weights,
            coefficients=(coefficients * dt).astype(backend.real),
            layers=self._layers(float(fastest.max()), sponge),
            strip=cells.strip,
            zones=zones,
            loss=loss,
            relaxations=relaxations,
        )
        self.kernel = backend.kernels.elastic(self.medium)

    def _grid(self, model: Model, vs: np.ndarray, given: Grid | None, has_relief: bool) -> Grid:
        """`vs` is the least S velocity in any direction. Under relief, the first row has the values at the ground."""
        is_rock, needs = model.fields["vs"] > 0, []
        if is_rock.any():
            needs.append(("S waves", vs[is_rock].min(), _BODY))
        if not is_rock.all():
            needs.append(("water", model.velocity[~is_rock].min(), _OVER_SEABED if is_rock.any() else _BODY))
        top = 0 if has_relief else np.searchsorted(model.grid.z.values, 0)
        if self.surface == "free" and is_rock[top].any():
            slowest = top, np.where(is_rock[top], vs[top], np.inf).argmin()
            rayleigh = vs[slowest] * rayleigh_speed(model.velocity[slowest] / vs[slowest])
            needs.append(("surface waves", rayleigh, _RELIEF if has_relief else _LEVEL))
        what, speed, cells = min(needs, key=lambda need: need[1] / need[2])
        why = f"{what} of {speed:.0f} m/s at {self.band[1]:g} Hz in {model.name}"
        return grid_for(model.grid, given, float(speed) / self.band[1] / cells, why)

    def _cells(self, model: Model, has_relief: bool) -> tuple[Cells, float]:
        """And the part of the damping at their sides that the sponge needs."""
        sides = np.rint(model.grid.x.index(self.grid.x.values[[0, -1]])).astype(int).clip(0, model.grid.x.count - 1)
        vp, vs = model.velocity[:, sides], model.fields["vs"][:, sides]
        under_the_sea = np.maximum.accumulate(vs > 0, axis=0)
        contrast = 1 - vs[under_the_sea].min() / vs.max() if vs.any() else 0.0
        width = _SIDE * math.sqrt(contrast) * vp.max() / self.band[1] / self.grid.z.step
        layer = layer_width(self.band[0], self.grid.z.step, model.velocity.max())
        above = cells_above(self.surface, layer, has_relief)
        return Cells(self.grid, above, layer, math.ceil(width)), _SPONGE * contrast

    def _with_surfaces(self, coefficients: np.ndarray, weights: np.ndarray) -> list[Zone]:
        """Puts any free surface into the `coefficients`, and returns the zones round it and round the seabed."""
        if self._relief:
            self._is_ground = self._relief.distance(np.arange(self.cells.shape[0])[:, None]) > 0
            for axis in (0, 1):
                filled = (1.0 * self._is_ground + ahead_of(self._is_ground, axis)) / 2
                coefficients[axis] /= np.where(filled > 0, filled, np.inf)
            coefficients[2:5] *= self._is_ground
            coefficients[5] *= round_corners(self._is_ground) >= 3  # or steps would make the ground softer still
        masks, zones = (self._is_ground, coefficients[5] > 0), []
        if (rows := rows_with_steps(_RADIUS, *masks)).stop:
            in_zone = _NUMBERS_IN_ZONE * weights.itemsize * (rows.stop - rows.start) // self.cells.shape[0]
            check_size(self.cells.shape, _BYTES_TO_PLAN + in_zone, self.memory)
            zones = [stepped_zone(weights, rows, *masks)]
        if self.surface == "absorbing" or self._relief:
            return zones
        level = self._with_level_surface(coefficients, weights)
        return merged(level, zones[0], weights) if zones else [level]

    def _with_level_surface(self, coefficients: np.ndarray, weights: np.ndarray) -> Zone:
        """In its row the stress zz is zero. The kernel steps each stress times the height of its row."""
        zone, heights = level_surface(weights, is_water=not self._rock.is_solid[0].any())
        self._heights[:, : zone.rows.stop] = heights[:, zone.rows]
        c11, c33, c13 = coefficients[2:5, 0]
        c11[:], c33[:], c13[:] = self._rock.is_solid[0] * (c11 - c13**2 / c33), 0, 0
        coefficients[:2] /= self._heights[[1, 0], :, None]
        coefficients[2:] *= self._heights[[0, 0, 0, 1], :, None]
        return zone

    def _layers(self, courant: float, sponge: float) -> tuple[np.ndarray, ...]:
        """On whole and half cells, which are those of a grid that is twice as fine."""
        layers, shift = [], np.pi * self.band[0] * self.steps.step  # below which frequency a layer damps less
        top = None if self.surface == "free" else (self.cells.top - MARGIN, GRAZED_LAYER[1])
        bottom, side = (self.cells.layer, LAYER[1]), (self.cells.strip - MARGIN, LAYER[1])
        for count, first, last, part in zip(self.cells.shape, (top, side), (bottom, side), (0, sponge), strict=True):
            doubled = first and (2 * first[0], first[1]), (2 * last[0], last[1])
            rate = damping(2 * count, 2 * courant, *doubled)[0].reshape(-1, 2).T
            gain = np.where(rate > 0, 1 / (2 + rate + shift), 0)
            layers.append(np.stack([gain, (2 - rate - shift) * gain, rate, np.exp(-part * rate)], axis=1))
        return tuple(layers)

    @property
    def bytes_held(self) -> int:
        """By the propagator itself, once it is made. The kernel has its own copy of the medium."""
        medium = self.medium
        arrays = medium.coefficients, medium.loss, *(zone.weights for zone in medium.zones)
        in_medium = sum(each.nbytes for each in arrays if each is not None)
        in_time = self.wavelets.size * medium.coefficients.itemsize
        return int(2.2 * in_medium) + _BYTES_OF_ROCK * self._is_ground.size + in_time + self.reach.bytes_held

    def check_depths(self, places: np.ndarray) -> None:
        """That no station at these rows of metres lies in the air, by more than the steps of the ground."""
        if self._relief:
            heights = -self._relief.depth_and_normal(self.cells.index(places))[0]
            if heights.max() > 1:
                raise InputError(
                    f"a station at ({', '.join(f'{at:g}' for at in places[heights.argmax()])}) m lies "
                    f"{heights.max() * self.grid.z.step:.1f} m above the ground; put it on the ground or below"
                )

    def points(self, places: np.ndarray) -> np.ndarray:
        """Rows of fractional cells, for stations at rows of metres."""
        return self._rock.among_cells(self.cells.index(places))

    def _readable(self, channel: str, index: np.ndarray, cells: tuple[np.ndarray, ...]) -> np.ndarray:
        """Which `cells` of its patch each station may read: none in the air, and none across the seabed.

        On the seabed a geophone is in the rock, and a hydrophone or an explosion in the water.
        """
        rock = ndimage.map_coordinates(self._rock.is_solid, index.T, float, order=1, mode="nearest")[:, None, None]
        in_rock = rock > (_ON_THE_BED if channel == "pressure" else 1 - _ON_THE_BED)
        (z, x), (down, right) = cells, (int(2 * shift) for shift in _SHIFTS[CHANNELS.index(channel)])
        sides = (z, x), (z + down, x + right)
        first, second = (self._rock.is_solid[side] == in_rock for side in sides)
        same_side = first | second if channel == "z" else first & second
        in_ground = self._is_ground[sides[0]] | self._is_ground[sides[1]]
        readable = in_ground & same_side
        return np.where(readable.sum(axis=(1, 2), keepdims=True) >= readable.shape[1], readable, in_ground)

    def patches(self, shot: np.ndarray, index: np.ndarray, channel: str) -> Patches:
        """Those that read a `channel` at these `points`, and that send a force or a volume there."""
        own = index - _SHIFTS[CHANNELS.index(channel)]
        corner = stations.corners_of(own)
        weights, is_shallow = stations.point_weights(own, corner), corner[:, 0] < 0
        corner[:, 0] = corner[:, 0].clip(0)
        cells = tuple(stations.patch_cells(corner))
        readable = self._readable(channel, index, cells)
        partial = is_shallow | ~readable.all(axis=(1, 2))
        weights[partial] = stations.one_sided(own[partial] - corner[partial], readable[partial])
        if channel != "z" and self.surface == "free":  # in water these are odd about it
            in_water = is_shallow & ~self._rock.is_solid[cells].any(axis=(1, 2))
            weights[in_water] = stations.under_level_surface(own[in_water], corner[in_water])
        if channel == "pressure":  # both stresses are times the height of a row, and xx times that of a cell too
            weights /= self._heights[0, cells[0]] * np.where(
                self._rock.is_solid[cells], 1, (1 + self._rock.heights[cells]) / 2
            )
        return Patches(shot * len(CHANNELS) + CHANNELS.index(channel), corner, weights)


def _eigenvalue_bound(buoyancy: np.ndarray, stiffness: np.ndarray, weights: np.ndarray, zones: list[Zone]) -> float:
    """On the square of any angular frequency of the scheme, by Collatz and Wielandt. It is exact in uniform rock."""
    c11, c33, c13, c55 = np.abs(stiffness).astype(np.float32)
    weights, zones, bound = np.abs(weights), [Zone(zone.top, np.abs(zone.weights)) for zone in zones], math.inf
    velocity = np.sqrt(buoyancy).astype(np.float32)
    for _ in range(_TIGHTENINGS):
        vx_x, vz_z, vz_x, vx_z = (derivative(velocity[DERIVATIVES[n][0]], n, weights, zones) for n in range(4))
        shear = c55 * (vz_x + vx_z)
        stresses = c11 * vx_x + c13 * vz_z, c13 * vx_x + c33 * vz_z, shear, shear
        xx_x, zz_z, xz_x, xz_z = (derivative(each, n, weights, zones) for n, each in enumerate(stresses, 4))
        moved = buoyancy * np.array([zz_z + xz_x, xx_x + xz_z])
        bound = float(np.max(moved / velocity.clip(1e-30)))
        velocity = (moved / bound + 0.1 * velocity).astype(np.float32)
    return bound
