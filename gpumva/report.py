"""The picture of a result, and the page that carries it."""

import base64
import html
import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpumva.axes import Grid
from gpumva.formats.atomic import replacing
from gpumva.result import Result

_GATHERS_SHOWN = 9
_KINDS = {"offset": ("surface-offset", 1, "m of offset"), "ray_parameter": ("plane-wave", 1e6, "ms/km")}

_PAGE = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>gpumva report</title>
<style>
body {{ font-family: system-ui, sans-serif; max-width: 90rem; margin: 2rem auto; padding: 0 1rem; }}
img {{ max-width: 100%; }}
table {{ border-collapse: collapse; }}
td, th {{ text-align: left; padding: 0.15rem 1.5rem 0.15rem 0; border-bottom: 1px solid #ddd; }}
</style>
<h1>gpumva report</h1>
<p>{summary}</p>
<img alt="Velocity model, image and gathers" src="data:image/png;base64,{picture}">
<h2>Settings</h2>
<table>
{settings}
</table>
</html>
"""


def _extent(grid: Grid) -> tuple[float, float, float, float]:
    x, z = grid.x, grid.z
    return x.first - x.step / 2, x.last + x.step / 2, z.last + z.step / 2, z.first - z.step / 2


def _show_amplitude(axes: Any, values: np.ndarray, extent: tuple[float, ...]) -> None:
    """Evened out over depth, as a display of gathers or an image usually is."""
    power = np.mean(np.square(values, dtype=np.float64), axis=1)
    window = np.hanning(len(power) // 4 + 3)[: len(power)]
    level = np.convolve(power, window / window.sum(), "same") + 0.02 * power.mean()
    values = values / np.sqrt(level + 1e-300)[:, None]
    clip = np.percentile(np.abs(values), 99) or 1
    axes.imshow(values, cmap="gray", vmin=-clip, vmax=clip, extent=extent, aspect="auto", interpolation="lanczos")


def _gather_columns(result: Result) -> np.ndarray:
    """Evenly spread over the part of the line that holds energy."""
    energy = np.square(result.gathers).sum(axis=(0, 1))
    lit = np.flatnonzero(energy >= 0.1 * energy.max())
    return np.linspace(lit[0], lit[-1], _GATHERS_SHOWN + 2)[1:-1].round().astype(int)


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
    states = (
        [("Initial ", "_initial", result.initial), ("Final ", "", result)] if result.initial else [("", "", result)]
    )
    for title, suffix, state in states:
        gathers, kind, span = state.gathers, "angle", f"0 to {result.angles[-1]:.0f} degrees"
        for axis, (name, factor, units) in _KINDS.items():
            if f"gathers/by_{axis}{suffix}" in found:
                first, last = factor * found[f"gathers/{axis}"][[0, -1]]
                gathers, kind, span = found[f"gathers/by_{axis}{suffix}"], name, f"{first:.0f} to {last:.0f} {units}"
        columns.append(_Panels(title, "", state.velocity, state.image, gathers, kind, span))
    if "image_ps" in found:
        shear = found["velocity_s"], found["image_ps"], found["gathers/by_offset_ps"]
        columns.append(_Panels(f"{title}PS: ", "S", *shear, kind, span))
    return columns


def picture(result: Result) -> bytes:
    """A PNG of model, image and gathers, before and after, with the objective's history."""
    from matplotlib.figure import Figure  # slow to import, and only this needs it
    from matplotlib.ticker import LogLocator

    states, columns = _panels(result), _gather_columns(result)
    figure = Figure(figsize=(1 + 7.5 * len(states), 11 + 2 * bool(result.history)), layout="constrained")
    heights = [3, 3, 3.6] + [1.6] * bool(result.history)
    cells = figure.add_gridspec(len(heights), len(states), height_ratios=heights)
    for column, state in enumerate(states):
        model, image, gathers = (figure.add_subplot(cells[row, column]) for row in range(3))
        alike = [other.velocity for other in states if other.wave == state.wave]
        limits: dict[str, Any] = {"vmin": float(np.min(alike)), "vmax": float(np.max(alike))}
        shown = model.imshow(state.velocity, cmap="viridis", extent=_extent(result.grid), aspect="auto", **limits)
        if state.velocity is alike[-1]:
            figure.colorbar(shown, ax=model, label="m/s", pad=0.01)
        _show_amplitude(image, state.image, _extent(result.grid))
        panels = np.hstack([state.gathers[:, :, index].T for index in columns])
        _show_amplitude(gathers, panels, (0, len(columns), *_extent(result.gather_grid)[2:]))
        for axes, name in (
            (model, f"{state.wave} velocity".strip()),
            (image, "image"),
            (gathers, f"{state.kind} gathers"),
        ):
            title = state.title + name
            axes.set(title=title[0].upper() + title[1:], xlabel="x (m)", ylabel="Depth (m)")
        gathers.set_xlabel(f"x of each gather (m); within it, {state.span}")
        gathers.set_xticks(np.arange(len(columns)) + 0.5, [f"{x:.0f}" for x in result.gather_grid.x.values[columns]])
        for edge in range(1, len(columns)):
            gathers.axvline(edge, color="white", linewidth=2)
    if any(entry.objective > 0 for entry in result.history):
        axes = figure.add_subplot(cells[3, :])
        for stage in sorted({entry.stage for entry in result.history}):
            numbers, entries = zip(*((n, e) for n, e in enumerate(result.history, 1) if e.stage == stage), strict=True)
            values = [entries[0].objective_before, *(entry.objective for entry in entries)]
            axes.semilogy([numbers[0] - 1, *numbers], values, ".-", label=f"Stage {stage + 1}")
        axes.set(xlabel="Iteration", ylabel="Objective")
        axes.locator_params(axis="x", integer=True)
        axes.yaxis.set_minor_locator(LogLocator(subs=(2, 5)))
        if len(axes.lines) <= 6:
            axes.legend(loc="upper right", ncols=6)
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=90)
    return stream.getvalue()


def write_report(directory: Path, result: Result) -> None:
    png = picture(result)
    summary = "Migration in the initial model."
    if result.initial:
        summary = f"Stopped after {len(result.history)} iterations: {result.stop_reason}."
    settings = (
        f"<tr><th>{html.escape(f'{table}.{key}')}</th><td>{html.escape(str(value))}</td></tr>"
        for table, keys in result.config.items()
        for key, value in keys.items()
        if value is not None
    )
    encoded = base64.b64encode(png).decode()
    page = _PAGE.format(summary=html.escape(summary), picture=encoded, settings="\n".join(settings))
    for name, content in (("report.png", png), ("report.html", page.encode(errors="replace"))):
        with replacing(directory / name) as partial:
            partial.write_bytes(content)
