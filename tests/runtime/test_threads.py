"""Work on the host that is shared among threads."""

import threading

import numpy as np
import pytest
from marine import marine_line

import gpumva
from gpumva.runtime import threads


def test_results_come_in_order_from_threads_that_run_side_by_side():
    meeting = threading.Barrier(2, timeout=30)

    def work(item):
        meeting.wait()
        return item

    with threads.on_threads(2):
        assert list(threads.mapped(work, range(8))) == list(range(8))


def test_an_error_in_a_thread_reaches_the_caller():
    with threads.on_threads(3), pytest.raises(ZeroDivisionError):
        threads.for_each(lambda item: 1 / item, range(-3, 9))


def test_the_processing_does_not_depend_on_the_number_of_threads(fast):
    survey, model = marine_line(shots=np.arange(1000, 1601, 30)), gpumva.Profile((0, 900), (1500, 2400), 900)
    backends = (gpumva.get_backend("cpu", threads=count) for count in (1, 3))
    one, three = (gpumva.process(survey, model, backend=each, radon=True, noise_bursts=True) for each in backends)
    assert one.config["processing"]["demultiple"] and np.array_equal(one.survey.samples, three.survey.samples)
