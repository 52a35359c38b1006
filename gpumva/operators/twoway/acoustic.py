"""The acoustic propagator: from a model and a band to the cells, the steps and the coefficients of the kernel."""

import math
from functools import reduce
from typing import Literal

import numpy as np
from scipy import ndimage

from gpumva.backends import Backend
from gpumva.backends.time_steps import AcousticMedium, Patches
from gpumva.core import Anisotropy, Array, Axis, Grid, Model, ramp, resample_smooth
from gpumva.errors import InputError
from gpumva.operators.twoway import stations
from gpumva.operators.twoway.absorption import GRAZED_LAYER, LAYER, MARGIN, ConstantQ, damping, layer_filters
from gpumva.operators.twoway.cells import Cells, grid_for, property_on
from gpumva.operators.twoway.ground import Relief, carried_up, check_ground
from gpumva.operators.twoway.limits import budget_of, check_band, check_size
from gpumva.operators.twoway.reach import Reach
from gpumva.operators.twoway.stencil import CELLS_PER_WAVELENGTH, largest_eigenvalue, second_derivative
from gpumva.operators.twoway.time_dispersion import PASSED, Resampling, greatest_speedup, longest_step, steps_for

Surface = Literal["absorbing", "ghosts", "free"]

_WATER = 1000.0  # kg/m3
_UNDER_RELIEF = 1.5  # times as many cells in a wavelength, since the ground is less exact than the stencil
_ELLIPTIC = 6, 3  # cells from a source, where eta begins to fall and where it is 0
_GHOST_CELLS = 8  # the depth of the deepest station that can have a ghost without the multiples
_BYTES_TO_PLAN = 64  # for each cell, while the coefficients are worked out


class Acoustic:
    """Two-way acoustic waves by finite differences, in 2D or 3D.

    Args:
        backend: Where to compute.
        model: The velocity, with any of the fields "density", "q", "epsilon" and "delta".
        time: The samples of the records, in seconds.
        band: The lowest and the highest frequency, in hertz. For a Ricker wavelet, the highest is 2.75 times its peak.
        wavelet_time: The samples of the wavelets. By default, those of the records.
        surface: "absorbing" for none, "free" for one at depth 0 with all its multiples, or "ghosts" for those alone.
        ground: For a free surface with relief, its depth in metres under each column of the model.
        grid: Cells with one step along all axes, over any part of the model. By default, the coarsest that will do.
        fastest: The velocity that sets the time step, in m/s. Give it so that several models take the same steps.
        q_frequency: That at which the velocity holds if there is a Q, in hertz. By default, the middle of the band.
        radius: The cells that the stencil reaches each way: 4, 6 or 8.
        memory: The bytes that it and its operators may take. By default, half of what is free.

    It solves p_tt / (rho v^2) - div(grad p / rho) = s(t) delta(x - source), with rho relative to that of water.
    `grid` has the cells that it chose, `slowness` the model on them, and `steps` its time steps.
    """

    def __init__(
        self,
        backend: Backend,
        model: Model,
        time: Axis,
        band: tuple[float, float],
        *,
        wavelet_time: Axis | None = None,
        surface: Surface = "absorbing",
        ground: np.ndarray | None = None,
        grid: Grid | None = None,
        fastest: float | None = None,
        q_frequency: float | None = None,
        radius: int = 6,
        memory: float | None = None,
    ) -> None:
        self.backend, self.time, self.wavelet_time, self.band = backend, time, wavelet_time or time, band
        self.surface, self.memory, highest = surface, memory or budget_of(backend), band[1]
        check_band(band, self.wavelet_time)
        _check_options(model, surface, ground, grid, radius)
        fields = {"velocity": model.velocity, **model.fields}
        if ground is not None:
            fields = {name: carried_up(values, model.grid, ground) for name, values in fields.items()}
        vti = Model(fields["velocity"], model.grid, model.name, fields=_only(fields, "epsilon", "delta")).anisotropy
        slowest = float(np.min(fields["velocity"] * (_slowest_direction(vti) if vti else 1)))
        coarsest = slowest / highest / CELLS_PER_WAVELENGTH[radius] / (1 if ground is None else _UNDER_RELIEF)
        self.grid = grid_for(model.grid, grid, coarsest, f"{slowest:g} m/s at {highest:g} Hz in {model.name}")
        self.cells = cells = Cells(self.grid, self._cells_above(ground is not None))
        check_size(cells.shape, _BYTES_TO_PLAN, self.memory)

        # The mean of the compliance and that of the density keep both the time through a cell and its reflection.
        weights, density = second_derivative(radius), fields["density"] / _WATER if "density" in fields else None
        squared = property_on(fields["velocity"] ** -2 / (1 if density is None else density), model.grid, self.grid)
        density = None if density is None else property_on(density, model.grid, self.grid)
        self.slowness = np.sqrt(squared if density is None else squared * density)
        self._relief = None if ground is None else Relief(cells, model.grid, np.asarray(ground, float))
        self._root = None if density is None else cells.padded(density**0.5)
        potential, self._mass = self._potential(weights)

        def on_cells(values: np.ndarray) -> np.ndarray:
            return cells.padded(resample_smooth(values, model.grid, self.grid))

        self._thomsen = vti and Anisotropy(on_cells(vti.epsilon), on_cells(np.minimum(*vti)))
        horizontal = 1 + 2 * self._thomsen.epsilon if self._thomsen else 1.0
        q = 1 / on_cells(1 / fields["q"]).clip(1e-30) if "q" in fields else None
        reference = q_frequency or math.sqrt(band[0] * highest)

        # No eigenvalue of the scheme exceeds the greatest of these. Q speeds up the highest frequencies.
        squared_velocity, along_one = cells.padded(self.slowness**-2), largest_eigenvalue(weights)
        down, *across = [along_one] * len(cells.shape) if potential is None else along_one + potential
        greatest = _greatest(squared_velocity, fastest, model.name)
        unrelaxed = 1 if q is None else ConstantQ.fitted(band, reference, 0.01 / highest).terms(q)[0]
        eigenvalue = np.max((down + horizontal * sum(across)) * unrelaxed * greatest / self._mass)
        h = self.grid.z.step
        dt = longest_step(eigenvalue / h**2, highest)
        self.steps = steps_for(self.wavelet_time.first, time.last, dt, highest)

        loss, relaxations = None, np.zeros((0, 2))
        if q is not None:
            constant_q = ConstantQ.fitted(band, reference, dt)
            (scale, loss), relaxations = constant_q.terms(q), constant_q.relaxations
            squared_velocity = squared_velocity * scale
        courant = squared_velocity * (dt / h) ** 2
        self.reach = Reach(np.sqrt(courant * np.maximum(horizontal, 1)) * greatest_speedup(PASSED * highest, dt))
        is_mirrored = surface == "free" and ground is None
        if is_mirrored:
            courant[0] = 0
        if potential is not None:
            potential = np.stack([potential[1:].sum(axis=0), potential[0]]) if vti else potential.sum(axis=0)[None]
        self.medium = AcousticMedium(
            weights=weights,
            courant=(courant / self._mass).astype(backend.real),
            layers=self._layers(math.sqrt(np.max(greatest)) * dt / h),
            is_mirrored=is_mirrored,
            fields=2 if vti else 1,
            potential=None if potential is None else potential.astype(backend.real),
            loss=None if loss is None else loss.astype(backend.real),
            relaxations=relaxations,
        )
        self.kernel = backend.kernels.acoustic(self.medium)
        self.records = Resampling(backend, time, self.steps, highest, is_wavelet=False)
        self.wavelets = Resampling(backend, self.wavelet_time, self.steps, highest, is_wavelet=True)

    def _cells_above(self, has_relief: bool) -> int:
        if self.surface == "free":
            return MARGIN if has_relief else 0
        return MARGIN + GRAZED_LAYER[0] + (_GHOST_CELLS if self.surface == "ghosts" else 0)

    def _layers(self, courant: float) -> tuple[np.ndarray, ...]:
        firsts = None if self.surface == "free" else GRAZED_LAYER, *[LAYER] * len(self.grid.lateral)
        ends = zip(self.cells.shape, firsts, strict=True)
        return tuple(layer_filters(damping(count, courant, first, LAYER), courant) for count, first in ends)

    def _potential(self, weights: np.ndarray) -> tuple[np.ndarray | None, np.ndarray | float]:
        """Along each axis, if there is one; and the mass of each cell.

        The kernel steps the pressure over the root of the density, for which the density acts only as a potential.
        """
        potential, mass = self._relief.terms(weights) if self._relief else (None, 1.0)
        if self._root is not None:
            stencil, axes = np.r_[weights[:0:-1], weights], range(self._root.ndim)
            bending = [ndimage.correlate1d(1 / self._root, stencil, axis, mode="mirror") * self._root for axis in axes]
            potential = np.array(bending) + (0 if potential is None else potential)
        return potential, mass

    def stiffness(self, sources: np.ndarray) -> Array | None:
        """For shots at these rows of fractional cells. The rock just round each is elliptic, or it would send shear."""
        if not self._thomsen:
            return None
        epsilon, delta = self._thomsen
        if self._stiffness is None:
            self._stiffness = self.kernel.volumes(np.stack([1 + 2 * epsilon, _cross_stiffness(delta)]))
        found = self.kernel.zeros(len(sources), 2)
        found[...] = self._stiffness
        for cross, source in zip(self.kernel.cells(found)[:, 1], sources, strict=True):
            box = tuple(slice(max(0, int(at) - _ELLIPTIC[0]), int(at) + _ELLIPTIC[0] + 1) for at in source)
            distance = np.sqrt(sum((cells - at) ** 2 for cells, at in zip(np.ogrid[box], source, strict=True)))
            raised = delta[box] + ramp(distance, *_ELLIPTIC) * (epsilon[box] - delta[box])
            cross[box] = self.backend.asarray(_cross_stiffness(raised))
        return found

    _stiffness: Array | None = None

    def points(self, places: np.ndarray) -> np.ndarray:
        """Rows of fractional cells, for stations at rows of metres. With ghosts, their images follow them."""
        if self.surface == "ghosts":
            places = np.r_[places, np.c_[-places[:, 0], places[:, 1:]]]
        return self.cells.index(places)

    def check_depths(self, places: np.ndarray) -> None:
        """That stations at these rows of metres lie under any surface, where there is pressure to record."""
        h = self.grid.z.step
        depths = h * self._relief.depth_and_normal(self.cells.index(places))[0] if self._relief else places[:, 0]
        if self.surface != "absorbing" and depths.min() < 1e-3 * h:
            raise InputError(
                f"a station at ({', '.join(f'{at:g}' for at in places[depths.argmin()])}) m lies on or above the free "
                "surface, where there is no pressure; put it below. At a small depth it acts as a vertical geophone"
            )
        if self.surface == "ghosts" and depths.max() > _GHOST_CELLS * h:
            raise InputError(
                f"ghosts alone are for stations down to {_GHOST_CELLS * h:.0f} m, but one lies at {depths.max():g} m; "
                "model a free surface instead"
            )

    def patches(self, shot: np.ndarray, index: np.ndarray) -> Patches:
        """Those that read the pressure at these `points`, and that send a volume of fluid there."""
        corner = stations.corners_of(index)
        if self._relief:
            weights = stations.under_relief(index, corner, self._relief, np.asarray(self._mass))
        elif self.medium.is_mirrored:
            corner[:, 0] = corner[:, 0].clip(0)
            weights = stations.under_level_surface(index, corner)
        else:
            weights = stations.point_weights(index, corner)
        if self._root is not None:
            weights *= self._root[tuple(stations.patch_cells(corner))]
        return Patches(shot, corner, weights / self.medium.fields)


def _slowest_direction(vti: Anisotropy) -> np.ndarray:
    """About its speed over the vertical one. It is under 1 where delta is negative."""
    squared_sines = 0.25, 0.5, 0.75, 1.0
    rises = (sine * ((1 - sine) * vti.delta + sine * vti.epsilon) for sine in squared_sines)
    return np.sqrt(1 + 2 * reduce(np.minimum, rises, np.zeros(())))


def _cross_stiffness(delta: np.ndarray) -> np.ndarray:
    """A little under its true value. In exactly elliptic rock one mode has no stiffness, and rounding makes it grow."""
    return np.sqrt(1 + 2 * delta) * (1 - 1e-5)


def _only(fields: dict[str, np.ndarray], *names: str) -> dict[str, np.ndarray]:
    return {name: fields[name] for name in names if name in fields}


def _greatest(squared_velocity: np.ndarray, fastest: float | None, name: str) -> np.ndarray | float:
    """The square of the velocity for which each cell must be stable."""
    if fastest is None:
        return squared_velocity
    if fastest**2 < squared_velocity.max() * (1 - 1e-9):
        raise InputError(f"on its cells {name} reaches {squared_velocity.max() ** 0.5:.0f} m/s; raise fastest to that")
    return fastest**2


def _check_options(model: Model, surface: str, ground: np.ndarray | None, grid: Grid | None, radius: int) -> None:
    if surface not in ("absorbing", "ghosts", "free") or radius not in CELLS_PER_WAVELENGTH:
        raise InputError('the surface must be "absorbing", "ghosts" or "free", and the radius 4, 6 or 8')
    check_ground(model, surface, ground, grid)
    check_anisotropy(model)


def check_anisotropy(model: Model) -> None:
    if (vti := model.anisotropy) and (vti.epsilon < vti.delta - 1e-6).any():
        raise InputError(
            f"{model.name} has epsilon below delta, by up to {(vti.delta - vti.epsilon).max():.3f}, and two-way acoustic "
            "waves grow without bound in such rock; raise epsilon to delta there"
        )
