"""The figures by which a result is judged. Each gives a PNG, or None if the result has nothing for it."""

from typing import Any

import numpy as np

from gpumva.core.anisotropy import THOMSEN
from gpumva.inversion.result import Result
from gpumva.report import drawing
from gpumva.report.cuts import cuts_of, show_field
from gpumva.report.drawing import Sheet, extent, imaged_columns, title

_SPECTRA, _WELLS_IN_A_ROW = 4, 3
_MOST_DOTS = 40_000
_PICK = {"color": "cyan", "marker": "o", "markersize": 4, "markeredgecolor": "black", "linestyle": ""}


def _values(result: Result, *paths: str) -> list[np.ndarray]:
    return [result.datasets[path].values for path in paths]


def geometry(result: Result) -> bytes | None:
    if "geometry/trace" not in result.datasets:
        return None
    source, receiver = _values(result, "geometry/source_x", "geometry/receiver_x")
    sheet, midpoint = Sheet(3.6), (source + receiver) / 2
    chart, fold, on_map = sheet.row(3, 1.1)
    shown = np.random.default_rng(0).permutation(len(source))[:_MOST_DOTS]
    chart.plot(midpoint[shown], (receiver - source)[shown], ".", markersize=1.5 if len(shown) > 2000 else 4)
    title(chart, f"{len(source)} live traces")
    chart.set(xlabel="Midpoint x (m)", ylabel="Offset (m)")
    counts, bins = np.histogram(midpoint, int(np.clip(len(np.unique(source)) // 2, 5, 60)))
    fold.stairs(100 * counts / np.diff(bins), bins, fill=True)
    title(fold, "Coverage")
    fold.set(xlabel="Midpoint x (m)", ylabel="Traces in 100 m of line")
    for x, style, name in ((receiver, ".", "Receivers"), (source, "*", "Sources")):
        on_map.plot(*(part / 1000 for part in result.line.to_map(np.unique(x))), style, markersize=3, label=name)
    title(on_map, "The line, as projected")
    on_map.set(xlabel="Map x (km)", ylabel="Map y (km)")
    on_map.set_aspect("equal", "datalim")
    on_map.ticklabel_format(useOffset=False)
    on_map.legend()
    return sheet.png()


def uncertainty(result: Result) -> bytes | None:
    if "uncertainty" not in result.datasets:
        return None
    sheet, cuts, percent = Sheet(4.2), cuts_of(result), 100 * result.datasets["uncertainty"].values
    images = show_field(sheet, cuts, percent, "Uncertainty", cmap="magma_r", norm="log", vmin=0.2, vmax=20)
    for cut, image in zip(cuts, images, strict=True):
        values = percent[cut.cells]
        if levels := [level for level in (0.5, 1, 2, 5, 10) if values.min() < level < values.max()]:
            image.axes.clabel(image.axes.contour(cut.across, cut.down, values, levels, colors="teal"), fmt="%g %%")
    drawing.plain_logarithms(sheet.colour_bar(images[-1], "Standard deviation of the velocity (%)").ax.yaxis)
    return sheet.png()


def constraint(result: Result) -> bytes | None:
    if "constraint" not in result.datasets:
        return None
    sheet, (values,) = Sheet(4.2), _values(result, "constraint")
    images = show_field(sheet, cuts_of(result), values, "Constraint", cmap="inferno", vmin=0, vmax=1)
    sheet.colour_bar(images[-1], "Share of the uncertainty removed")
    return sheet.png()


def anisotropy(result: Result) -> bytes | None:
    paths = [prefix + name for prefix in ("", "uncertainty_") for name in THOMSEN if prefix + name in result.datasets]
    if not paths:
        return None
    sheet, cuts = Sheet(*[3.6] * len(paths)), cuts_of(result)
    for path, values in zip(paths, _values(result, *paths), strict=True):
        name = path.replace("uncertainty_", "Standard deviation of ").capitalize()
        scale = {"vmin": min(0, values.min()), "vmax": max(0.05, values.max())}
        images = show_field(sheet, cuts, values, name, cmap="viridis" if path in THOMSEN else "magma_r", **scale)
        sheet.colour_bar(images[-1], "")
    return sheet.png()


def wells(result: Result) -> bytes | None:
    if not (known := result.config.get("wells", {})):
        return None
    rows = -(-len(known) // _WELLS_IN_A_ROW)
    sheet = Sheet(*[5.0] * rows)
    panels = [axes for _ in range(rows) for axes in sheet.row(2 * min(len(known), _WELLS_IN_A_ROW))]
    for number, (name, place) in enumerate(known.items(), 1):
        paths = (f"wells/{number}/{word}" for word in ("z", "velocity", "model", "depth", "mistie"))
        z, velocity, model, depth, mistie = (result.datasets[path].values for path in paths)
        left, right = panels[2 * number - 2 : 2 * number]
        left.plot(velocity, z, color="gray", label="Well")
        left.plot(model, z, color="crimson", label="Model")
        left.legend()
        left.set_title(f"{name[:20]}: {place}", y=1.0, fontsize=10, parse_math=False)
        left.set(xlabel="Vertical velocity (m/s)", ylabel="Depth (m)", ylim=(z[-1], z[0]))
        right.axvline(0, color="gray", linewidth=0.7)
        right.plot(mistie, depth, ".", color="crimson")
        reach = 1.1 * max(10, np.abs(mistie).max(initial=0))
        title(right, f"{np.sqrt(np.mean(mistie**2)) if mistie.size else 0:.0f} m RMS")
        right.set(xlabel="Model too deep by (m)", xlim=(-reach, reach), ylim=(z[-1], z[0]))
    for axes in panels[2 * len(known) :]:
        axes.set_visible(False)
    return sheet.png()


def _spectra(sheet: Sheet, panels: list[np.ndarray], box: tuple[float, ...], x: np.ndarray, labels: dict) -> Any:
    row, top = sheet.row(len(panels), 0.45), max(float(panel.max()) for panel in panels) or 1
    for axes, panel, place in zip(row, panels, x, strict=True):
        shown = axes.imshow(panel, cmap="magma", vmin=0, vmax=top, extent=box, aspect="auto")
        title(axes, f"x = {place:.0f} m")
        axes.set_xlabel(labels["across"])
        axes.yaxis.set_visible(axes is row[0])
    row[0].set_ylabel(labels["down"])
    sheet.colour_bar(shown, "Semblance")
    return row


def residual_moveout(result: Result) -> bytes | None:
    if "moveout/semblance" not in result.datasets:
        return None
    errors, z, x, semblance = _values(result, *(f"moveout/{name}" for name in ("error", "z", "x", "semblance")))
    sheet, columns = Sheet(4.6), imaged_columns(result, x, _SPECTRA)
    panels = [semblance[:, :, column].T for column in columns]
    labels = {"across": "Velocity too fast by (%)", "down": "Depth (m)"}
    for axes, panel in zip(_spectra(sheet, panels, extent(z, errors), x[columns], labels), panels, strict=True):
        rows = np.arange(0, len(z), max(1, len(z) // 25))
        rows = rows[np.ptp(panel[rows], axis=1) > 0.25 * panel.max()]  # elsewhere there is no peak to speak of
        axes.axvline(0, color="gray", linewidth=0.7)
        axes.plot(errors[panel[rows].argmax(axis=1)], z[rows], **_PICK)
    return sheet.png()


def layer_spectra(result: Result) -> bytes | None:
    waves = [(wave, f"spectra/semblance{tag}") for wave, tag in (("pp", ""), ("ps", "_ps"))]
    if not (waves := [(wave, path) for wave, path in waves if path in result.datasets]):
        return None
    sheet, (r, z, x) = Sheet(*[4.6] * len(waves)), _values(result, "spectra/r", "spectra/z", "spectra/x")
    columns = imaged_columns(result, x, _SPECTRA)
    for wave, path in waves:
        panels = [result.datasets[path].values[:, :, column].T for column in columns]
        labels = {"across": f"{wave.upper()} residual moveout r", "down": "Depth (m)"}
        picks = [pick for pick in result.picks if pick.wave == wave]
        for axes, place in zip(_spectra(sheet, panels, extent(z, r), x[columns], labels), x[columns], strict=True):
            for layer in {pick.layer for pick in picks}:
                pick = min((pick for pick in picks if pick.layer == layer), key=lambda pick: abs(pick.x - place))
                axes.plot(pick.r, pick.depth, **_PICK)
    return sheet.png()


def time_migration(result: Result) -> bytes | None:
    if "velocity_rms" not in result.datasets:
        return None
    sheet, down = Sheet(4.5, 4.5), "Two-way time (s)"
    t, velocity, image = _values(result, "t", "velocity_rms", "image_time")
    model, section, flat = sheet.row(3, 1.6)
    shown = model.imshow(velocity, cmap="viridis", extent=extent(t, result.grid.x.values), aspect="auto")
    sheet.colour_bar(shown, "RMS velocity (m/s)")
    drawing.show_amplitude(section, image, extent(t, result.grid.x.values))
    offset, x, gathers = _values(result, *(f"time_gathers/{name}" for name in ("offset", "x", "amplitude")))
    columns = imaged_columns(result, x, _SPECTRA)
    span = f"{offset[0]:.0f} to {offset[-1]:.0f} m of offset"
    drawing.show_gathers(flat, gathers[:, :, columns], t, x[columns], span)
    for axes, name in ((model, "Migration velocity"), (section, "Time image"), (flat, "Time gathers")):
        title(axes, name)
        axes.set(xlabel=axes.get_xlabel() or "x (m)", ylabel=down)
    names = ("ratio", "t", "semblance", "velocity_rms", "picks", "confidence")
    ratio, t, semblance, rms, picks, confidence = _values(result, *(f"time_spectra/{name}" for name in names))
    panels, labels = [semblance[:, :, i].T for i in columns], {"across": "Change of velocity (%)", "down": down}
    row = _spectra(sheet, panels, extent(t, 100 * np.log(ratio)), x[columns], labels)
    for axes, column in zip(row, columns, strict=True):
        kept = confidence[:, column] > 0.1
        axes.plot(100 * np.log(picks / rms)[kept, column], t[kept], scalex=False, **_PICK)
    return sheet.png()
