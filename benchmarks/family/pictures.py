"""A strip of pictures for each run, and the page that shows them all."""

import logging
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy.ndimage import gaussian_filter
from scoring import facts, stored_model

import gpumva
from family.summary import error_of, in_full, in_words
from gpumva.core import resample_smooth

_LARGEST_ERROR = 10  # per cent, at the ends of the colour scale


def _shot(axes: Axes, survey: Path) -> None:
    """The middle one, with a gain that grows with time."""
    logging.getLogger("gpumva").setLevel(logging.ERROR)  # the run's own log has the slips in the headers
    try:
        records = gpumva.read_segy(survey / "shots.sgy")
    except gpumva.InputError:
        axes.set_title("The file was refused")
        return
    own = np.flatnonzero(records.source_x == np.sort(records.source_x)[len(records.source_x) // 2])
    own, time = own[np.argsort(records.offset[own])], records.time
    traces = records.samples[own] * time.values.clip(0)
    clip = np.percentile(np.abs(traces), 96)
    extent = 0, len(own), time.last, time.first
    axes.imshow(traces.T, cmap="gray", vmin=-clip, vmax=clip, extent=extent, aspect="auto")
    axes.set_title("A shot: traces and seconds")


def _section(axes: Axes, title: str, values: np.ndarray, grid: gpumva.Grid, known: dict, **colours: object) -> None:
    (left, right), (top, bottom) = known["window_x"], known["window_z"]
    extent = grid.x.first, grid.x.last, grid.z.last, grid.z.first
    shown = axes.imshow(values, extent=extent, aspect="auto", **colours)
    axes.add_patch(Rectangle((left, top), right - left, bottom - top, fill=False, linestyle=":"))
    axes.set(title=title, xlim=(left - (right - left) / 3, right + (right - left) / 3), ylim=(1.15 * bottom, 0))
    if colours["cmap"] != "gray":
        axes.figure.colorbar(shown, ax=axes, pad=0.02)


def draw(path: Path, survey: Path, result: gpumva.Result | None) -> None:
    """Of a result that is `on_the_truth`, if the run gave one. The dotted window is what is scored."""
    known, true, figure = facts(survey), stored_model(survey, "true_vp"), Figure((19, 2.8))
    panels = figure.subplots(1, 5, gridspec_kw={"left": 0.02, "right": 0.99, "wspace": 0.17})
    colours = {"cmap": "turbo", "vmin": true.velocity.min(), "vmax": np.percentile(true.velocity, 99)}
    _shot(panels[0], survey)
    _section(panels[1], "Truth, m/s", true.velocity, true.grid, known, **colours)
    if result:
        pair = resample_smooth(1 / result.velocity, result.grid, true.grid), 1 / true.velocity
        ours, theirs = (gaussian_filter(each, known["smoothing"] / known["spacing"], mode="nearest") for each in pair)
        limits, clip = {"vmin": -_LARGEST_ERROR, "vmax": _LARGEST_ERROR}, np.percentile(np.abs(result.image), 98)
        _section(panels[2], "Result, m/s", result.velocity, result.grid, known, **colours)
        _section(panels[3], "Too fast by, %", 100 * (1 - ours / theirs), true.grid, known, cmap="RdBu_r", **limits)
        _section(panels[4], "Image", result.image, result.grid, known, cmap="gray", vmin=-clip, vmax=clip)
    figure.savefig(path, dpi=90)


def write_page(folder: Path, title: str, rows: list[dict]) -> Path:
    """With the worst survey first."""
    lines = ['<!doctype html><meta charset="utf-8"><body style="font-family: sans-serif">', f"<h1>{escape(title)}</h1>"]
    lines += ["<table>", *("<tr>" + "".join(f"<td>{cell}" for cell in line) for line in in_full(rows)), "</table>"]
    for row in sorted(rows, key=error_of, reverse=True):
        seed = row["seed"]
        lines += [f"<h3>{seed}: {' '.join(row['kinds'])}</h3>", f"<p>{escape(in_words(row))}"]
        lines += [f'(<a href="{seed}/log.txt">log</a>)<br><img src="{seed}/picture.jpg" width="100%" loading="lazy">']
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "index.html").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder / "index.html"
