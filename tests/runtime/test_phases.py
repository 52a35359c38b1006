import logging
import threading

import pytest

from gpumva.runtime import phases
from gpumva.runtime.phases import counted, phase


def reporters():
    return [thread for thread in threading.enumerate() if thread.name == "gpumva progress"]


def test_a_long_phase_says_where_it_is_until_it_ends(monkeypatch, caplog):
    monkeypatch.setattr(phases, "PATIENCE", 0.01)
    caplog.set_level(logging.INFO, "gpumva")
    with pytest.raises(KeyError), phase("the final images"), phase("migration"):
        for batch in counted(range(4)):
            for _ in range(3000):
                if batch < 3 or "the final images, migration (75 %), after 00:0" in caplog.text:
                    break
                threading.Event().wait(0.01)
        raise KeyError
    assert "still at the final images, migration (75 %)" in caplog.text
    for thread in reporters():
        thread.join(30)
    assert not reporters()


def test_a_short_phase_is_silent_and_a_loop_needs_none(caplog):
    caplog.set_level(logging.INFO, "gpumva")
    with phase("the plan"):
        assert list(counted([1, 2])) == [1, 2]
    assert list(counted([3])) == [3] and not caplog.text
