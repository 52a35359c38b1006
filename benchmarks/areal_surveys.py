"""The project's own 3D surveys, in the layout of the reference survey `cube`.

usage: python benchmarks/areal_surveys.py DIRECTORY [NAME ...]

The traces are primaries from `gpumva.synthesize`, with noise. So they share their physics, though not their grid or
references, with the migration.
"""

import json
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import gpumva

CELL, ORIGIN, ANGLE = 25.0, (620000.0, 5410000.0), -15.0
NOISE = 0.2  # relative to the traces


@dataclass(frozen=True)
class Design:
    true: np.ndarray  # the velocity (z, y, x)
    start: np.ndarray
    sources: np.ndarray  # x + iy of each trace
    receivers: np.ndarray
    peak_frequency: float
    samples: int  # of 8 ms
    window: dict[str, tuple[float, float]]  # along each axis, of the errors


def _lattice(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.add.outer(x, 1j * y).ravel()


def _beds(fold: np.ndarray, depths: np.ndarray, signs: list[int]) -> np.ndarray:
    """The factor that thin beds put on the velocity. They lie where the stratigraphic depth `fold` has `depths`."""
    beds = zip(depths, signs, strict=True)
    return 1 + sum(sign * 0.06 * np.exp(-(((fold - depth) / 22) ** 2)) for depth, sign in beds)


def streamers(extra: float, samples: int) -> Design:
    """Nine sail lines tow four streamers each, of 1650 + `extra` metres, over tilted folds and a fast lens."""
    z, y, x = CELL * np.indices((49, 97, 161 + round(extra / CELL)))
    x -= extra
    lens = np.exp(-(((x - 2350) / 550) ** 2) - ((y - 1250) / 450) ** 2 - ((z - 480) / 220) ** 2)
    fold = z * (1 + 0.05 * np.sin(x / 500) + 1e-4 * (y - 1200))
    beds = _beds(fold, np.arange(260, 1150, 145), [1, -1, -1, 1, -1, 1, 1])
    shots = _lattice(np.arange(1700, 3901, 100.0) + extra, np.arange(400, 2001, 200.0))
    channels = _lattice(-np.arange(100, 1651 + extra, 50.0), np.array([-150, -50, 50, 150]))
    return Design(
        true=(1800 + 0.75 * z - 0.02 * (x - 2300)) * (1 + 0.1 * lens) * beds,
        start=1850 + 0.45 * z,
        sources=np.repeat(shots, len(channels)),
        receivers=np.add.outer(shots, channels).ravel(),
        peak_frequency=8,
        samples=samples,
        window={"z": (100, 950), "y": (700, 1700), "x": (1600 + extra, 3100 + extra)},
    )


def dome() -> Design:
    """A small fixed patch over a dome, a slow lens and a tilted gradient. At 8 Hz, `sog` would gain nothing on it."""
    z, y, x = CELL * np.indices((37, 81, 89))
    lens = np.exp(-(((x - 1200) / 450) ** 2) - ((y - 900) / 400) ** 2 - ((z - 400) / 220) ** 2)
    fold = z * (1 + 0.1 * np.exp(-((x - 1000) ** 2 + (y - 1100) ** 2) / 700**2))
    beds = _beds(fold, np.arange(250, 860, 150), [1, -1, -1, 1, -1])
    shots = _lattice(np.linspace(200, 2000, 6), np.linspace(200, 1800, 5))
    patch = _lattice(np.arange(50, 2151, 60.0), np.arange(40, 1961, 60.0))
    return Design(
        true=(1900 + 0.6 * z + 0.05 * (y - 1000)) * (1 - 0.1 * lens) * beds,
        start=1950 + 0.35 * z,
        sources=np.repeat(shots, len(patch)),
        receivers=np.tile(patch, len(shots)),
        peak_frequency=10,
        samples=150,
        window={"z": (100, 750), "y": (500, 1500), "x": (550, 1650)},
    )


DESIGNS: dict[str, Callable[[], Design]] = {
    "streamers": partial(streamers, 750, 216),
    "short_streamers": partial(streamers, 0, 176),
    "dome": dome,
}


def write(folder: Path, name: str, backend: str = "auto") -> None:
    design = DESIGNS[name]()
    model = gpumva.Model.from_array(design.true, CELL, map_origin=ORIGIN, map_angle=ANGLE)
    survey = gpumva.synthesize(
        model,
        design.sources.real,
        design.receivers.real,
        gpumva.Axis(design.samples, 0.008),
        design.peak_frequency,
        noise=NOISE,
        backend=backend,
        source_y=design.sources.imag,
        receiver_y=design.receivers.imag,
    )
    folder.mkdir(parents=True, exist_ok=True)
    gpumva.write_segy(folder / "shots.sgy", survey)
    np.save(folder / "true_vp.npy", design.true.astype(np.float32))
    np.save(folder / "start_vp.npy", design.start.astype(np.float32))
    facts = {"spacing": CELL, "map_origin": ORIGIN, "map_angle": ANGLE}
    facts |= {f"window_{axis}": ends for axis, ends in design.window.items()}
    (folder / "survey.json").write_text(json.dumps(facts))


if __name__ == "__main__":
    for name in sys.argv[2:] or DESIGNS:
        write(Path(sys.argv[1]) / name, name)
