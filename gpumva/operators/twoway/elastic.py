"""The elastic propagator: from a model and a band to the cells, the steps and the coefficients of the kernel."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy import ndimage

from gpumva.backends import Backend
from gpumva.backends.reference_elastic import derivative
from gpumva.backends.time_steps import CHANNELS, DERIVATIVES, ElasticMedium, Patches
from gpumva.core import Axis, Grid, Model, resample_smooth
from gpumva.errors import InputError
from gpumva.operators.twoway import stations
from gpumva.operators.twoway.absorption import GRAZED_LAYER, LAYER, MARGIN, ConstantQ, damping
from gpumva.operators.twoway.cells import Cells, grid_for
from gpumva.operators.twoway.elastic_rock import WATER_DENSITY, Rock, Stiffness, staggered
from gpumva.operators.twoway.elastic_surface import (
    ahead_of,
    all_round_corners,
    level_surface,
    rayleigh_speed,
    stepped_surface,
)
from gpumva.operators.twoway.ground import Relief, carried_up, check_ground
from gpumva.operators.twoway.limits import budget_of, check_band, check_size
from gpumva.operators.twoway.reach import Reach
from gpumva.operators.twoway.stencil import first_derivative
from gpumva.operators.twoway.time_dispersion import Resampling, greatest_speedup, longest_step, steps_for

_RADIUS = 4
# Cells in the shortest wavelength: of body waves, and of Rayleigh waves on a level surface and on one with relief.
_BODY, _LEVEL, _RELIEF = 3.4, 4.0, 7.0
_SPONGE = 0.05  # of a layer's damping. Without it, guided waves whose energy runs against their phase would grow there
_BYTES_TO_PLAN = 320  # for each cell, while the coefficients are worked out
_BYTES_IN_RELIEF = 1000  # more, for each in the rows that the ground crosses
_TIGHTENINGS = 4  # of the bound on the eigenvalues
_SHIFTS = (0.5, 0.0), (0.0, 0.5), (0.0, 0.0)  # of the cells of each channel
_ON_THE_BED = 0.9  # a station lies on the seabed if neither water nor rock is more than this part of what is round it


class Elastic:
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
        self.backend, self.time, self.wavelet_time, self.band = backend, time, wavelet_time or time, band
        self.surface, self.memory, highest = surface, memory or budget_of(backend), band[1]
        check_band(band, self.wavelet_time)
        if surface not in ("absorbing", "free") or len(model.grid.axes) != 2:
            raise InputError('elastic waves need a 2D model, and a surface that is "absorbing" or "free"')
        check_ground(model, surface, ground, grid)
        if ground is not None:
            fields = {name: carried_up(values, model.grid, ground) for name, values in model.fields.items()}
            model = replace(model, velocity=carried_up(model.velocity, model.grid, ground), fields=fields)
        density = model.fields.get("density", np.full(model.grid.shape, WATER_DENSITY))
        stiffness = Stiffness.of(model, density)
        least, greatest = stiffness.extremes() if model.anisotropy else (stiffness.c55, stiffness.c33)
        slowest = np.sqrt(np.where(stiffness.c55 > 0, least, greatest) / density)
        self.grid = self._grid(model, slowest, grid, ground is not None)
        above = MARGIN + GRAZED_LAYER[0] if surface == "absorbing" else 0 if ground is None else MARGIN
        self.cells = cells = Cells(self.grid, above)
        h, weights = self.grid.z.step, first_derivative(_RADIUS, _BODY)
        in_relief = 0 if ground is None else ((np.max(ground) - self.grid.z.first) / h + 24) / cells.shape[0]
        check_size(cells.shape, int(_BYTES_TO_PLAN + _BYTES_IN_RELIEF * min(1, in_relief)), self.memory)

        self._rock = rock = Rock(stiffness, density, model.grid, cells)
        self._relief = None if ground is None else Relief(cells, model.grid, np.asarray(ground, float))
        self._is_ground, self._heights = np.ones(cells.shape, bool), np.ones((2, cells.shape[0]))
        coefficients = np.array([*1 / rock.density, *self._stable_in_layers(rock.stiffness)]) / h
        near_surface = self._free_surface(coefficients, weights) if surface == "free" else None

        q = None
        if "q" in model.fields:
            nodes = self.grid, staggered(self.grid, 0.5, 0.5)
            q = 1 / np.array(
                [cells.padded(resample_smooth(1 / model.fields["q"], model.grid, on)) for on in nodes]
            ).clip(1e-30)
        reference, at_stiffness = q_frequency or math.sqrt(band[0] * highest), [0, 0, 0, 1]
        unrelaxed = 1 if q is None else ConstantQ.fitted(band, reference, 0.01 / highest).terms(q)[0][at_stiffness]
        eigenvalue = _eigenvalue_bound(coefficients[:2], coefficients[2:] * unrelaxed, weights, near_surface)
        dt = longest_step(eigenvalue, highest)
        self.steps = steps_for(self.wavelet_time.first, time.last, dt, highest)

        loss, relaxations = None, np.zeros((0, 2))
        if q is not None:
            constant_q = ConstantQ.fitted(band, reference, dt)
            (scale, loss), relaxations = constant_q.terms(q), constant_q.relaxations
            coefficients[2:] *= scale[at_stiffness]
        fastest = cells.padded(resample_smooth(np.sqrt(greatest / density), model.grid, self.grid)) * dt / h
        self.reach = Reach(fastest * np.sqrt(unrelaxed if q is None else scale[0]) * greatest_speedup(highest, dt))
        self.medium = ElasticMedium(
            weights=weights,
            coefficients=(coefficients * dt).astype(backend.real),
            layers=self._layers(float(fastest.max())),
            surface=None if near_surface is None else near_surface.astype(backend.real, copy=False),
            loss=None if loss is None else loss.astype(backend.real),
            relaxations=relaxations,
        )
        self.kernel = backend.kernels.elastic(self.medium)
        self.wavelets = Resampling(backend, self.wavelet_time, self.steps, highest, is_wavelet=True)
        self._inverses: dict[bytes, np.ndarray] = {}

    def _grid(self, model: Model, slowest: np.ndarray, given: Grid | None, has_relief: bool) -> Grid:
        """For the `slowest` body wave in each cell of the model. Any free surface lies on its first row."""
        speed, cells, wave = float(slowest.min()), _BODY, ""
        top = int(np.searchsorted(model.grid.z.values, 0))
        is_rock = model.fields["vs"][top] > 0
        if self.surface == "free" and (is_rock.any() or has_relief):
            top = 0 if has_relief else top
            column = slowest[top].argmin()
            vp_vs = model.velocity[top, column] / slowest[top, column]
            rayleigh = float(slowest[top, column]) * (rayleigh_speed(vp_vs) if vp_vs > 1.01 else 1)
            needs = _RELIEF if has_relief else _LEVEL
            if rayleigh / needs < speed / cells:
                speed, cells, wave = rayleigh, needs, "surface waves of "
        why = f"{wave}{speed:.0f} m/s at {self.band[1]:g} Hz in {model.name}"
        return grid_for(model.grid, given, speed / self.band[1] / cells, why)

    def _stable_in_layers(self, stiffness: Stiffness) -> Stiffness:
        """With delta far above epsilon, S waves would grow in a layer (Becache and others, 2003). There c13 is less."""
        c11, c33, c13, c55 = stiffness
        most = np.sqrt(np.minimum(c11 * (c33 - c55), c33 * (c11 - c55)).clip(0)) - c55
        return stiffness._replace(c13=c13 - (1 - self.cells.short_of_layers()) * (c13 - most).clip(0))

    def _free_surface(self, coefficients: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Puts it into the `coefficients`, and returns `ElasticMedium.surface`."""
        if self._relief:
            self._is_ground = is_ground = self._relief.distance(np.arange(self.cells.shape[0])[:, None]) > 0
            for axis in (0, 1):
                filled = (1.0 * is_ground + ahead_of(is_ground, axis)) / 2
                coefficients[axis] /= np.where(filled > 0, filled, np.inf)
            coefficients[2:5] *= is_ground
            coefficients[5] *= all_round_corners(is_ground)
            return stepped_surface(weights, is_ground)
        surface, heights = level_surface(weights, is_water=not self._rock.is_solid[0].any())
        rows = min(heights.shape[1], self.cells.shape[0])
        self._heights[:, :rows] = heights[:, :rows]
        c11, c33, c13 = coefficients[2:5, 0]
        c11[:], c33[:], c13[:] = self._rock.is_solid[0] * (c11 - c13**2 / c33), 0, 0
        # The kernel steps each stress times the height of its row.
        coefficients[:2] /= self._heights[[1, 0], :, None]
        coefficients[2:] *= self._heights[[0, 0, 0, 1], :, None]
        return surface[:, :, : self.cells.shape[0]]

    def _layers(self, courant: float) -> tuple[np.ndarray, ...]:
        """On whole and half cells, which are those of a grid that is twice as fine."""
        layers, shift = [], np.pi * self.band[0] * self.steps.step * SHIFT
        for count, first in zip(
            self.cells.shape, (None if self.surface == "free" else GRAZED_LAYER, LAYER), strict=True
        ):
            ends = [layer and (2 * layer[0], layer[1]) for layer in (first, LAYER)]
            rate = damping(2 * count, 2 * courant, *ends)[0].reshape(-1, 2).T
            gain = np.where(rate > 0, 1 / (2 + rate + shift), 0)
            sponge = np.exp(-_SPONGE * rate * (first is LAYER))
            layers.append(np.stack([gain, (2 - rate - shift) * gain, rate, sponge], axis=1))
        return tuple(layers)

    def check_depths(self, places: np.ndarray) -> None:
        """That no station at these rows of metres lies in the air, by more than the steps of the ground."""
        if self._relief:
            heights = -self._relief.depth_and_normal(self.cells.index(places))[0]
            if heights.max() > 1:
                raise InputError(
                    f"a station at ({', '.join(f'{at:g}' for at in places[heights.argmax()])}) m lies "
                    f"{heights.max() * self.grid.z.step:.1f} m above the ground; put it on the ground or below"
                )

    def _readable(self, channel: str, index: np.ndarray, cells: list[np.ndarray]) -> np.ndarray:
        """Which `cells` of its patch each station may read: none in the air, and none across the seabed.

        On the seabed a geophone is in the rock, and a hydrophone or an explosion in the water.
        """
        water = ndimage.map_coordinates(self._rock.water, index.T, order=1, mode="nearest")[:, None, None]
        in_rock = water < (1 - _ON_THE_BED if channel == "pressure" else _ON_THE_BED)
        (z, x), (down, right) = cells, (int(2 * shift) for shift in _SHIFTS[CHANNELS.index(channel)])
        sides = (z, x), (z + down, x + right)
        first, second = (self._rock.is_solid[side] == in_rock for side in sides)
        same_side = first | second if channel == "z" else first & second
        in_ground = self._is_ground[sides[0]] | self._is_ground[sides[1]]
        readable = in_ground & same_side
        return np.where(readable.sum(axis=(1, 2), keepdims=True) >= readable.shape[1], readable, in_ground)

    def patches(self, shot: np.ndarray, index: np.ndarray, channel: str) -> Patches:
        """Those that read a `channel` at these rows of fractional cells, and that send a force or a volume there."""
        own = index - _SHIFTS[CHANNELS.index(channel)]
        corner = stations.corners_of(own)
        weights, is_shallow = stations.point_weights(own, corner), corner[:, 0] < 0
        corner[:, 0] = corner[:, 0].clip(0)
        cells = stations.patch_cells(corner)
        readable = self._readable(channel, index, cells)
        partial = is_shallow | ~readable.all(axis=(1, 2))
        weights[partial] = stations.one_sided(own[partial] - corner[partial], readable[partial])
        if channel == "pressure":
            weights /= self._heights[0, cells[0]]
        return Patches(shot * len(CHANNELS) + CHANNELS.index(channel), corner, weights)


SHIFT = 1.0


def _eigenvalue_bound(
    buoyancy: np.ndarray, stiffness: np.ndarray, weights: np.ndarray, surface: np.ndarray | None
) -> float:
    """On the square of any angular frequency of the scheme, by Collatz and Wielandt. It is exact in uniform rock."""
    c11, c33, c13, c55 = np.abs(stiffness).astype(np.float32)
    weights, surface, bound = np.abs(weights), None if surface is None else np.abs(surface), math.inf
    velocity = np.sqrt(buoyancy * (buoyancy > 0)).astype(np.float32)
    for _ in range(_TIGHTENINGS):
        vx_x, vz_z, vz_x, vx_z = (derivative(velocity[DERIVATIVES[n][0]], n, weights, surface) for n in range(4))
        shear = c55 * (vz_x + vx_z)
        stresses = c11 * vx_x + c13 * vz_z, c13 * vx_x + c33 * vz_z, shear, shear
        xx_x, zz_z, xz_x, xz_z = (derivative(each, n, weights, surface) for n, each in enumerate(stresses, 4))
        moved = buoyancy * np.array([zz_z + xz_x, xx_x + xz_z])
        bound = float(np.max(moved / velocity.clip(1e-30)))
        velocity = (moved / bound + 0.1 * velocity).astype(np.float32)
    return bound
