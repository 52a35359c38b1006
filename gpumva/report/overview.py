"""The main picture of a result: model, image and gathers, before and after, and the convergence."""

from typing import Any, NamedTuple

import numpy as np

from gpumva.inversion.result import Result
from gpumva.report.drawing import (
    FEWEST_PIXELS,
    Sheet,
    grid_extent,
    imaged_columns,
    pixels_in_a_cycle,
    plain_logarithms,
    show_amplitude,
    show_gathers,
    title,
)
from gpumva.report.volume import slices

_GATHERS_SHOWN = 9
_IMAGE_HEIGHT, _TALLEST = 2.7, 30.0  # inches: of its axes in the main picture, and of any figure
_KINDS = {"offset": ("surface-offset", 1, "m of offset"), "ray_parameter": ("plane-wave", 1e6, "ms/km")}


class _Panels(NamedTuple):
    """What one column of the picture shows."""

    title: str
    wave: str  # columns of one wave share a colour scale
    velocity: np.ndarray
    image: np.ndarray
    gathers: np.ndarray
    kind: str  # of the gathers
    span: str  # their range, in words


def _panels(result: Result) -> list[_Panels]:
    """With the kind of gathers that the method flattened."""
    found, columns = {path: dataset.values for path, dataset in result.datasets.items()}, []
    initial = [("Initial ", "_initial", result.initial)] if result.initial else []
    states = [*initial, ("Final " if initial else "", "", result)]
    for prefix, suffix, state in states:
        gathers, kind, span = state.gathers, "angle", f"0 to {result.angles[-1]:.0f} degrees"
        for axis, (name, factor, units) in _KINDS.items():
            if f"gathers/by_{axis}{suffix}" in found:
                first, last = factor * found[f"gathers/{axis}"][[0, -1]]
                gathers, kind, span = found[f"gathers/by_{axis}{suffix}"], name, f"{first:.0f} to {last:.0f} {units}"
        columns.append(_Panels(prefix, "", state.velocity, state.image, gathers, kind, span))
    if "image_ps" in found:
        shear = found["velocity_s"], found["image_ps"], found["gathers/by_offset_ps"]
        columns.append(_Panels(f"{prefix}PS: ", "S", *shear, kind, span))
    return columns


def _convergence(axes: Any, result: Result) -> None:
    methods = [method.method for method in result.methods for _ in method.history] or [""] * len(result.history)
    for stage in sorted({entry.stage for entry in result.history}):
        numbers, entries = zip(*((n, e) for n, e in enumerate(result.history, 1) if e.stage == stage), strict=True)
        values = [entries[0].objective_before, *(entry.objective for entry in entries)]
        axes.semilogy([numbers[0] - 1, *numbers], values, ".-", label=f"{stage + 1}: {methods[numbers[0] - 1]}")
    plain_logarithms(axes.yaxis)
    title(axes, "Convergence (objectives compare within a stage only)")
    axes.set(xlabel="Iteration", ylabel="Objective")
    axes.locator_params(axis="x", integer=True)
    if len(axes.lines) <= 8:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1.1), fontsize="x-small")


def convergence(result: Result) -> bytes | None:
    """On its own, for a 3D result."""
    if not any(entry.objective > 0 for entry in result.history):
        return None
    sheet = Sheet(2.8)
    _convergence(sheet.row(1)[0], result)
    return sheet.png()


def _image_alone(result: Result) -> bytes:
    sheet, box = Sheet(3.6, 6.0), grid_extent(result.grid)
    (model,), (image,) = sheet.row(1), sheet.row(1)
    sheet.colour_bar(model.imshow(result.velocity, cmap="viridis", extent=box, aspect="auto"), "Velocity (m/s)")
    show_amplitude(image, result.image, box)
    for axes, name in ((model, "Velocity"), (image, "Image")):
        _label_section(axes, result, name)
    return sheet.png()


def _label_section(axes: Any, result: Result, words: str) -> None:
    if "receiver_depth" in result.datasets:
        axes.plot(result.grid.x.values, result.datasets["receiver_depth"].values, "r", linewidth=0.8)
    title(axes, words)
    axes.set(xlabel="x (m)", ylabel="Depth (m)")


def image_in_detail(result: Result) -> bytes | None:
    """If the main picture is too small for its cycles."""
    if (pixels := pixels_in_a_cycle(result.image, _IMAGE_HEIGHT)) >= FEWEST_PIXELS:
        return None
    sheet = Sheet(min(_IMAGE_HEIGHT * 2.5 * FEWEST_PIXELS / pixels, _TALLEST))
    (axes,) = sheet.row(1)
    show_amplitude(axes, result.image, grid_extent(result.grid))
    _label_section(axes, result, "Image")
    return sheet.png()


def picture(result: Result) -> bytes:
    """The main picture, as a PNG."""
    if result.grid.is_3d:
        return slices(result)
    if not len(result.angles):
        return _image_alone(result)
    states, x = _panels(result), result.gather_grid.x.values
    columns, box = imaged_columns(result, x, _GATHERS_SHOWN if len(states) < 3 else 5), grid_extent(result.grid)
    converged = any(entry.objective > 0 for entry in result.history)
    sheet = Sheet(3.6, 3.6, 4.2, 2.4) if converged else Sheet(3.6, 3.6, 4.2)
    cells = [sheet.row(len(states), 0.9 if len(states) < 3 else 1.7) for _ in range(3)]
    for state, model, image, gathers in zip(states, *cells, strict=True):
        alike = [other.velocity for other in states if other.wave == state.wave]
        limits = {"vmin": float(np.min(alike)), "vmax": float(np.max(alike))}
        shown = model.imshow(state.velocity, cmap="viridis", extent=box, aspect="auto", **limits)
        if state.velocity is alike[-1]:
            sheet.colour_bar(shown, "Velocity (m/s)")
        show_amplitude(image, state.image, box)
        names = f"{state.wave} velocity".strip(), "image", f"{state.kind} gathers"
        of_model, of_image, of_gathers = (words[0].upper() + words[1:] for words in (state.title + n for n in names))
        _label_section(model, result, of_model)
        _label_section(image, result, of_image)
        title(gathers, of_gathers)
        gathers.set_ylabel("Depth (m)")
        show_gathers(gathers, state.gathers[:, :, columns], result.gather_grid.z.values, x[columns], state.span)
    if converged:
        _convergence(sheet.row(1)[0], result)
    return sheet.png()
