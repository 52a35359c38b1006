"""Acoustic waves of constant density by Devito, on one thread, to time and to check the product's against.

It needs the `devito` extra. Arrays are (z, x) or (z, y, x), as everywhere else.
"""

from collections.abc import Callable

import devito as dv
import numpy as np

from gpumva import Axis, Grid

dv.configuration["log-level"], dv.configuration["language"] = "ERROR", "C"
_OPTIONS = "advanced", {"blocklevels": 1}


def _function(name: str, grid: dv.Grid, values: np.ndarray) -> dv.Function:
    function = dv.Function(name=name, grid=grid, space_order=4)
    function.data[:] = values
    return function


def _laplacian(u: dv.TimeFunction, weights: np.ndarray):
    """In cells."""
    dimensions = u.grid.dimensions
    pairs = (
        float(weight)
        * sum(u.subs(axis, axis + n * axis.spacing) + u.subs(axis, axis - n * axis.spacing) for axis in dimensions)
        for n, weight in enumerate(weights[1:], 1)
    )
    return float(weights[0]) * len(dimensions) * u + sum(pairs)


def bare_stencil(shape: tuple[int, ...], steps: int) -> Callable[[], object]:
    """Of eighth order, with no edges and no stations. In 3D it takes the best blocks of Devito's own search."""
    grid = dv.Grid(shape, tuple(count - 1.0 for count in shape))
    u = dv.TimeFunction(name="u", grid=grid, space_order=8, time_order=2)
    u.data[:] = np.random.default_rng(0).standard_normal(shape)
    step = dv.Eq(u.forward, 2 * u - u.backward + _function("c", grid, 0.1) * u.laplace)
    operator = dv.Operator(step, subs=grid.spacing_map, opt=_OPTIONS)
    operator.apply(time_M=8, autotune=("aggressive", "runtime") if len(shape) == 2 else ("aggressive", "preemptive"))
    tuned = operator._state.get("autotuning", [{}])[0].get("tuned", {})
    return lambda: operator.apply(time_M=steps - 1, **tuned)


class Shot:
    """On a `grid` of square cells, with a free surface in its first row and a sponge of so many cells elsewhere."""

    def __init__(
        self, velocity: np.ndarray, grid: Grid, steps: Axis, weights: np.ndarray, sponge: int, places: np.ndarray
    ) -> None:
        """`places` are rows of metres: the source, and then the receivers."""
        self._radius, self._weights, self._count = len(weights) - 1, weights, steps.count
        pads = (self._radius, sponge), *[(sponge, sponge)] * len(grid.lateral)
        self.inner = tuple(slice(first, first + count) for (first, _), count in zip(pads, grid.shape, strict=True))
        courant = np.pad(velocity, pads, "edge") * steps.step / grid.z.step
        inside = np.pad(np.zeros(grid.shape), pads, "linear_ramp", end_values=[(0, 1), *[(1, 1)] * len(grid.lateral)])
        self._grid = dv.Grid(courant.shape, tuple(count - 1.0 for count in courant.shape))
        self._courant = _function("c", self._grid, courant**2)
        self._damping = _function("d", self._grid, np.exp(-12 / sponge * courant * inside**2))
        cells = (places - [axis.first for axis in grid.axes]) / grid.z.step + [first for first, _ in pads]
        images = np.c_[2 * self._radius - cells[:, 0], cells[:, 1:]]
        self._sources, self._source_signs = np.array([cells[0], images[0]]), np.array([1, -1])
        self._receivers = cells[1:]

    def _stations(self, name: str, cells: np.ndarray) -> dv.SparseTimeFunction:
        sizes = {"npoint": len(cells), "nt": self._count + 1}
        return dv.SparseTimeFunction(name=name, grid=self._grid, coordinates=cells, interpolation="sinc", r=4, **sizes)

    def _wavefield(self, name: str) -> dv.TimeFunction:
        return dv.TimeFunction(name=name, grid=self._grid, space_order=self._radius, time_order=2)

    def _step(self, u: dv.TimeFunction, later, earlier, sent: dv.SparseTimeFunction) -> list:
        damping = self._damping
        step = dv.Eq(later, damping * (2 * u - damping * earlier + self._courant * _laplacian(u, self._weights)))
        when, _, *lateral = later.indexify().subs(self._grid.stepping_dim.spacing, 1).indices
        rows = [u[(when, row, *lateral)] for row in range(2 * self._radius + 1)]
        mirror = [dv.Eq(rows[n], -rows[-1 - n]) for n in range(self._radius)] + [dv.Eq(rows[self._radius], 0)]
        return [step, sent.inject(later, sent * self._courant), *mirror]

    def modelling(self, every: int = 0) -> Callable[[np.ndarray], np.ndarray]:
        """From the source's signal to (step, receiver). With `every`, it keeps a snapshot every so many steps."""
        u, sent, heard = self._wavefield("u"), self._stations("s", self._sources), self._stations("r", self._receivers)
        equations = [*self._step(u, u.forward, u.backward, sent), heard.interpolate(u)]
        if every:
            sometimes = dv.ConditionalDimension("sometimes", parent=self._grid.time_dim, factor=every)
            saved = {"save": self._count // every + 1, "time_dim": sometimes, "space_order": 0}
            self.snapshots = dv.TimeFunction(name="kept", grid=self._grid, **saved)
            equations.append(dv.Eq(self.snapshots, u))
        operator = dv.Operator(equations, subs=self._grid.spacing_map, opt=_OPTIONS)

        def model(signal: np.ndarray) -> np.ndarray:
            u.data[:], sent.data[:-1] = 0, signal * self._source_signs
            operator.apply(time_m=0, time_M=self._count - 1)
            return np.array(heard.data[:-1])

        return model

    def correlation(self) -> Callable[[np.ndarray], np.ndarray]:
        """From (step, receiver) to the product of their reversed wavefield with the snapshots, summed over time.

        The receivers send with no images in the surface, which spares Devito some work.
        """
        v, sent = self._wavefield("v"), self._stations("b", self._receivers)
        image = _function("image", self._grid, 0)
        equations = [*self._step(v, v.backward, v.forward, sent), dv.Inc(image, self.snapshots * v)]
        operator = dv.Operator(equations, subs=self._grid.spacing_map, opt=_OPTIONS)

        def correlate(signals: np.ndarray) -> np.ndarray:
            v.data[:], image.data[:], sent.data[:-1] = 0, 0, signals
            operator.apply(time_m=0, time_M=self._count - 1)
            return np.array(image.data[self.inner])

        return correlate
