"""The demo: a small survey over a slow lens, modelled and then inverted from a wrong start."""

from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from gpumva.backends import Backend, get_backend
from gpumva.core import Axis, Grid, Model, resample_smooth
from gpumva.errors import InputError
from gpumva.inversion.result import Result
from gpumva.io.atomic import replacing
from gpumva.runtime.logs import logger
from gpumva.workflow.commands.from_config import run_invert, run_model

log = logger(__name__)

_GRID = Grid(Axis(141, 10.0), Axis(341, 10.0))

_CONFIG = """\
# Written by `gpumva demo`. `gpumva model` reads [synthetic]; `gpumva invert` does not.

[data]
path = "demo_shots.sgy"

[model]
initial = [[0, 1900], [1400, 2300]]  # depth, velocity
depth = 1400
spacing = 10.0

[inversion]
method = "awemva"

[output]
directory = "out"

[synthetic]
velocity = "demo_true_vp.npy"
shots = [150, 3250, 50]
offsets = [-1500, 1500, 25]
duration = 1.7
interval = 0.008
peak_frequency = 11
noise = 0.1
"""


def true_model() -> Model:
    z, x = _GRID.z.values[:, None], _GRID.x.values
    lens = 1 - 0.1 * np.exp(-(((x - 1700) / 400) ** 2) - ((z - 520) / 220) ** 2)
    folded = z - 0.04 * z * np.sin(x / 450)
    beds = sum((-1) ** n * np.exp(-(((folded - top) / 14) ** 2)) for n, top in enumerate(range(230, 1350, 135)))
    return Model((1900 + 0.6 * z) * lens * (1 + 0.05 * beds), _GRID, "the demo's model")


def _error(velocity: np.ndarray, grid: Grid) -> float:
    """RMS slowness error in per cent, smoothed over 150 m, under the middle of the line."""
    pair = (resample_smooth(1 / velocity, grid, _GRID), 1 / true_model().velocity)
    found, true = (gaussian_filter(slowness, 15, mode="nearest") for slowness in pair)
    return 100 * float(np.sqrt(np.mean((found / true - 1)[10:115, 80:260] ** 2)))


def run_demo(directory: str | Path = "gpumva-demo", *, backend: str | Backend = "auto") -> Result:
    """Write the demo's config, true model and data into `directory`, and invert. Run again, it resumes.

    Args:
        directory: It is made if need be.
        backend: "auto", "cuda", "cpu", "numpy", or one from `get_backend`.
    """
    folder, device = Path(directory), get_backend(backend)
    config = folder / "demo.toml"
    if config.exists() and config.read_bytes() != _CONFIG.encode():
        raise InputError(f"{config} is not the demo's own; run it with `gpumva invert`, or name another directory")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make the directory ({error.strerror}); name another") from error
    if not config.exists():
        with replacing(config) as partial:
            partial.write_bytes(_CONFIG.encode())
    if not (folder / "demo_true_vp.npy").exists():
        with replacing(folder / "demo_true_vp.npy") as partial:
            np.save(partial, true_model().velocity.astype(np.float32))
    if not (folder / "demo_shots.sgy").exists():
        run_model(config, backend=device)
    result = run_invert(config, resume=True, backend=device)
    assert result.initial is not None
    before, after = (_error(state.velocity, result.grid) for state in (result.initial, result))
    log.info("the error against the true model went from %.1f %% to %.1f %%", before, after)
    log.info("open %s", folder / "out" / "report.html")
    return result
