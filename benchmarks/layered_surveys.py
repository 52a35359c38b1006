"""Layered two-component surveys by the product's elastic finite differences, in the layout of the reference ones."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

import gpumva

SPACING, WIDTH, PIVOT = 5.0, 4000.0, 2000.0


class Layered(NamedTuple):
    bases: tuple[float, ...]  # at the pivot
    dips: tuple[float, ...]  # tangents
    vp: tuple[float, ...]
    ratios: tuple[float, ...]  # vp / vs
    lateral: float  # relative change of the second layer's velocities over a kilometre
    peak: float
    longest: float  # offset
    duration: float
    noise: float
    start: tuple[float, float]  # constant vp and vs


SURVEYS = {
    "tilted": Layered(
        (420, 900, 1350),
        (0.05, -0.14, 0.08),
        (2900, 3300, 2950, 3700),
        (1.8, 1.75, 1.7, 1.7),
        0.04,
        16,
        1400,
        1.7,
        0.05,
        (3300, 1700),
    ),
    "soft": Layered(
        (330, 640, 1000),
        (-0.03, 0.04, 0.0),
        (1800, 2050, 2400, 2750),
        (2.6, 2.2, 1.9, 1.8),
        0,
        11,
        1000,
        2.1,
        0.05,
        (2000, 1000),
    ),
}


def write(name: str, folder: Path) -> None:
    design = SURVEYS[name]
    z, x = np.arange(0, design.bases[-1] + 400, SPACING)[:, None], np.arange(0, WIDTH + 1, SPACING)
    layer = sum(z >= base + dip * (x - PIVOT) for base, dip in zip(design.bases, design.dips, strict=True))
    vp = np.array(design.vp)[layer] * (1 + (layer == 1) * design.lateral * (x - PIVOT) / 1000)
    vs = vp / np.array(design.ratios)[layer]
    shots, offsets = np.arange(600, WIDTH - 599, 60.0), np.arange(-design.longest, design.longest + 1, 20.0)
    source_x, receiver_x = np.repeat(shots, len(offsets)), np.add.outer(shots, offsets).ravel()
    inside, time = (receiver_x >= 0) & (receiver_x <= WIDTH), gpumva.Axis.covering(0, design.duration, 0.008)
    models = (gpumva.Model.from_array(velocity, SPACING) for velocity in (vp, vs))
    components = gpumva.synthesize_elastic(
        *models, source_x[inside], receiver_x[inside], time, design.peak, noise=design.noise
    )
    folder.mkdir(parents=True, exist_ok=True)
    for tag, survey in zip("zx", components, strict=True):
        gpumva.write_segy(folder / f"shots_{tag}.sgy", survey)
    for tag, true, start in zip(("vp", "vs"), (vp, vs), design.start, strict=True):
        np.save(folder / f"true_{tag}.npy", true)
        np.save(folder / f"start_{tag}.npy", np.full(true.shape, float(start)))
    facts = {
        "spacing": SPACING,
        "control_x": [1500, 2000, 2500],
        "bases": design.bases,
        "dips": design.dips,
        "pivot_x": PIVOT,
    }
    (folder / "survey.json").write_text(json.dumps(facts))
