"""A model in each format, order and unit comes back as that model, or else a message names the key that is needed."""

import re

import numpy as np
import pytest
from model_files import WRITERS, Saved
from scipy.ndimage import gaussian_filter

from gpumva import Axis, InputError, Survey, read_model

SPEEDS = {"m/s": (1, ["m/s", "m s-1", "meters per second", "M/SEC", "m.s^-1"])}
SPEEDS |= {"km/s": (1000, ["km/s", "km/sec", "km s\u207b\u00b9"]), "ft/s": (0.3048, ["ft/s", "feet/second", "fps"])}
LENGTHS = {"m": (1, ["m", "metres", "Meter"]), "km": (1000, ["km", "kilometers"]), "ft": (0.3048, ["ft", "FEET"])}
STATES_AXES = ("a.h5", "a.nc", "a.rsf", "rows.csv")


def earth(rng):
    """Faster with depth: a gradient or layers, perhaps with a lateral trend, folds and roughness."""
    nz = rng.integers(12, 50)
    nx = rng.choice([nz, 2 * nz, rng.integers(12, 90)])
    z, x = np.linspace(0, 1, nz)[:, None], np.linspace(0, 1, nx)
    depth = z + rng.choice([0, 0.1]) * z * np.sin(9 * x)
    rise = np.floor(5 * depth) / 5 if rng.random() < 0.3 else depth
    lateral = rng.choice([0, rng.uniform(-0.6, 0.6)]) * x
    rough = rng.choice([0, 0.1]) * gaussian_filter(rng.standard_normal((nz, nx)), (0.5, 3))
    return rng.uniform(1450, 2000) + rng.uniform(1700, 2300) * (rise + lateral - lateral.min() + rough) / 1.3


def attempt(path, survey, keys, caplog):
    """The model, or None; and what was said."""
    caplog.clear()
    try:
        return read_model(path, survey, **keys), caplog.text
    except InputError as error:
        return None, str(error)


@pytest.mark.parametrize("name", WRITERS)
def test_the_model_or_a_message(tmp_path, caplog, name):
    rng, at_once = np.random.default_rng(list(name.encode())), 0
    for trial in range(40):
        velocity, steps = earth(rng), rng.choice([10.0, 12.5, 25.0], 2)
        z, x = (step * np.arange(count) for step, count in zip(steps, velocity.shape, strict=True))
        order, speed, down, along = (str(rng.choice(list(each))) for each in (("zx", "xz"), SPEEDS, LENGTHS, LENGTHS))
        units = {"v": SPEEDS[speed], "z": LENGTHS[down], "x": LENGTHS[along]}
        units = {key: str(rng.choice(spellings)) for key, (_, spellings) in units.items()} if trial % 2 else {}
        down, along = (down, along) if units else ("km", "km") if speed == "km/s" else (speed[:-2],) * 2
        values = velocity / SPEEDS[speed][0]
        saved = Saved(values if order == "zx" else values.T, order, z / LENGTHS[down][0], x / LENGTHS[along][0], units)
        WRITERS[name](path := tmp_path / name, saved)
        survey = Survey(np.zeros((2, 4)), Axis(4, 0.004), x[[0, -1]], x[[0, -1]]) if trial % 4 < 2 else None
        truth = {"spacing": tuple(steps), "shape": velocity.shape, "axes": order, "units": speed, "length_units": down}
        keys = {} if name in STATES_AXES else {"spacing": truth["spacing"]}
        for asked in range(len(truth)):
            model, said = attempt(path, survey, keys, caplog)
            if model and model.velocity.shape == velocity.shape and np.allclose(model.velocity, velocity, rtol=1e-5):
                assert (model.grid.z.step, model.grid.x.step) == pytest.approx(tuple(steps)), (trial, keys)
                at_once += not asked
                break
            named = set(re.findall(r"model\.(\w+)", said)) & set(truth) - set(keys)
            assert named, f"trial {trial} with {keys}: another model, or no remedy, in {said!r}"
            keys |= {key: truth[key] for key in named}
        else:
            pytest.fail(f"trial {trial}: {keys} do not settle it")
        if name not in STATES_AXES or not units:
            assert np.allclose(read_model(path, survey, **truth).velocity, velocity, rtol=1e-5), trial
    assert at_once >= 10 or name.endswith((".bin", ".dat")), "it asks for what the files prove"
