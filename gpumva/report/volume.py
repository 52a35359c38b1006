"""The figures of a 3D result. Each gives a PNG."""

import numpy as np

from gpumva.inversion.result import Result
from gpumva.report.drawing import Sheet, extent, show_amplitude, title

_SECTORS = 24  # of azimuth


def slices(result: Result) -> bytes:
    """An inline and a crossline through the middle of the imaged area, and a depth slice through a strong event."""
    z, y, x = (axis.values for axis in result.grid.axes)
    energy = np.square(result.image, dtype=np.float64) + 1e-300
    row, column = (
        round(np.average(np.arange(n), weights=energy.sum(axis=(0, a)))) for n, a in ((len(y), 2), (len(x), 1))
    )
    level = int((energy.sum(axis=(1, 2)) * z**2).argmax())
    cuts = (
        (f"inline {row + 1}, y = {y[row]:.0f} m", np.s_[:, row], extent(z, x), ("x (m)", "Depth (m)")),
        (f"crossline {column + 1}, x = {x[column]:.0f} m", np.s_[:, :, column], extent(z, y), ("y (m)", "Depth (m)")),
        (f"depth {z[level]:.0f} m", np.s_[level, ::-1], extent(y[::-1], x), ("x (m)", "y (m)")),
    )
    sheet, limits = Sheet(4.2, 4.8), {"vmin": result.velocity.min(), "vmax": result.velocity.max()}
    for (place, cut, box, labels), model, image in zip(cuts, sheet.row(3), sheet.row(3), strict=True):
        shown = model.imshow(result.velocity[cut], cmap="viridis", extent=box, aspect="auto", **limits)
        if labels[1] == "y (m)":
            clip = np.percentile(np.abs(result.image[cut]), 99) or 1
            image.imshow(result.image[cut], cmap="gray", vmin=-clip, vmax=clip, extent=box, aspect="auto")
        else:
            show_amplitude(image, result.image[cut], box)
        for axes, name in ((model, "Velocity"), (image, "Image")):
            title(axes, f"{name}: {place}")
            axes.set(xlabel=labels[0], ylabel=labels[1])
    sheet.colour_bar(shown, "Velocity (m/s)")
    return sheet.png()


def coverage(result: Result) -> bytes:
    """The fold, the offsets and the azimuths."""
    source, receiver = (
        result.datasets[f"geometry/{end}_x"].values + 1j * result.datasets[f"geometry/{end}_y"].values
        for end in ("source", "receiver")
    )
    sheet, middle, shots = Sheet(4.6), (source + receiver) / 2, np.unique(source)
    plan, offsets, azimuths = sheet.row(3, 1.7)
    counts, across, along = np.histogram2d(middle.imag, middle.real, int(np.clip((len(middle) / 50) ** 0.5, 4, 60)))
    density = 1e4 * counts / np.outer(np.diff(across), np.diff(along))
    shown = plan.pcolormesh(along, across, density, cmap="Blues")
    plan.plot(shots.real, shots.imag, "r*", markersize=3)
    sheet.colour_bar(shown, "Midpoints in 100 m by 100 m")
    title(plan, f"{len(source)} live traces in {len(shots)} shots")
    plan.set(xlabel="x (m)", ylabel="y (m)")
    offsets.hist(np.abs(receiver - source), 30)
    offsets.set(xlabel="Offset (m)", ylabel="Traces")
    azimuths.hist(np.angle(receiver - source, deg=True)[receiver != source], _SECTORS, range=(-180, 180))
    azimuths.set(xlabel="Azimuth from source to receiver (degrees anticlockwise from x)", ylabel="Traces")
    return sheet.png()
