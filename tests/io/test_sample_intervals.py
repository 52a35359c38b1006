"""Traces of several sample intervals come onto one axis, at their own times and amplitudes."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from analytic import ricker
from seismic_files import clean, write

from gpumva import Axis, InputError, Survey, describe, read_segy
from gpumva.io.options import DataOptions
from gpumva.io.prestack import read_recording, sound_blocks

S = clean()


def signal(t):
    """A wavelet, and a burst at 48 Hz, which is three quarters of the Nyquist frequency of 8 ms."""
    return ricker(t - 0.3, 12) + np.cos(2 * np.pi * 48 * t) * np.exp(-(((t - 0.62) / 0.1) ** 2))


def vintage(path, traces, step, start=0.0, **form):
    time, part = Axis(round(1.008 / step) + 1, step, start), S.select(traces)
    survey = replace(part, samples=np.tile(signal(time.values), (len(part.samples), 1)), time=time)
    return write(path, survey, **{"delay": 1000 * start} | form)


def assert_true_times(found, step):
    assert found.time.step == step and found.time.first == 0 and len(found.samples) == 36
    assert np.abs(found.samples - signal(found.time.values)).max() < 0.005


@pytest.mark.parametrize("steps", [(0.008, 0.004), (0.002, 0.008, 0.003), (0.004, 0.0035)])
@pytest.mark.parametrize("start", [0, 0.013])
def test_files_are_resampled_to_the_finest_interval(tmp_path, steps, start):
    parts = np.array_split(np.arange(36), len(steps))
    paths = [vintage(tmp_path / f"{n}.sgy", parts[n], step, start * n) for n, step in enumerate(steps)]
    assert_true_times(found := read_segy(paths), min(steps))
    assert "resampled from" in found.readings[-1] and found.time.last < 1.05


def test_a_small_file_is_resampled_and_not_left_out(tmp_path):
    paths = vintage(tmp_path / "a.sgy", slice(35), 0.004), vintage(tmp_path / "b.su", slice(35, 36), 0.008, su=True)
    assert_true_times(read_segy(paths), 0.004)
    assert describe(paths)["warnings"] == []


@pytest.mark.parametrize("su", [False, True])
def test_files_that_were_joined_end_to_end(tmp_path, caplog, su):
    parts = [vintage(tmp_path / "part", S.shot == n, 0.002 * (4 - n), su=su).read_bytes() for n in range(4)]
    (tmp_path / "line").write_bytes(parts[0] + b"".join(part[0 if su else 3600 :] for part in parts[1:]))
    assert_true_times(found := read_segy(tmp_path / "line"), 0.002)
    assert found.time.count == 505
    read_segy(tmp_path / "line", interval=0.002)
    assert "data.interval replaces them all" in caplog.text


def test_a_corrupt_sample_is_mended_before_it_can_spread(tmp_path):
    paths = vintage(tmp_path / "a.sgy", slice(18), 0.004), vintage(tmp_path / "b.sgy", slice(18, 36), 0.008)
    paths[1].write_bytes(paths[1].read_bytes()[:-8] + b"\x7f\xc0\0\0" + bytes(4))
    assert_true_times(read_segy(paths), 0.004)


@pytest.mark.parametrize("form", [{}, {"dt": 0, "su": True}, {"dt": 2000}])
def test_one_interval_cannot_overrule_one_file_of_several(tmp_path, form):
    paths = vintage(tmp_path / "old", slice(18), 0.008, **form), vintage(tmp_path / "new", slice(18, 36), 0.004)
    with pytest.raises(InputError, match=r"would stretch the times of new.*one interval for each file"):
        read_segy(paths, interval=0.008)
    if form:
        with pytest.raises(InputError, match=r"interval of old (is unset|disagrees).*one interval for each file"):
            read_segy(paths)
    with pytest.raises(InputError, match="3 intervals for 2 files"):
        read_segy(paths, interval=[0.008] * 3)
    assert_true_times(read_segy(paths, interval=[0.008, 0.004]), 0.004)


@pytest.mark.parametrize(("stated", "given"), [((17, 17), 0.004), ((0, 4000), 0.004), ((0, 4000), None)])
def test_one_interval_serves_files_that_do_not_contradict_each_other(tmp_path, stated, given):
    paths = [vintage(tmp_path / f"{n}.su", S.shot // 2 == n, 0.004, su=True, dt=dt) for n, dt in enumerate(stated)]
    assert_true_times(read_segy(paths, interval=given), 0.004)


def test_intervals_of_no_one_survey_are_refused(tmp_path):
    paths = [vintage(tmp_path / f"{n}.su", S.shot // 2 == n, 0.004, su=True, dt=dt) for n, dt in enumerate((4, 4000))]
    with pytest.raises(InputError, match="too far apart"):
        read_segy(paths)


def test_resampled_traces_come_a_few_at_a_time(tmp_path):
    coarse = Survey(np.ones((600, 250)), Axis(250, 0.008), np.zeros(600), np.arange(600.0))
    paths = write(tmp_path / "a", coarse), write(tmp_path / "b", replace(coarse, time=Axis(250, 0.00025)).select([9]))
    blocks = sound_blocks(read_recording(paths, DataOptions()), [])
    size = next(blocks)[1].size
    tracemalloc.start()
    size += sum(traces.size for _, traces in blocks)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert size > 600 * 7900 and peak < 8 * size / 3
