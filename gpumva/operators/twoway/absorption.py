"""What takes energy out of the waves: the rock's Q, and the layers round the model."""

from typing import NamedTuple

import numpy as np

from gpumva.operators.twoway.time_dispersion import stepped_frequency

_RELAXATIONS = 3  # they keep Q constant to 2 % over a decade
_WIDEST = 16  # the ratio of frequencies over which they are fitted. More would spoil the top of the band
MARGIN = 4  # cells between the model and a layer, which the stations at its edge touch
# The cells of a layer, and the nepers by which it damps a wave of the fastest rock that crosses it once.
LAYER = 12, 10.0
GRAZED_LAYER = 20, 20.0  # above the stations, whose waves run along it
_WIDEST_LAYER = 28  # cells
# A wave is matched where the damping reaches its own frequency. Fewer cells than these do not resolve the damping up
# to that point, and would send the wave back or make it grow. So a layer leaves such long waves alone.
_RESOLVED = 4.0


class ConstantQ(NamedTuple):
    """Relaxations that make the square of the slowness go as 1 - (2 / pi Q) log(i f / f0) (Kjartansson, 1979)."""

    relaxations: np.ndarray  # rows of rate and weight, as the kernels take them
    at_middle: float  # what they add to that square at f0, the middle of the band, for each unit of 1 / Q
    at_once: float  # the part of their response that lies within one step
    shift: float  # f0 over the frequency at which the velocity is given

    @classmethod
    def fitted(cls, band: tuple[float, float], reference: float, step: float) -> "ConstantQ":
        """For a `band` and the `reference` frequency of the velocity in hertz, and steps of so many seconds."""
        band = max(band[0], band[1] / _WIDEST), band[1]
        frequencies, middle = np.geomspace(*band, 40), np.sqrt(band[0] * band[1])
        corners = np.pi * step * np.geomspace(0.55 * band[0], 1.8 * band[1], _RELAXATIONS)
        responses = 1 / (1 + 1j * np.tan(np.pi * step * stepped_frequency(frequencies, step))[:, None] / corners)
        system, wanted = np.c_[responses, -np.ones(len(frequencies))], -2 / np.pi * np.log(1j * frequencies / middle)
        *sizes, at_middle = np.linalg.lstsq(np.r_[system.real, system.imag], np.r_[wanted.real, wanted.imag])[0]
        gains = corners / (1 + corners)
        return cls(np.c_[2 * gains, 2 * gains * (1 - gains) * sizes], at_middle, gains @ sizes, middle / reference)

    def terms(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What to multiply the square of the velocity by, and the loss."""
        strength = 1 / (q - self.at_middle)
        scale = 1 / (1 + strength * self.at_once)
        dispersion = self.shift ** (2 / np.pi * np.arctan(1 / q)) * (1 + 0.75 / q**2)
        return scale * (1 + strength * self.at_middle) * dispersion, scale * strength


def _longest_damped(layer: tuple[int, float]) -> float:
    """In radians to a cell of the fastest rock."""
    width, nepers = layer
    return 5 * nepers / width * (_RESOLVED / width) ** 4


def layer_width(lowest: float, step: float, fastest: float) -> int:
    """The fewest cells of this `step` that damp the `lowest` frequency in the `fastest` rock."""
    (width, nepers), wavenumber = LAYER, 2 * np.pi * lowest * step / fastest
    while width < _WIDEST_LAYER and _longest_damped((width, nepers)) > wavenumber:
        width += 4
    return width


def grazed_width(width: int) -> int:
    """Of the layer above the stations, if the others have this `width`."""
    return width + GRAZED_LAYER[0] - LAYER[0]


def damping(count: int, courant: float, first: tuple[int, float] | None, last: tuple[int, float]) -> np.ndarray:
    """(3, cell) for one axis: the damping in each step, and its first two derivatives by the cell.

    The fastest rock has this `courant` number, v dt / h. The damping rises as the fourth power of the distance, since
    the layer is matched only as far as the cells resolve it.
    """
    profile = np.zeros((3, count))
    for layer, cells in ((first, slice(None, None, -1)), (last, slice(None))):
        if layer:
            width, nepers = layer
            depth = (np.arange(count)[cells] - (count - 1 - width)).clip(0)
            profile += 5 * nepers * courant / width**5 * np.array([depth**4, 4 * depth**3, 12 * depth**2])
    return profile


def layer_filters(profile: np.ndarray, courant: float, layer: tuple[int, float]) -> np.ndarray:
    """From a `damping`, its `courant` number and its thinnest `layer` to the rows of `AcousticMedium.layers`."""
    rate, slope, curvature = profile
    forgetting = rate + _longest_damped(layer) * courant
    gain = np.where(rate > 0, 1 / (2 + forgetting), 0)
    return np.array([gain, (2 - forgetting) * gain, rate, 0.75 * slope**2, 0.5 * curvature])
