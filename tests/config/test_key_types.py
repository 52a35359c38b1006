"""Each key's annotation checks and converts its value."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pytest

import gpumva
from gpumva import InputError
from gpumva.config.schema import checked
from gpumva.methods import METHODS
from gpumva.workflow.commands.config_file import config_keys
from gpumva.workflow.settings import Request

KEYS = {f"{table}.{word}": key for table, keys in config_keys().items() for word, key in keys.items()}


@pytest.mark.parametrize(
    "value", [math.nan, math.inf, -math.inf, "", "a\0b", [1, math.inf], [[0, math.nan]], [True, True], {"a": 1}, b"x"]
)
def test_every_key_has_a_type_and_words_for_it(value):
    for name, key in KEYS.items():
        assert key.type is not Any
        with pytest.raises(InputError, match=rf"^{name} is .+, but must be [\w\[]"):
            checked(name, value, key.type)


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("processing.gain", 2, 2.0),
        ("processing.band", [np.int64(4), np.float32(16)], (4.0, 16.0)),
        ("processing.water_depth", 80, ((0.0, 80.0),)),
        ("processing.datum", "none", "none"),
        ("migration.spacing", 10, (10.0, 10.0)),
        ("migration.offset_classes", np.arange(4), (0.0, 1.0, 2.0, 3.0)),
        ("inversion.smoothing", [np.array([100, 300])], ((100.0, 300.0),)),
        ("inversion.parameters", ["epsilon", "velocity"], ("velocity", "epsilon")),
        ("inversion.method", ["sog", {"method": "dso", "gain": 2}], ("sog", {"gain": 2.0, "method": "dso"})),
        ("data.headers", {"cdp": 9, "offset": [1, "int16"]}, {"cdp": (9, "i4"), "offset": (1, "i2")}),
        ("resources.memory", "2 MiB", 2**21),
        ("resources.memory", 2e9, 2_000_000_000),
    ],
)
def test_values_become_floats_and_tuples(name, value, expected):
    assert repr(checked(name, value, KEYS[name].type)) == repr(expected)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("migration.max_angle", 70, "a number at least 10 and below 70"),
        ("migration.encoding", "shots", 'one of plane-wave, shot; did you mean "shot"?'),
        ("migration.encoding", "\udc80", "one of plane-wave, shot"),
        ("processing.balance", 1, "true or false"),
        ("processing.band", [5], "[low, high] in hertz"),
        ("synthetic.shots", [0, 100, 0], "[first, last, step] in metres, with a number above 0"),
        ("synthetic.shots", ["0", 100, 1], "[first, last, step] in metres, with a number"),
        ("inversion.smoothing", [[1, 2], [3, 0]], "a list of [z, x] in metres, with a number above 0"),
    ],
)
def test_the_message_says_what_the_value_must_be(name, value, words):
    with pytest.raises(InputError, match=f"but must be {re.escape(words)}$"):
        checked(name, value, KEYS[name].type)


def test_a_users_own_keys_pass_as_they_are(monkeypatch):
    @dataclass(frozen=True)
    class Own(gpumva.MethodSettings):
        count: int = 3
        weights: "list" = field(default_factory=list)

    class Mine(gpumva.Method):
        name, Settings, iterate = "mine", Own, None

    monkeypatch.setitem(METHODS, "mine", Mine())
    assert Request.read(None, method="mine", count=2.5).sequence(())[0].inversion == Own(count=2.5)
    assert Request.read(None, method="mine", weights=[1, "a"]).sequence(())[0].inversion == Own(weights=[1, "a"])
    with pytest.raises(InputError, match="tolerance is 2"):
        Request.read(None, method="mine", tolerance=2)
