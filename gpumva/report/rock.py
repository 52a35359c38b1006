"""The figures of anisotropy and of wells. Each gives a PNG, or None if the result has nothing for it."""

import numpy as np

from gpumva.core.anisotropy import THOMSEN
from gpumva.inversion.result import Result
from gpumva.report.drawing import Sheet, grid_extent, title

_WELLS_IN_A_ROW = 3


def anisotropy(result: Result) -> bytes | None:
    rows = [[prefix + name for name in THOMSEN if prefix + name in result.datasets] for prefix in ("", "uncertainty_")]
    if not (rows := [names for names in rows if names]):
        return None
    sheet = Sheet(*[3.6] * len(rows))
    for names in rows:
        for axes, name in zip(sheet.row(2, 1.9), (*names, None), strict=False):
            if name is None:
                axes.set_visible(False)
                continue
            values = result.datasets[name].values
            colours = {"cmap": "magma_r" if "_" in name else "viridis", "vmax": max(0.05, values.max())}
            shown = axes.imshow(
                values, vmin=min(0, values.min()), extent=grid_extent(result.grid), aspect="auto", **colours
            )
            title(axes, name.replace("uncertainty_", "Standard deviation of ").capitalize())
            axes.set(xlabel="x (m)", ylabel="Depth (m)")
            sheet.colour_bar(shown, "")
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
