"""What the studies of defaults share: their earths on disk, their tables and their command line."""

import argparse
import logging
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import sweep
from own_surveys import Design, write_survey
from page import markdown
from scoring import OUT

_DEEPER, _FAR, _COLUMNS = (
    4,
    130,
    170,
)  # of a short line: times the depth; cells of its longest offset and its length


def earth_folder(kind: str, seed: int, design: Design) -> Path:
    print(f"earth {seed}{kind}", file=sys.stderr, flush=True)
    if not ((folder := OUT / "sweep" / f"{seed}{kind}") / "survey.json").exists():
        write_survey(folder, design, seed)
    return folder


def short_line(seed: int) -> Design:
    """The earth of sweep.py, drawn out until it is about twice as deep as the line is long."""
    usual = sweep.design(seed)
    wider = usual.shape[1] / _COLUMNS
    return replace(
        usual,
        shape=(_DEEPER * usual.shape[0], _COLUMNS),
        trend=lambda z: usual.trend(z / _DEEPER),
        anomaly=lambda z, x: usual.anomaly(
            z / _DEEPER, (x + usual.spacing * _COLUMNS * (_DEEPER - 1) / 2) * wider / _DEEPER
        ),
        structure=lambda z, x: z + 0.3 * (usual.structure(z / _DEEPER, x) - z / _DEEPER),
        shots=(4, _COLUMNS - 4, 4),
        offsets=(-_FAR, _FAR, 2),
        duration=_DEEPER * usual.duration,
        window_x=tuple(np.divide(usual.window_x, wider)),
        window_z=tuple(np.multiply(usual.window_z, _DEEPER)),
    )


def against_best(heading: str, values: tuple, errors: np.ndarray, digits: int) -> list[tuple]:
    """The geometric mean, and its excess over that of the best value, with the standard error of the excess."""
    logs = np.log(errors)
    excess = 100 * (logs - logs[:, [logs.mean(axis=0).argmin()]])
    spreads = (f"{e.mean():.0f} +/- {e.std(ddof=1) / len(e) ** 0.5:.0f}" for e in excess.T)
    means = (f"{mean:.{digits}f}" for mean in np.exp(logs.mean(axis=0)))
    return [(heading, *values), (f"Error left, on {len(errors)} earths", *means), ("Over the best, %", *spreads)]


def main(description: str, study: Callable[[str, range], list[tuple]], names: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(description=description.partition("\n")[0])
    parser.add_argument("studies", nargs="*", default=names)
    parser.add_argument("--count", type=int, default=12)
    options = parser.parse_args()
    if unknown := set(options.studies) - set(names):
        parser.error(f"no study is called {', '.join(unknown)}; there are {', '.join(names)}")
    logging.getLogger("gpumva").addHandler(logging.NullHandler())  # warnings stay in the results, unprinted
    for name in options.studies:
        table = markdown(study(name, range(0, 2 * options.count, 2)))
        print(*table, sep="\n", flush=True)
