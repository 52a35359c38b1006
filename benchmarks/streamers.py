"""A narrow-azimuth 3D survey of the project's own, in the layout of the reference survey `cube`.

usage: python benchmarks/streamers.py FOLDER [streamers | short_streamers]

Nine sail lines tow four streamers each, over tilted folds and a fast lens. The traces are primaries from
`gpumva.synthesize`, with noise. So they share their physics, though not their grid or references, with the migration.
"""

import json
import sys
from pathlib import Path

import numpy as np

import gpumva

CELL, ORIGIN, ANGLE = 25.0, (620000.0, 5410000.0), -15.0
SHOTS = np.add.outer(np.arange(1700, 3901, 100.0), 1j * np.arange(400, 2001, 200.0)).ravel()
PEAK, NOISE = 8.0, 0.2
SURVEYS = {"streamers": (750, 216), "short_streamers": (0, 176)}  # metres of cable beyond 1650, and samples of 8 ms


def earth(extra: float) -> tuple[np.ndarray, np.ndarray]:
    """The true velocity, and a start. They begin `extra` metres further west."""
    z, y, x = CELL * np.indices((49, 97, 161 + round(extra / CELL)))
    x -= extra
    lens = np.exp(-(((x - 2350) / 550) ** 2) - ((y - 1250) / 450) ** 2 - ((z - 480) / 220) ** 2)
    fold = z * (1 + 0.05 * np.sin(x / 500) + 1e-4 * (y - 1200))
    beds = zip(np.arange(260, 1150, 145), [1, -1, -1, 1, -1, 1, 1], strict=True)
    contrasts = sum(sign * 0.06 * np.exp(-(((fold - top) / 22) ** 2)) for top, sign in beds)
    return (1800 + 0.75 * z - 0.02 * (x - 2300)) * (1 + 0.1 * lens) * (1 + contrasts), 1850 + 0.45 * z


def write(folder: Path, name: str = "streamers", backend: str = "auto") -> None:
    (extra, samples), cables = SURVEYS[name], np.array([-150, -50, 50, 150])
    true, start = earth(extra)
    model = gpumva.Model.from_array(true, CELL, map_origin=ORIGIN, map_angle=ANGLE)
    channels = np.add.outer(-np.arange(100, 1651 + extra, 50.0), 1j * cables).ravel()
    sources = np.repeat(SHOTS + extra, len(channels))
    receivers, time = sources + np.tile(channels, len(SHOTS)), gpumva.Axis(samples, 0.008)
    across = {"source_y": sources.imag, "receiver_y": receivers.imag}
    survey = gpumva.synthesize(model, sources.real, receivers.real, time, PEAK, noise=NOISE, backend=backend, **across)
    folder.mkdir(parents=True, exist_ok=True)
    gpumva.write_segy(folder / "shots.sgy", survey)
    for kind, velocity in (("true", true), ("start", start)):
        np.save(folder / f"{kind}_vp.npy", velocity.astype(np.float32))
    windows = {"window_z": [100, 950], "window_y": [700, 1700], "window_x": [1600 + extra, 3100 + extra]}
    (folder / "survey.json").write_text(
        json.dumps({"spacing": CELL, "map_origin": ORIGIN, "map_angle": ANGLE} | windows)
    )


if __name__ == "__main__":
    write(Path(sys.argv[1]), *sys.argv[2:])
