"""A model of layers whose velocities vary along them."""

from dataclasses import dataclass, fields, replace

import numpy as np

from gpumva.analysis.flood import layered_slowness
from gpumva.core import Axis, Grid, Pick
from gpumva.core.medium import Medium
from gpumva.core.model import LEAST_VP_VS
from gpumva.gathers.beam_gathers import control_points
from gpumva.inversion.problem import Problem


@dataclass(frozen=True, eq=False)
class Layers:
    """Each array is (layer, control point), from the top down. The picks are those that the last update came from."""

    base: np.ndarray
    vp: np.ndarray
    vs: np.ndarray  # 0 until it has been analysed
    phase: np.ndarray  # of the PP wavelet at the base; NaN if the user gave the layer
    pp_picks: np.ndarray  # (layer, 4, control point): depth, velocity, confidence and r
    ps_picks: np.ndarray

    @classmethod
    def none(cls, points: int) -> "Layers":
        return cls(*np.zeros((4, 0, points)), *np.zeros((2, 0, 4, points)))

    @classmethod
    def from_state(cls, state: dict[str, np.ndarray]) -> "Layers":
        return cls(*(state[item.name] for item in fields(cls)))

    def __len__(self) -> int:
        return len(self.base)

    def with_layer(self, index: int, **values: np.ndarray | float) -> "Layers":
        """With these values in layer `index`, which may be a new one at the bottom."""
        missing = max(0, index + 1 - len(self))
        arrays = {name: np.concatenate([a, np.zeros((missing, *a.shape[1:]))]) for name, a in vars(self).items()}
        for name, value in values.items():
            arrays[name][index] = value
        return replace(self, **arrays)

    def picks(self, points: Axis) -> tuple[Pick, ...]:
        return tuple(
            Pick(index + 1, x, depth, velocity, wave, confidence, r)
            for wave, picks in (("pp", self.pp_picks), ("ps", self.ps_picks))
            for index, layer in enumerate(picks)
            for x, (depth, velocity, confidence, r) in zip(points.values.tolist(), layer.T.tolist(), strict=True)
            if confidence > 0.01
        )


def layered_medium(problem: Problem, layers: Layers, grid: Grid) -> Medium:
    """P and, with two components, S. Under the known layers the initial model goes on, scaled to meet the last."""
    plan, models = problem.plan, []
    points = control_points(plan)
    mask = problem.update_mask(grid)
    initials = [plan.slowness(grid)]
    if "vs" in plan.model.fields:
        initials.append(plan.slowness(grid, "vs"))
    for initial, velocities in zip(initials, (layers.vp, layers.vs), strict=False):
        count, below = int(velocities.all(axis=1).sum()), initial
        if count:
            base, velocity = (np.interp(grid.x.values, points.values, a[count - 1]) for a in (layers.base, velocities))
            below = initial / initial[grid.z.nearest(base), np.arange(grid.x.count)] / velocity
        found = layered_slowness(grid, points, layers.base[:count], velocities[:count], below)
        models.append(initial + mask * (found - initial))
    models[0] = models[0].clip(*(1 / bound for bound in reversed(problem.settings.velocity_bounds)))
    shear = {"shear": np.maximum(models[1], LEAST_VP_VS * models[0])} if models[1:] else {}
    return Medium.of(grid, models[0], **shear)


def along_layer(x: np.ndarray, picks: tuple[np.ndarray, ...], sigma: float, reach: float = 0.0) -> np.ndarray:
    """A smooth curve at `x` through `picks` (position, value, weight): robust lines fitted in Gaussian windows.

    Beyond the picks that carry weight it goes straight on for about `reach`, and levels off.
    """
    at, values, weights = picks
    weights = weights / (weights.max() + 1e-30) + 1e-9
    trusted = at[weights >= 0.2 * weights.max()]

    def fit(where: np.ndarray, weights: np.ndarray) -> np.ndarray:
        nearest = where.clip(trusted.min(), trusted.max())
        distance, beyond = (at - nearest[:, None]) / sigma, reach * np.tanh((where - nearest) / (reach + 1e-9)) / sigma
        window = weights / (1 + 0.25 * distance**2) ** 2 * (np.exp(-0.25 * distance**2) + 1e-6)
        window /= window.sum(axis=1, keepdims=True)
        centre, mean = (window * distance).sum(axis=1, keepdims=True), window @ values
        spread = window * (distance - centre)
        return mean + (beyond - centre[:, 0]) * (spread @ values) / ((spread * distance).sum(axis=1) + 1e-3)

    robust = weights
    for _ in range(3):
        error = np.abs(values - fit(at, robust))
        robust = weights / (1 + (error / (4 * np.average(error, weights=robust) + 1e-9)) ** 2) ** 2
    return fit(x, robust)
