"""A section or a cube in each format, order and unit comes back the same, or a message names the key that is needed."""

import re
from itertools import permutations

import numpy as np
import pytest
from model_files import WRITERS, Saved
from scipy.ndimage import gaussian_filter

from gpumva import Axis, InputError, Survey, read_model
from gpumva.core.survey import Line

SPEEDS = {"m/s": (1, ["m/s", "m s-1", "meters per second", "M/SEC", "m.s^-1"])}
SPEEDS |= {"km/s": (1000, ["km/s", "km/sec", "km s\u207b\u00b9"]), "ft/s": (0.3048, ["ft/s", "feet/second", "fps"])}
LENGTHS = {"m": (1, ["m", "metres", "Meter"]), "km": (1000, ["km", "kilometers"]), "ft": (0.3048, ["ft", "FEET"])}
NAMES_AXES = ("a.h5", "a.nc", "rows.csv")
STATES_AXES = (*NAMES_AXES, "a.rsf")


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


def section(rng, trial):
    """Its velocity, its cell sizes, the order to store it in, and the keys that place it."""
    return earth(rng), rng.choice([10.0, 12.5, 25.0], 2), str(rng.choice(["zx", "xz"])), {}


def cube(rng, trial):
    """Likewise. It takes each order twice."""
    nz, ny = rng.integers(10, 14), rng.integers(4, 8)
    z, y, x = np.ix_(*(np.linspace(0, 1, count) for count in (nz, ny, rng.choice([nz, ny, 9]))))
    velocity = rng.uniform(1450, 2000) + 2000 * z + rng.uniform(50, 200) * (y + np.sin(3 * x + y))
    place = {"map_origin": (431000.0, 6512000.0), "map_angle": rng.uniform(-180, 180)}
    return velocity, rng.choice([10.0, 12.5, 25.0], 3), "".join(list(permutations("zyx"))[trial // 2 % 6]), place


def corners(axes, place):
    """A survey that reaches the ends of those axes."""
    x, y = axes["x"][[0, -1]], axes["y"][[0, -1]] if place else None
    line = Line.at_angle(*place.values()) if place else Line()
    return Survey(np.zeros((2, 4)), Axis(4, 0.004), x, x, line, source_y=y, receiver_y=y)


def attempt(path, survey, keys, caplog):
    """The model, or None; and what was said."""
    caplog.clear()
    try:
        return read_model(path, survey, **keys), caplog.text
    except InputError as error:
        return None, str(error)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(("make", "trials"), [(section, 40), (cube, 12)])
def test_the_model_or_a_message(tmp_path, caplog, name, make, trials):
    rng, at_once = np.random.default_rng(list(name.encode())), 0
    for trial in range(trials):
        velocity, steps, order, place = make(rng, trial)
        letters = "".join(sorted(order, reverse=True))
        axes = {each: step * np.arange(n) for each, step, n in zip(letters, steps, velocity.shape, strict=True)}
        speed, lengths = str(rng.choice(list(SPEEDS))), {each: str(rng.choice(list(LENGTHS))) for each in letters}
        units = {"v": SPEEDS[speed]} | {each: LENGTHS[unit] for each, unit in lengths.items()}
        units = {key: str(rng.choice(spellings)) for key, (_, spellings) in units.items()} if trial % 2 else {}
        lengths = lengths if units else dict.fromkeys(letters, speed[:-2])
        values = (velocity / SPEEDS[speed][0]).transpose([letters.index(each) for each in order])
        saved = Saved(values, order, units=units, **{each: axes[each] / LENGTHS[lengths[each]][0] for each in letters})
        WRITERS[name](path := tmp_path / name, saved)
        survey = corners(axes, place) if trial % 4 < 2 else None
        truth = {"spacing": tuple(steps), "shape": velocity.shape, "axes": order, "units": speed}
        truth |= {"length_units": lengths["z"]}
        keys = place | ({} if name in STATES_AXES else {"spacing": truth["spacing"]})
        if "xy" in order.replace("z", "") and name not in NAMES_AXES and not (units and name == "a.rsf"):
            keys["axes"] = order  # nothing in the values tells x from y
        for asked in range(len(truth)):
            model, said = attempt(path, survey, keys, caplog)
            if model and model.velocity.shape == velocity.shape and np.allclose(model.velocity, velocity, rtol=1e-5):
                assert [axis.step for axis in model.grid.axes] == pytest.approx(steps), (trial, keys)
                assert model.line == (Line.at_angle(*place.values()) if place else None)
                at_once += not asked
                break
            named = set(re.findall(r"model\.(\w+)", said)) & set(truth) - set(keys)
            assert named, f"trial {trial} with {keys}: another model, or no remedy, in {said!r}"
            keys |= {key: truth[key] for key in named}
        else:
            pytest.fail(f"trial {trial}: {keys} do not settle it")
        if name not in STATES_AXES or not units:
            assert np.allclose(read_model(path, survey, **truth, **place).velocity, velocity, rtol=1e-5), trial
    states_shape = make is section or name in (*STATES_AXES, "a.npy", "a.npz", "a.mat", "v73.mat")
    if states_shape and not name.endswith((".bin", ".dat")):
        assert at_once >= trials // 4 - (make is cube), "it asks for what the files prove"
