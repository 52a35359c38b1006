"""The figures that only a 3D result has. Each gives a PNG, or None if the result has nothing for it."""

import numpy as np

from gpumva.core import Grid
from gpumva.inversion.result import Result
from gpumva.report.cuts import centre_of
from gpumva.report.drawing import Sheet, show_gathers, title

_SECTORS = 24  # of azimuth
_GATHERS_SHOWN = 7
_CLOSE = 5  # depth steps. Gathers that stand closer are added to their neighbours, since sparse shots leave gaps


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
    (row, middle), along = centre_of(energy), energy.sum(axis=(0, 1))
    imaged = np.flatnonzero(along >= 0.1 * along.max())
    columns = np.linspace(imaged[0], imaged[-1], _GATHERS_SHOWN + 2)[1:-1].round().astype(int)
    sheet, span = Sheet(*[4.6] * len(states)), f"{found['offset'][0]:.0f} to {found['offset'][-1]:.0f} m of offset"
    for name, suffix in states.items():
        values, (on_line, by_azimuth) = found[f"by_offset{suffix}"], sheet.row(2)
        stacked = np.stack([_near(values, grid, row, column).sum(axis=1) for column in columns], axis=-1)
        show_gathers(on_line, _evened(stacked), z, x[columns], span)
        sectors = _near(values, grid, row, middle).transpose(0, 2, 1)
        show_gathers(by_azimuth, _evened(sectors), z, found["azimuth"], span)
        by_azimuth.set_xlabel(f"Azimuth (degrees anticlockwise from x); within each, {span}")
        title(on_line, f"{name} of all azimuths, at y = {y[row]:.0f} m")
        title(by_azimuth, f"{name} at x = {x[middle]:.0f} m, y = {y[row]:.0f} m")
        on_line.set_ylabel("Depth (m)")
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
