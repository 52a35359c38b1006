"""The real CuPy on a null device, and the counts that stand in for timings until there is a GPU."""

import shutil
import sys

import pytest
from cuda_counts import from_tests

from gpumva.methods import METHODS

pytest.importorskip("cupy", reason="these need gpumva's nvrtc extra")
pytestmark = pytest.mark.skipif(not (shutil.which("g++") and sys.platform == "linux"), reason="these need g++ on Linux")

# Of an iteration, a little over the counts in docs/benchmarks.md. Lower them as those fall.
LAUNCHES = {"awemva": 240, "wemva": 320, "dso": 250, "sog": 430, "pig": 430, "beam": 480, "image-wave": 230}
LAUNCHES_IN_3D = {"image-wave": 270, "sog": 660, "awemva": 180}
SYNCS = 30


def test_cupy_takes_every_call_of_the_operators_and_the_processing(fast):
    checks = (
        "graphs_share_the_plans_of_plain_calls",
        "planted_faults",
        "planted_faults_in_graphs",
        "every_operator",
        "a_two_way_gradient",
        "the_timing_of_kernels",
        "the_processing",
    )
    assert from_tests("null_device.checks", *checks, "anisotropy_and_a_well") == {}


def test_cupy_takes_every_call_of_each_method_and_their_counts_hold(fast):
    counts = from_tests("null_device.checks", "iterations")
    assert counts.keys() == LAUNCHES.keys() <= METHODS.keys()
    assert not {
        method: each for method, each in counts.items() if each["launches"] > LAUNCHES[method] or each["syncs"] > SYNCS
    }
    assert not [method for method, each in counts.items() if each.get("host matrices")]


def test_cupy_takes_every_call_in_3d_and_its_counts_hold(fast):
    counts = from_tests("null_device.checks", "iterations_in_3d")
    assert counts.keys() == LAUNCHES_IN_3D.keys()
    assert not {method: each for method, each in counts.items() if each["launches"] > LAUNCHES_IN_3D[method]}


def test_the_sweeps_spread_over_the_banks_of_shared_memory(fast):
    """A line of 480 samples takes the radices 6 and 5."""
    (ratios,), (in_order,) = (from_tests("emulation.banks", *flags, "480").values() for flags in ([], ["--in-order"]))
    assert len(ratios) == 12 and max(ratios.values()) <= 1.5 < min(in_order.values())
    assert {ratio for name, ratio in ratios.items() if not name.startswith("planes")} == {1}
