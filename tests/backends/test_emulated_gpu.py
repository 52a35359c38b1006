"""The real cuda back end and its __global__ entry points, on the host, under the address sanitizer."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from emulation.environment import sanitized


@pytest.fixture(scope="module")
def emulate(fast):
    pytest.importorskip("cupy", reason="the double of CuPy is checked against the real one; install the nvrtc extra")
    if not (shutil.which("g++") and sys.platform == "linux"):
        pytest.skip("emulating a GPU needs g++ on Linux")
    try:
        environment = os.environ | sanitized()
    except FileNotFoundError as error:
        pytest.skip(str(error))

    def run(*checks):
        command = [sys.executable, "-m", "emulation.checks", *checks]
        return subprocess.run(
            command, env=environment, cwd=Path(__file__).parents[1], capture_output=True, text=True, check=False
        )

    return run


@pytest.mark.parametrize(
    "checks",
    [
        "the_double_is_strict every_kernel awkward_sizes the_demultiple one_device_for_each_local_rank",
        "every_method the_steps_that_need_a_model launches_do_not_grow_with_the_batch two_way_shots_in_batches",
        "long_work_in_several_launches replays_follow_their_arguments planes_in_batches_of_any_size the_first_run",
    ],
)
def test_the_cuda_back_end(emulate, checks):
    done = emulate(*checks.split())
    assert done.returncode == 0, done.stderr[-4000:]


def test_planted_faults_are_caught(emulate):
    done = emulate("a_missing_barrier", "an_index_error")
    assert "Traceback" not in done.stderr, done.stderr[-4000:]
    assert done.returncode and "AddressSanitizer: heap-buffer-overflow" in done.stderr and "decode" in done.stderr
