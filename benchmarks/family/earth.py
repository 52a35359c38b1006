"""The whole earth of a survey: its rock, with the sea or the land on top, and the fields that its physics needs."""

from typing import NamedTuple

import numpy as np

import gpumva
from family.design import Design
from family.rock import Rock, gardner, rock_of
from gpumva.core import ramp

_CELLS = 32  # in a wavelength
_BOTTOM = 1.3  # times the thickness that is scored
# The cost of elastic waves goes as the inverse cube of the slowest. These are in units of the velocity at the top.
_SLOWEST_SHEAR, _SLOWEST_WEATHERED_SHEAR = 0.56, 0.46
_LEAST_VP_VS = 1.55
_NO_Q = 1e4


class Earth(NamedTuple):
    """Depth 0 is sea level, or the top of the highest hill."""

    model: gpumva.Model  # what the waves travel through
    truth: np.ndarray  # its velocity. On land, the rock is carried up through the weathering and the air
    surface: np.ndarray  # the depth of the ground or the sea floor under each column
    rock_top: np.ndarray  # likewise, that of the base of any weathering


def mean_water_depth(design: Design) -> float:
    wavelengths = {"shallow-sea": (0.45, 1.1), "deep-sea": (1.9, 2.7), "nodes": (1.3, 2.0)}.get(design.top, (0, 0))
    return design.uniform("water depth", *wavelengths) * design.wavelength


def _surface(design: Design, x: np.ndarray) -> np.ndarray:
    shape = design.undulation("surface", x / design.wavelength, 5, 24)
    if design.is_at_sea:
        return mean_water_depth(design) * (1 + design.uniform("floor relief", 0.03, 0.2) * shape)
    if design.top == "relief":
        return design.uniform("relief", 0.35, 0.8) * design.wavelength * (shape - shape.min())
    return np.zeros(len(x))


def _weathering(design: Design, x: np.ndarray) -> np.ndarray:
    """Its thickness."""
    if not design.has("weathering"):
        return np.zeros(len(x))
    change = 0.6 * design.undulation("weathering", x / design.wavelength, 1.5, 12)
    return design.uniform("weathering thickness", 0.07, 0.18) * design.wavelength * (1 + change)


def _with_floor(design: Design, rock: Rock, burial: np.ndarray) -> Rock:
    """A cemented cap, or mud that firms up with depth. `burial` is in wavelengths."""
    if design.has("hard-floor"):
        share = 1.0 * (burial < design.uniform("cap", 0.25, 0.6))
        velocity = design.uniform("cap velocity", 2200, 2700)
        density = gardner(velocity)
    else:
        share = ramp(burial, design.uniform("mud", 0.6, 1.4), 0)
        velocity, density = design.uniform("mud velocity", 1520, 1600), design.uniform("mud density", 1400, 1700)
    return rock._replace(
        velocity=rock.velocity + share * (velocity - rock.velocity),
        density=rock.density + share * (density - rock.density),
    )


def _covered(rock: Rock, share: np.ndarray, velocity: float, density: float, q: float) -> Rock:
    """With water or weathering in this `share` of each cell."""
    return Rock(
        1 / ((1 - share) / rock.velocity + share / velocity),
        (1 - share) * rock.density + share * density,
        1 / ((1 - share) / rock.q + share / q),
        np.where(share > 0, 0, rock.shale),
    )


def _shear(design: Design, velocity: np.ndarray, cover: np.ndarray) -> np.ndarray:
    """Slow rock has the higher vp / vs, down to the slowest shear that can be afforded."""
    ratio = design.uniform("vp/vs", 1.7, 1.9) + 0.4 * ramp(velocity, 3500, 1800)
    slowest = design.velocity * np.where(cover > 0, _SLOWEST_WEATHERED_SHEAR, _SLOWEST_SHEAR)
    vs = np.minimum(np.maximum(velocity / ratio, slowest), velocity / _LEAST_VP_VS)
    return np.where(cover > 0, 0, vs) if design.is_at_sea else vs


def carried_up(velocity: np.ndarray, grid: gpumva.Grid, rock_top: np.ndarray, wavelength: float) -> np.ndarray:
    """With the mean of the top half wavelength of rock in place of all above it, so that no one bed fills the air."""
    burial = grid.z.values[:, None] - np.maximum(rock_top, grid.z.first)
    is_near = (burial > 0) & (burial <= max(wavelength / 2, grid.z.step))
    return np.where(burial > 0, velocity, is_near.sum(axis=0) / (is_near / velocity).sum(axis=0))


def earth_of(design: Design, length: float, middle: float) -> Earth:
    """From x = 0 to `length`, with the middle of the line at `middle`."""
    step, thickness = design.wavelength / _CELLS, design.thickness
    along = gpumva.Axis.covering(0, length, step)
    x = along.values - middle
    surface = _surface(design, x)
    rock_top, level = surface + _weathering(design, x), float(surface[np.abs(x) < thickness].mean())
    grid = gpumva.Grid(gpumva.Axis.covering(0, level + _BOTTOM * thickness, step), along)
    z = grid.z.values[:, None]
    rock, cover = rock_of(design, (z - level) / thickness, x / thickness), ((rock_top - z) / step + 0.5).clip(0, 1)
    if design.is_at_sea:
        rock = _with_floor(design, rock, (z - surface) / design.wavelength)
        rock = _covered(rock, cover, design.uniform("water", 1475, 1530), 1025, _NO_Q)
        truth = rock.velocity
    else:
        truth = carried_up(rock.velocity, grid, rock_top, design.wavelength)
        cover *= rock_top > surface
        slowest = _LEAST_VP_VS * _SLOWEST_WEATHERED_SHEAR if design.has("elastic") else 0
        velocity = design.velocity * max(design.uniform("weathered velocity", 0.45, 0.7), slowest)
        rock = _covered(rock, cover, velocity, 1700, design.uniform("weathered q", 12, 30))

    fields = {"density": rock.density}
    if design.has("elastic"):
        fields["vs"] = _shear(design, rock.velocity, cover)
    if design.has("absorbing"):
        fields["q"] = rock.q
    if design.has("elastic") and design.has("free-surface") and not design.is_at_sea:
        # Soil always absorbs. Without it, ground roll would never fade, and would hide every reflection.
        soil = ramp((z - surface) / design.wavelength, 0.6, 0.3)
        fields["q"] = 1 / np.maximum(soil / design.uniform("soil q", 7, 14), 1 / fields.get("q", _NO_Q))
    if design.has("anisotropic"):
        delta, eta = design.uniform("delta", 0.02, 0.1) * rock.shale, design.uniform("eta", 0.03, 0.15) * rock.shale
        fields |= {"delta": delta, "epsilon": delta + eta * (1 + 2 * delta)}
    return Earth(gpumva.Model(rock.velocity, grid, f"earth {design.seed}", fields=fields), truth, surface, rock_top)
