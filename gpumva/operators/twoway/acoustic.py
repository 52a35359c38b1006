"""The acoustic propagator: from a model and a band to the cells, the steps and the coefficients of the kernel."""

import math
from functools import cached_property, reduce

import numpy as np
from scipy import ndimage

from gpumva.backends import Backend
from gpumva.backends.time_steps import AcousticMedium, Patches
from gpumva.core import Anisotropy, Array, Axis, Grid, Model, ramp, resample_smooth
from gpumva.core.model import FASTEST, TWO_WAY_FIELDS, WATER_DENSITY
from gpumva.errors import InputError
from gpumva.operators.twoway import stations
from gpumva.operators.twoway.absorption import GRAZED_LAYER, LAYER, damping, grazed_width, layer_filters, layer_width
from gpumva.operators.twoway.cells import GHOST_CELLS, Cells, Surface, cells_above, grid_for, property_on
from gpumva.operators.twoway.finite_differences import FiniteDifferences
from gpumva.operators.twoway.ground import Relief, check_ground, without_air
from gpumva.operators.twoway.limits import check_positive, check_size
from gpumva.operators.twoway.reach import Reach
from gpumva.operators.twoway.stencil import CELLS_PER_WAVELENGTH, largest_eigenvalue, second_derivative
from gpumva.operators.twoway.time_dispersion import Resampling

_UNDER_RELIEF = 1.5  # times as many cells in a wavelength, since the ground is less exact than the stencil
_ELLIPTIC = 6, 3  # cells from a source, where eta begins to fall and where it is 0
# For each property of the rock, while the coefficients are worked out: in each of the cells, and of the model's own.
_BYTES_TO_PLAN, _BYTES_OF_MODEL = 56, 16


class Acoustic(FiniteDifferences):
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
        super().__init__(backend, time, band, wavelet_time, surface, q_frequency, memory)
        ground = None if ground is None else np.asarray(ground, float)
        check_positive(fastest=fastest)
        _check_options(model, surface, ground, grid, radius)
        model, has_relief = without_air(model, ground), ground is not None

        self.grid = _grid(model, grid, band[1], radius, has_relief)
        layer = layer_width(band[0], self.grid.z.step, fastest or model.velocity.max())
        self.cells = Cells(self.grid, cells_above(surface, layer, has_relief), layer)
        properties = 1 + len(model.fields.keys() & TWO_WAY_FIELDS) + (model.anisotropy is not None) + has_relief
        on_the_model = _BYTES_OF_MODEL * properties * model.grid.size / math.prod(self.cells.shape)
        check_size(self.cells.shape, math.ceil(_BYTES_TO_PLAN * properties + on_the_model), self.memory)

        self._place_rock(model, ground)
        weights = second_derivative(radius)
        potential, self._mass = self._potential(weights)
        q = self._q_on(model, self.grid) if "q" in model.fields else None
        greatest = _greatest(self._squared_velocity, fastest, model.name)
        self._choose_steps(self._eigenvalue(weights, potential, q, greatest), _BYTES_TO_PLAN * properties, records=1)

        self.medium, self.reach = self._medium_and_reach(weights, potential, q, math.sqrt(np.max(greatest)))
        self.kernel = backend.kernels.acoustic(self.medium)
        self.records = Resampling(backend, time, self.steps, band[1], is_wavelet=False)

    def _place_rock(self, model: Model, ground: np.ndarray | None) -> None:
        """The mean of the compliance and that of the density keep both the time through a cell and its reflection."""
        density = model.fields["density"] / WATER_DENSITY if "density" in model.fields else None
        squared = property_on(model.velocity**-2 / (1 if density is None else density), model.grid, self.grid)
        density = None if density is None else property_on(density, model.grid, self.grid)
        self.slowness = np.sqrt(squared if density is None else squared * density)
        self._root = None if density is None else self.cells.padded(density**0.5)
        self._relief = None if ground is None else Relief(self.cells, model.grid, ground)

        def on_cells(values: np.ndarray) -> np.ndarray:
            return self.cells.padded(resample_smooth(values, model.grid, self.grid))

        vti = model.anisotropy
        self._thomsen = vti and Anisotropy(on_cells(vti.epsilon), on_cells(np.minimum(*vti)))

    @property
    def _squared_velocity(self) -> np.ndarray:
        return self.cells.padded(self.slowness**-2)

    @property
    def _horizontal(self) -> np.ndarray | float:
        """The square of the horizontal velocity, over that of the vertical one."""
        return 1 + 2 * self._thomsen.epsilon if self._thomsen else 1.0

    def _eigenvalue(
        self, weights: np.ndarray, potential: np.ndarray | None, q: np.ndarray | None, greatest: np.ndarray | float
    ) -> float:
        """None of the scheme exceeds it, if the square of each cell's velocity is at most the `greatest`."""
        along_one = largest_eigenvalue(weights)
        down, *across = [along_one] * len(self.cells.shape) if potential is None else along_one + potential
        unrelaxed = 1 if q is None else self._unrelaxed(q)
        in_cells = np.max((down + self._horizontal * sum(across)) * unrelaxed * greatest / self._mass)
        return in_cells / self.grid.z.step**2

    def _medium_and_reach(
        self, weights: np.ndarray, potential: np.ndarray | None, q: np.ndarray | None, fastest: float
    ) -> tuple[AcousticMedium, Reach]:
        dt, h, real = self.steps.step, self.grid.z.step, self.backend.real
        scale, loss, relaxations = (1, None, np.zeros((0, 2))) if q is None else self._relaxed(q)
        courant = self._squared_velocity * scale * (dt / h) ** 2
        reach = Reach(np.sqrt(courant * np.maximum(self._horizontal, 1)) * self._speedup)
        is_mirrored = self.surface == "free" and not self._relief
        if is_mirrored:
            courant[0] = 0
        if potential is not None:  # from each axis to each field
            by_field = [potential[1:].sum(axis=0), potential[0]] if self._thomsen else [potential.sum(axis=0)]
            potential = np.stack(by_field)
        medium = AcousticMedium(
            weights=weights,
            courant=(courant / self._mass).astype(real),
            layers=self._layers(fastest * dt / h),
            is_mirrored=is_mirrored,
            fields=2 if self._thomsen else 1,
            potential=None if potential is None else potential.astype(real),
            loss=loss,
            relaxations=relaxations,
        )
        return medium, reach

    @property
    def bytes_held(self) -> int:
        """By the propagator itself, once it is made."""
        medium = self.medium
        on_host = [self.slowness, self._root, self._mass, *(self._thomsen or ())]
        coefficients = [each for each in (medium.courant, medium.potential, medium.loss) if each is not None]
        volumes = sum(each.size for each in coefficients) // medium.courant.size + 2 * (medium.fields - 1)
        for_the_kernel = volumes * self.kernel.zeros().size + self.records.size + self.wavelets.size
        arrays = sum(np.asarray(each).nbytes for each in (*on_host, *coefficients))
        return arrays + medium.courant.itemsize * for_the_kernel + self.reach.bytes_held

    def _layers(self, courant: float) -> tuple[np.ndarray, ...]:
        layer, grazed = (self.cells.layer, LAYER[1]), (grazed_width(self.cells.layer), GRAZED_LAYER[1])
        firsts = None if self.surface == "free" else grazed, *[layer] * len(self.grid.lateral)
        ends = zip(self.cells.shape, firsts, strict=True)
        return tuple(layer_filters(damping(count, courant, first, layer), courant, layer) for count, first in ends)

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
        found = self.kernel.zeros(len(sources), 2)
        found[...] = self._stiffness
        for cross, source in zip(self.kernel.cells(found)[:, 1], sources, strict=True):
            box = tuple(slice(max(0, int(at) - _ELLIPTIC[0]), int(at) + _ELLIPTIC[0] + 1) for at in source)
            distance = np.sqrt(sum((cells - at) ** 2 for cells, at in zip(np.ogrid[box], source, strict=True)))
            raised = delta[box] + ramp(distance, *_ELLIPTIC) * (epsilon[box] - delta[box])
            cross[box] = self.backend.asarray(_cross_stiffness(raised))
        return found

    @cached_property
    def _stiffness(self) -> Array:
        """Away from the sources."""
        assert self._thomsen
        return self.kernel.volumes(np.stack([self._horizontal, _cross_stiffness(self._thomsen.delta)]))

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
        if self.surface == "ghosts" and depths.max() > GHOST_CELLS * h:
            raise InputError(
                f"ghosts alone are for stations down to {GHOST_CELLS * h:.0f} m, but one lies at {depths.max():g} m; "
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


def _grid(model: Model, given: Grid | None, highest: float, radius: int, has_relief: bool) -> Grid:
    vti = model.anisotropy
    slowest = float(np.min(model.velocity * (_slowest_direction(vti) if vti else 1)))
    coarsest = slowest / highest / CELLS_PER_WAVELENGTH[radius] / (_UNDER_RELIEF if has_relief else 1)
    return grid_for(model.grid, given, coarsest, f"{slowest:g} m/s at {highest:g} Hz in {model.name}")


def _slowest_direction(vti: Anisotropy) -> np.ndarray:
    """About its speed over the vertical one. It is under 1 where delta is negative."""
    squared_sines = 0.25, 0.5, 0.75, 1.0
    rises = (sine * ((1 - sine) * vti.delta + sine * vti.epsilon) for sine in squared_sines)
    return np.sqrt(1 + 2 * reduce(np.minimum, rises, np.zeros(())))


def _cross_stiffness(delta: np.ndarray) -> np.ndarray:
    """A little under its true value. In exactly elliptic rock one mode has no stiffness, and rounding makes it grow."""
    return np.sqrt(1 + 2 * delta) * (1 - 1e-5)


def _greatest(squared_velocity: np.ndarray, fastest: float | None, name: str) -> np.ndarray | float:
    """The square of the velocity for which each cell must be stable."""
    if fastest is None:
        return squared_velocity
    if fastest**2 < squared_velocity.max() * (1 - 1e-9):
        raise InputError(f"on its cells {name} reaches {squared_velocity.max() ** 0.5:.0f} m/s; raise fastest to that")
    if fastest > 2 * FASTEST:
        raise InputError(f"fastest is {fastest:g}, which no rock reaches; give it in m/s")
    return fastest**2


def _check_options(model: Model, surface: str, ground: np.ndarray | None, grid: Grid | None, radius: int) -> None:
    if surface not in ("absorbing", "ghosts", "free") or radius not in CELLS_PER_WAVELENGTH:
        raise InputError('the surface must be "absorbing", "ghosts" or "free", and the radius 4, 6 or 8')
    check_ground(model, surface, ground, grid)
    check_anisotropy(model)


def check_anisotropy(model: Model) -> None:
    if (vti := model.anisotropy) and (vti.epsilon < vti.delta - 1e-6).any():
        raise InputError(
            f"{model.name} has epsilon below delta, by up to {(vti.delta - vti.epsilon).max():.3f}, and two-way "
            "acoustic waves grow without bound in such rock; raise epsilon to delta there"
        )
