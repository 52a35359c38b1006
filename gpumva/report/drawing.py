"""What the report's figures share."""

import io
from typing import Any

import numpy as np

from gpumva.core.first_arrivals import mean_period, unit_peak
from gpumva.core.spectra import analytic
from gpumva.inversion.result import Result

_WIDTH, _LEFT, _RIGHT, _ABOVE, _BELOW = 16.0, 0.9, 1.3, 0.35, 0.55  # inches
_DPI = 90
_SAMPLED = 50  # columns of a section
FEWEST_PIXELS = 2.2  # in a cycle that can be seen


class Sheet:
    """Rows of axes, of these heights in inches. Matplotlib's own layout would triple the time of a report."""

    def __init__(self, *heights: float) -> None:
        from matplotlib.figure import Figure  # slow to import, and only the report needs it

        self._heights, self._top = list(heights), sum(heights)
        self._figure = Figure(figsize=(_WIDTH, self._top))

    def _axes(self, *box: float) -> Any:
        return self._figure.add_axes(tuple(box / np.tile(self._figure.get_size_inches(), 2)))

    def row(self, count: int, gap: float = 0.9) -> list[Any]:
        height, width = self._heights.pop(0), (_WIDTH - _LEFT - _RIGHT + gap) / count
        self._top -= height
        bottom, inner = self._top + _BELOW, height - _ABOVE - _BELOW
        return [self._axes(_LEFT + index * width, bottom, width - gap, inner) for index in range(count)]

    def colour_bar(self, shown: Any, label: str) -> Any:
        box = np.reshape(shown.axes.get_position().bounds, (2, 2)) * self._figure.get_size_inches()
        return self._figure.colorbar(shown, self._axes(box[:, 0].sum() + 0.1, box[0, 1], 0.15, box[1, 1]), label=label)

    def png(self) -> bytes:
        stream = io.BytesIO()
        self._figure.savefig(stream, format="png", dpi=_DPI, pil_kwargs={"compress_level": 3})
        return stream.getvalue()


def plain_logarithms(axis: Any) -> None:
    """Numbers in place of typeset powers of ten, whose parser takes as long to start as a figure takes to draw."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def edges(values: np.ndarray) -> tuple[float, float]:
    """Of the cells round evenly spaced `values`."""
    half = (values[-1] - values[0]) / max(1, len(values) - 1) / 2 or 0.5
    return float(values[0] - half), float(values[-1] + half)


def extent(down: np.ndarray, across: np.ndarray) -> tuple[float, ...]:
    return (*edges(across), *edges(down)[::-1])


def pixels_in_a_cycle(values: np.ndarray, inches: float) -> float:
    """Of a section (down, across) in axes of that height."""
    columns = values[:, :: 1 + values.shape[1] // _SAMPLED].T
    return mean_period(unit_peak(columns)) * inches * _DPI / len(values) if len(values) > inches * _DPI else np.inf


def show_amplitude(axes: Any, values: np.ndarray, box: tuple[float, ...]) -> None:
    """Evened out over depth, as a display of gathers or an image usually is.

    Cycles that are too short for the pixels would blend to grey, so their envelope is shown in their place.
    """
    too_fine = pixels_in_a_cycle(values, axes.get_position().height * axes.figure.get_figheight()) < FEWEST_PIXELS
    power = np.mean(np.square(values, dtype=np.float64), axis=1)
    window = np.hanning(len(power) // 4 + 3)[: len(power)]
    level = np.convolve(power, window / (window.sum() or 1), "same") + 0.02 * power.mean()
    values = values / np.sqrt(level + 1e-300)[:, None]
    clip = np.percentile(np.abs(values), 99) or 1
    scale = {"cmap": "gray", "vmin": -clip, "vmax": clip}
    if too_fine:
        values, scale = np.abs(analytic(values.T)).T, {"cmap": "gray_r", "vmin": 0, "vmax": clip}
        axes.text(0.98, 0.05, "envelope", transform=axes.transAxes, ha="right", backgroundcolor="white")
    axes.imshow(values, **scale, extent=box, aspect="auto", interpolation="bicubic")


def title(axes: Any, text: str) -> None:
    axes.set_title(text, y=1.0)  # a stated place saves Matplotlib from measuring every label


def show_gathers(axes: Any, gathers: np.ndarray, down: np.ndarray, x: np.ndarray, span: str) -> None:
    """`gathers` (panel, down, x) side by side. `span` is the range of the panels, in words."""
    show_amplitude(axes, np.hstack(list(gathers.transpose(2, 1, 0))), (0, len(x), *edges(down)[::-1]))
    axes.set_xlabel(f"x of each gather (m); within it, {span}")
    axes.set_xticks(np.arange(len(x)) + 0.5, [f"{place:.0f}" for place in x])
    for edge in range(1, len(x)):
        axes.axvline(edge, color="white", linewidth=2)


def imaged_columns(result: Result, x: np.ndarray, count: int) -> np.ndarray:
    """The indices of so many of these `x`, evenly spread over the part of the line that holds energy."""
    energy = np.square(result.gathers).sum(axis=(0, 1))
    imaged = result.gather_grid.x.values[energy >= 0.1 * energy.max()]
    return np.abs(x - np.linspace(imaged[0], imaged[-1], count + 2)[1:-1, None]).argmin(axis=1)
