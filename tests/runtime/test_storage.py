"""Traces on disk, and sizes of memory."""

import tracemalloc

import numpy as np
from analytic import small_survey

import gpumva
from gpumva import Axis
from gpumva.processing.common.preprocessing import Preprocessing, preprocess
from gpumva.runtime import storage
from gpumva.runtime.machine import free_memory, parse_size


def test_traces_on_disk_are_never_held_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "_BLOCK_BYTES", 2**16)
    survey = small_survey().select(np.tile(np.arange(777), 20))
    gpumva.write_segy(tmp_path / "shots.sgy", survey)
    how = Preprocessing(2000, 0.1, (4, 20), 1, 0.5, True)
    tracemalloc.start()
    with storage.spilling(2**20, tmp_path):
        found = preprocess(gpumva.read_segy(tmp_path / "shots.sgy").sorted(), how)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < survey.samples.nbytes
    assert np.allclose(found.samples, preprocess(survey.sorted(), how).samples, atol=1e-5)


def test_a_users_private_mapping_keeps_its_changes(tmp_path):
    np.save(tmp_path / "traces.npy", np.zeros((4, 2000), np.float32))
    samples = np.load(tmp_path / "traces.npy", mmap_mode="c")
    samples[:] = 1
    assert gpumva.Survey(samples, Axis(2000, 0.004), np.zeros(4), np.arange(4)).samples.all()


def test_sizes():
    assert [parse_size(text) for text in ("1.5 GiB", "2G", "500mb", "8", "-1G")] == [3 * 2**29, 2**31, 5e8, None, None]
    assert free_memory() > 2**27
