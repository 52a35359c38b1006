"""The figures of a 3D result. Each gives a PNG, or None if the result has nothing for it."""

from typing import Any, NamedTuple

import numpy as np

from gpumva.core import Grid
from gpumva.inversion.result import Result
from gpumva.report.drawing import Sheet, extent, plain_logarithms, show_amplitude, show_gathers, title

_SECTORS = 24  # of azimuth
_GATHERS_SHOWN = 7
_CLOSE = 5  # depth steps. Gathers that stand closer are added to their neighbours, since sparse shots leave gaps


class _Cut(NamedTuple):
    place: str
    cells: tuple
    box: tuple[float, ...]
    labels: tuple[str, str]


def _middle(energy: np.ndarray) -> tuple[int, int]:
    """The row and the column of the centre of an `energy` (z, y, x)."""
    sums = (energy.sum(axis=(0, other)) + 1e-300 for other in (2, 1))
    row, column = (round(np.average(np.arange(len(each)), weights=each)) for each in sums)
    return row, column


def _cuts(result: Result) -> list[_Cut]:
    """An inline and a crossline through the middle of the imaged area, and a depth slice through a strong event."""
    z, y, x = (axis.values for axis in result.grid.axes)
    energy = np.square(result.image, dtype=np.float64)
    (row, column), level = _middle(energy), int((energy.sum(axis=(1, 2)) * z**2).argmax())
    return [
        _Cut(f"inline {row + 1}, y = {y[row]:.0f} m", np.s_[:, row], extent(z, x), ("x (m)", "Depth (m)")),
        _Cut(
            f"crossline {column + 1}, x = {x[column]:.0f} m", np.s_[:, :, column], extent(z, y), ("y (m)", "Depth (m)")
        ),
        _Cut(f"depth {z[level]:.0f} m", np.s_[level, ::-1], extent(y[::-1], x), ("x (m)", "y (m)")),
    ]


def _label(axes: Any, name: str, cut: _Cut) -> None:
    title(axes, f"{name}: {cut.place}")
    axes.set(xlabel=cut.labels[0], ylabel=cut.labels[1])


def _in_colour(sheet: Sheet, cuts: list[_Cut], values: np.ndarray, names: tuple[str, str], **scale: Any) -> Any:
    """A row of the sheet. The `names` are those of its titles and of its colour bar, which it returns."""
    for cut, axes in zip(cuts, sheet.row(3), strict=True):
        shown = axes.imshow(values[cut.cells], extent=cut.box, aspect="auto", **scale)
        _label(axes, names[0], cut)
    return sheet.colour_bar(shown, names[1])


def slices(result: Result) -> bytes:
    """The velocity and the image, under any initial velocity."""
    models = {"Initial velocity": result.initial.velocity} if result.initial else {}
    models["Final velocity" if models else "Velocity"] = result.velocity
    sheet, cuts = Sheet(*[4.2] * len(models), 4.8), _cuts(result)
    limits = {"vmin": min(map(np.min, models.values())), "vmax": max(map(np.max, models.values()))}
    for name, velocity in models.items():
        _in_colour(sheet, cuts, velocity, (name, "Velocity (m/s)"), cmap="viridis", **limits)
    for cut, axes in zip(cuts, sheet.row(3), strict=True):
        image = result.image[cut.cells]
        if cut is cuts[-1]:
            clip = np.percentile(np.abs(image), 99) or 1
            axes.imshow(image, cmap="gray", vmin=-clip, vmax=clip, extent=cut.box, aspect="auto")
        else:
            show_amplitude(axes, image, cut.box)
        _label(axes, "Image", cut)
    return sheet.png()


def _near(values: np.ndarray, grid: Grid, row: int, column: int) -> np.ndarray:
    around = int(grid.x.step < _CLOSE * grid.z.step)
    rows, columns = (slice(max(0, at - around), at + around + 1) for at in (row, column))
    return values[..., rows, columns].sum(axis=(-2, -1))


def _evened(gathers: np.ndarray) -> np.ndarray:
    """(offset, z, gather), each trace with about the same strength."""
    size = np.sqrt(np.mean(np.square(gathers, dtype=np.float64), axis=1, keepdims=True))
    return gathers / (size + 0.03 * size.max() + 1e-300)


def gathers(result: Result) -> bytes | None:
    if "gathers/fold" not in result.datasets:
        return None
    found = {path.removeprefix("gathers/"): dataset.values for path, dataset in result.datasets.items()}
    states = {"Initial gathers": "_initial", "Final gathers": ""} if result.initial else {"Gathers": ""}
    grid = result.gather_grid
    z, y, x = (axis.values for axis in grid.axes)
    energy = np.square(found["by_offset"].sum(axis=(0, 1)), dtype=np.float64)
    (row, middle), along = _middle(energy), energy.sum(axis=(0, 1))
    imaged = np.flatnonzero(along >= 0.1 * along.max())
    columns = np.linspace(imaged[0], imaged[-1], _GATHERS_SHOWN + 2)[1:-1].round().astype(int)
    sheet, span = Sheet(*[4.6] * len(states)), f"{found['offset'][0]:.0f} to {found['offset'][-1]:.0f} m of offset"
    for name, suffix in states.items():
        values, (on_line, by_azimuth) = found[f"by_offset{suffix}"], sheet.row(2)
        stacked = np.stack([_near(values, grid, row, column).sum(axis=1) for column in columns], axis=-1)
        show_gathers(on_line, _evened(stacked), z, x[columns], span)
        show_gathers(
            by_azimuth, _evened(_near(values, grid, row, middle).transpose(0, 2, 1)), z, found["azimuth"], span
        )
        by_azimuth.set_xlabel(f"Azimuth (degrees anticlockwise from x); within each, {span}")
        title(on_line, f"{name} of all azimuths, at y = {y[row]:.0f} m")
        title(by_azimuth, f"{name} at x = {x[middle]:.0f} m, y = {y[row]:.0f} m")
        on_line.set_ylabel("Depth (m)")
    return sheet.png()


def uncertainty(result: Result) -> bytes | None:
    if "uncertainty" not in result.datasets:
        return None
    sheet, cuts = Sheet(4.2, 4.2), _cuts(result)
    deviation, constraint = (result.datasets[name].values for name in ("uncertainty", "constraint"))
    names = "Uncertainty", "Standard deviation of the velocity (%)"
    bar = _in_colour(sheet, cuts, 100 * deviation, names, cmap="magma_r", norm="log", vmin=0.2, vmax=20)
    plain_logarithms(bar.ax.yaxis)
    _in_colour(
        sheet, cuts, constraint, ("Constraint", "Share of the uncertainty removed"), cmap="inferno", vmin=0, vmax=1
    )
    return sheet.png()


def anisotropy(result: Result) -> bytes | None:
    if "epsilon" not in result.datasets:
        return None
    sheet, cuts = Sheet(4.2, 4.2), _cuts(result)
    for name in ("Epsilon", "Delta"):
        values = result.datasets[name.lower()].values
        _in_colour(sheet, cuts, values, (name, name), vmin=min(0, values.min()), vmax=max(0.05, values.max()))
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
