"""The main picture of a result: model, image and gathers, before and after, and the convergence."""

from typing import Any, NamedTuple

import numpy as np

from gpumva.inversion.result import Result
from gpumva.report import drawing
from gpumva.report.cuts import DEPTH, cuts_of, show_field
from gpumva.report.drawing import FEWEST_PIXELS, Sheet, imaged_columns, show_amplitude, show_gathers, title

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
    drawing.plain_logarithms(axes.yaxis)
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


def _velocity_and_image(result: Result) -> bytes:
    """Under any initial velocity."""
    models = {"Initial velocity": result.initial.velocity} if result.initial else {}
    models["Final velocity" if models else "Velocity"] = result.velocity
    sheet, cuts = Sheet(*[4.2] * len(models), 4.8 if result.grid.is_3d else 6.0), cuts_of(result)
    limits = {"vmin": min(map(np.min, models.values())), "vmax": max(map(np.max, models.values()))}
    for name, velocity in models.items():
        sheet.colour_bar(show_field(sheet, cuts, velocity, name, cmap="viridis", **limits)[-1], "Velocity (m/s)")
    for cut, axes in zip(cuts, sheet.row(len(cuts)), strict=True):
        image = result.image[cut.cells]
        if DEPTH in cut.labels:
            show_amplitude(axes, image, cut.box)
        else:
            clip = np.percentile(np.abs(image), 99) or 1
            axes.imshow(image, cmap="gray", vmin=-clip, vmax=clip, extent=cut.box, aspect="auto")
        cut.label(axes, "Image")
    return sheet.png()


def image_in_detail(result: Result) -> bytes | None:
    """If the main picture is too small for its cycles."""
    if (pixels := drawing.pixels_in_a_cycle(result.image, _IMAGE_HEIGHT)) >= FEWEST_PIXELS:
        return None
    sheet = Sheet(min(_IMAGE_HEIGHT * 2.5 * FEWEST_PIXELS / pixels, _TALLEST))
    (axes,), (section,) = sheet.row(1), cuts_of(result)
    show_amplitude(axes, result.image, section.box)
    section.label(axes, "Image")
    return sheet.png()


def picture(result: Result) -> bytes:
    """The main picture, as a PNG."""
    if result.grid.is_3d or not len(result.angles):
        return _velocity_and_image(result)
    states, x = _panels(result), result.gather_grid.x.values
    columns, (section,) = imaged_columns(result, x, _GATHERS_SHOWN if len(states) < 3 else 5), cuts_of(result)
    converged = any(entry.objective > 0 for entry in result.history)
    sheet = Sheet(3.6, 3.6, 4.2, 2.4) if converged else Sheet(3.6, 3.6, 4.2)
    cells = [sheet.row(len(states), 0.9 if len(states) < 3 else 1.7) for _ in range(3)]
    for state, model, image, gathers in zip(states, *cells, strict=True):
        alike = [other.velocity for other in states if other.wave == state.wave]
        limits = {"vmin": float(np.min(alike)), "vmax": float(np.max(alike))}
        shown = model.imshow(state.velocity, cmap="viridis", extent=section.box, aspect="auto", **limits)
        if state.velocity is alike[-1]:
            sheet.colour_bar(shown, "Velocity (m/s)")
        show_amplitude(image, state.image, section.box)
        names = f"{state.wave} velocity".strip(), "image", f"{state.kind} gathers"
        of_model, of_image, of_gathers = (words[0].upper() + words[1:] for words in (state.title + n for n in names))
        section.label(model, of_model)
        section.label(image, of_image)
        title(gathers, of_gathers)
        gathers.set_ylabel(DEPTH)
        show_gathers(gathers, state.gathers[:, :, columns], result.gather_grid.z.values, x[columns], state.span)
    if converged:
        _convergence(sheet.row(1)[0], result)
    return sheet.png()
