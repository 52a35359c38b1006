"""Stores what the tests hold later releases to: a release's signatures, config keys, flags and checkpoints.

usage: PYTHONPATH=RELEASE python tests/released/store.py FORMAT

RELEASE is a checkout of c49917a for the FORMAT 1, or of d9c957f for 2, of which only checkpoints are stored.
It has been run, and its output is in this folder. Running it with any other code would defeat the tests.
"""

import json
import shutil
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent))

import gpumva  # noqa: E402
from released import CHECKPOINTS, FOLDER, IN_FORMAT_2, flags, invert_volume, job, public_interface  # noqa: E402


def store_components():
    grid = gpumva.Grid(gpumva.Axis(76, 10.0), gpumva.Axis(3, 900.0, -450.0))
    vp, vs = (gpumva.Profile((0, 450, 450), (v, v, 1.25 * v)).on(grid) for v in (2000, 1200))
    source_x = np.repeat(np.arange(0, 901, 100.0), 13)
    receiver_x = source_x + np.tile(np.arange(-420, 421, 70.0), 10)
    pair = gpumva.synthesize_elastic(vp, vs, source_x, receiver_x, gpumva.Axis(64, 0.016), 8)
    for name, survey in zip("zx", pair, strict=True):
        gpumva.write_segy(FOLDER / f"shots_{name}.sgy", survey)


def store_checkpoint(name, scratch, folder):
    """The checkpoint at the case's first cap, and the models that the release made of it by the second."""
    first, second = CHECKPOINTS[name][:2]
    gpumva.run_invert(job(name, first, scratch), overwrite=True)
    shutil.copy(scratch / "out" / "checkpoint.h5", folder / f"{name}.h5")
    result = gpumva.run_invert(job(name, second, scratch), resume=True)
    shear = {"velocity_s": result.datasets["velocity_s"].values} if "velocity_s" in result.datasets else {}
    np.savez_compressed(folder / f"{name}.npz", velocity=result.velocity, **shear)
    print(name, [(method.method, len(method.history)) for method in result.methods], result.velocity.mean())


def store_volume(scratch, folder):
    """The checkpoint after one iteration in 3D, and a sample of its model."""
    result = invert_volume(1, directory=scratch, overwrite=True)
    shutil.copy(scratch / "checkpoint.h5", folder / "volume.h5")
    np.savez_compressed(folder / "volume.npz", velocity=result.velocity[::3, ::4, ::4])


def store_interface():
    from gpumva.config import TABLES

    keys = {name: [key.name for key in fields(table)] for name, table in TABLES.items()}
    interface = {"names": public_interface(), "keys": keys, "flags": flags()}
    lines = [
        f"{json.dumps(part)}: {{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in items.items()) + "\n}"
        for part, items in interface.items()
    ]
    (HERE / "interface.json").write_text("{" + ",\n".join(lines) + "}\n")


if __name__ == "__main__":
    if (version := sys.argv[1]) == "1":
        store_interface()
        store_components()
    for case in CHECKPOINTS if version == "1" else IN_FORMAT_2:
        store_checkpoint(case, HERE / "scratch", HERE / f"format{version}")
    if version == "2":
        store_volume(HERE / "scratch", HERE / "format2")
    shutil.rmtree(HERE / "scratch")
