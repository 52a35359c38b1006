"""A key that sizes an array is refused at once past its limit."""

import pytest

from gpumva import InputError
from gpumva.workflow.settings import Request


@pytest.mark.parametrize(
    ("key", "value", "limit"),
    [
        ("plane_waves", 10**9, "4,096"),
        ("ray_parameters", [-1, 1], "0.02"),
        ("offset_classes", 10**9, "1000"),
        ("offset_classes", list(range(2000)), "1000"),
        ("agc", 1e9, "100"),
        ("datum", 1e9, "20,000"),
        ("signature", [[time, 1] for time in range(20_001)], "20,000"),
        ("inner_iterations", 10**12, "1,000"),
        ("moveout_parameters", 10**9, "24"),
    ],
)
def test_the_limit_is_named_in_a_short_message(key, value, limit):
    with pytest.raises(InputError, match=rf"\.{key} is .{{1,210}}, but must be .*{limit}"):
        Request.read(None, **{key: value})
