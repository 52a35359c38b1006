"""The planes through a grid that figures show: the whole section of a line, or three cuts through a volume."""

from typing import Any, NamedTuple

import numpy as np

from gpumva.inversion.result import Result
from gpumva.report.drawing import Sheet, extent, title

DEPTH = "Depth (m)"


class Cut(NamedTuple):
    place: str  # in words, if the grid has other cuts
    cells: tuple  # the index that takes it from an array on the grid
    down: np.ndarray
    across: np.ndarray
    labels: tuple[str, str] = ("x (m)", DEPTH)
    ground: np.ndarray | None = None  # the depth of the receivers

    @property
    def box(self) -> tuple[float, ...]:
        return extent(self.down, self.across)

    def label(self, axes: Any, name: str) -> None:
        if self.ground is not None:
            axes.plot(self.across, self.ground, "r", linewidth=0.8)
        title(axes, f"{name}: {self.place}" if self.place else name)
        axes.set(xlabel=self.labels[0], ylabel=self.labels[1])


def centre_of(energy: np.ndarray) -> tuple[int, int]:
    """The row and the column of the centre of an `energy` (z, y, x)."""
    sums = (energy.sum(axis=(0, other)) + 1e-300 for other in (2, 1))
    row, column = (round(np.average(np.arange(len(each)), weights=each)) for each in sums)
    return row, column


def cuts_of(result: Result) -> list[Cut]:
    """In 3D, an inline and a crossline through the middle of the imaged area, and a depth slice at a strong event."""
    z, x = result.grid.z.values, result.grid.x.values
    if result.grid.y is None:
        ground = result.datasets.get("receiver_depth")
        return [Cut("", np.s_[:, :], z, x, ground=ground.values if ground else None)]
    y, energy = result.grid.y.values, np.square(result.image, dtype=np.float64)
    (row, column), level = centre_of(energy), int((energy.sum(axis=(1, 2)) * z**2).argmax())
    return [
        Cut(f"inline {row + 1}, y = {y[row]:.0f} m", np.s_[:, row], z, x),
        Cut(f"crossline {column + 1}, x = {x[column]:.0f} m", np.s_[:, :, column], z, y, ("y (m)", DEPTH)),
        Cut(f"depth {z[level]:.0f} m", np.s_[level, ::-1], y[::-1], x, ("x (m)", "y (m)")),
    ]


def show_field(sheet: Sheet, cuts: list[Cut], values: np.ndarray, name: str, **scale: Any) -> list[Any]:
    """In colour, on the next row of the sheet. It returns Matplotlib's image of each cut."""
    images = []
    for cut, axes in zip(cuts, sheet.row(len(cuts)), strict=True):
        images.append(axes.imshow(values[cut.cells], extent=cut.box, aspect="auto", **scale))
        images[-1].set_norm(images[0].norm)  # shared, since a colour bar widens the range of a constant field
        cut.label(axes, name)
    return images
