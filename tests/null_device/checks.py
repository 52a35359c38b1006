"""What test_cuda_counts.py and benchmarks/cuda_counts.py run in a process of their own. It prints any counts as JSON.

usage: python -m null_device.checks NAME[=ARGUMENT] ...
"""

import json
import sys
from contextlib import suppress
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from analytic import flat_layers, lattice, small_volume, spread
from land import DATUM, land_line
from marine import marine_line

import gpumva
from gpumva.backends.graphs import replayed
from gpumva.diagnostics.specimens import Specimens
from gpumva.methods import METHODS
from gpumva.workflow.commands import iteration_times
from null_device import twins
from null_device.driver import counts

GPU = twins.backend()
_OWN_OUTPUTS = ("image-wave", "sog", "beam")  # these run to the end. The rest would repeat the same calls


class _Counted(Exception):
    pass


def planted_faults():
    values = GPU.xp.ones((4, 6), np.float32)
    with pytest.raises(NotImplementedError, match="contiguous"):
        GPU.xp.interp(values.T, values[0], values[1])
    with pytest.raises(TypeError):
        values + np.ones(6)
    with pytest.raises(AssertionError, match="sort"):
        GPU.sparse.csr_matrix(tuple(map(GPU.asarray, ([1.0, 1.0], [0, 0], [0, 2]))), (1, 1))
    counts.clear()
    float((values @ values.T + 1).sum())
    assert counts == {"launches": 3, "syncs": 1, "bytes out": 4}


def planted_faults_in_graphs():
    gpu, tables = replace(GPU, graph_memory=2**20, graphs={}), [GPU.xp.ones(3, np.float32)]
    values = gpu.xp.ones((3, 3), np.float32)
    for function in (lambda _, x: x @ x, lambda _, x: x * float(x.sum()), lambda _, x: x * gpu.asarray(np.ones(3))):
        with pytest.raises(AssertionError, match="refused"):
            replayed(function)(gpu, values)
    (scaled := replayed(lambda _, x: x * tables[0]))(gpu, values)
    tables.clear()
    with pytest.raises(AssertionError, match="freed"):
        scaled(gpu, values)
    launcher, small = GPU.kernels.device.launcher, values.device
    assert launcher.record("a product", lambda: small @ small, 2**20) is None
    assert launcher.record("a sum", lambda: small + small, 1) is None
    assert launcher.record("a sum", lambda: small + small, 2**20).size == 512


def graphs_share_the_plans_of_plain_calls():
    gpu, values, plans = replace(GPU, graph_memory=2**24, graphs={}), GPU.xp.ones((5, 18), np.float32), []
    with gpu.own_stream():
        for _ in range(2):
            replayed(lambda backend, x: backend.fft.irfft(backend.fft.rfft(x)))(gpu, values)
            plans.append(twins.cupy.fft.config.get_plan_cache().get_curr_size())
        gpu.fft.irfft(gpu.fft.rfft(values))
    assert len(gpu.graphs) == 2 and all(gpu.graphs.values())
    assert plans == [twins.cupy.fft.config.get_plan_cache().get_curr_size()] * 2 == [3, 3]  # one is from the start


def every_operator():
    failed = [str(check) for check in gpumva.selftest(GPU) if not check.passed]
    assert not failed, failed


def a_two_way_gradient():
    """Its two shots take each step in one launch, and only their misfits come back to the host."""
    born = Specimens(GPU).born()
    observed = GPU.xp.ones(born.range.shape, np.float32)
    counts.clear()
    born.gradient(observed)
    assert (counts["syncs"], counts["bytes out"]) == (2, 16) and "invalid launches" not in counts, counts
    assert 0 < counts["launches"] - 2 * born._propagator.steps.count < 60, counts


def the_timing_of_kernels():
    launcher = GPU.kernels.device.launcher
    with launcher.timed() as taken:
        GPU.kernels.device.best_paths(*(twins.cupy.ones(shape, np.float32) for shape in ((5, 3, 2), 3, (2, 2))), 1)
        assert taken() == {"best_paths": {"launches": 1, "seconds": 0.002}} and not taken()
    assert json.loads(json.dumps(launcher.properties()))["multiProcessorCount"] == 108


def the_processing():
    marine = marine_line(air_gun=False, shots=np.arange(1300, 1601, 60))
    assert gpumva.process(marine, backend=GPU).config["processing"]["demultiple"]
    land, model = land_line(statics=0.008, shots=np.arange(500, 1101, 120)), gpumva.Profile((0, 900), (2000, 2001), 900)
    keys = {"datum": DATUM, "refraction_statics": False, "residual_statics": True, "radon": True, "band": (4, 12)}
    gpumva.process(land, model, backend=GPU, **keys)


def anisotropy_and_a_well():
    survey, start = _small_survey(), gpumva.Profile((0,), (2150,), 620)
    well = gpumva.Well("one", 300, checkshots=[(200, 0.1), (400, 0.2)])
    keys = {"band": (4, 13), "parameters": ["velocity", "epsilon"], "wells": [well], "backend": GPU}

    def stop(_):
        raise _Counted

    for method in ("sog", "awemva"):
        with pytest.raises(_Counted):
            gpumva.invert(survey, start, method=method, callback=stop, **keys)


def _small_survey():
    stations = spread(np.arange(0, 601, 100), np.arange(-700, 701, 70))
    return flat_layers(*stations, [450], [2000], gpumva.Axis(56, 0.016), 7)


def _second_iteration(method, survey, start, keys):
    """Its counts. It is the second of its stage, and so makes no tables and records no graphs that last."""
    seen, iterate = [], METHODS[method].iterate

    def counted(problem, earlier):
        for progress in iterate(problem, earlier):
            seen.append(dict(counts))
            if len(seen) == 2 and (method not in _OWN_OUTPUTS or "iterations" not in keys):
                raise _Counted
            yield progress
            assert "invalid launches" not in counts
            counts.clear()

    with suppress(_Counted), mock.patch.object(METHODS[method], "iterate", counted):
        gpumva.invert(survey, start, method=method, backend=GPU, **keys)
    assert "invalid launches" not in counts
    return seen[1]


def _each_method(survey, start, keys, stage, methods=METHODS):
    found = {
        name: _second_iteration(name, survey, start, keys | (stage if name != "image-wave" else {})) for name in methods
    }
    print(json.dumps(found))


def iterations():
    stage = {"max_step": 0.03, "smoothing": [[300, 3000]]}
    _each_method(_small_survey(), gpumva.Profile((0,), (2150,), 620), {"band": (4, 13), "iterations": 2}, stage)


def iterations_in_3d(path=None):
    """Of the survey in that file, with the defaults; or else of a small one."""
    stage = {"smoothing": [[300, 600]]}
    if path:
        survey, start, keys = gpumva.read_segy(path), gpumva.Profile((0, 1200), (1850, 2390), 1200), {}
    else:
        survey, start = small_volume(lattice([0, 240, 480], [0, 240])), gpumva.Profile((0,), (2150,), 700)
        keys = {"band": (3, 12), "mute_velocity": 0}
        stage["max_step"] = 0.01
    _each_method(survey, start, keys, stage, ("image-wave", "sog", "awemva"))


def iterations_of_the_demo():
    survey = iteration_times.demo_survey(gpumva.get_backend("cpu"))
    _each_method(survey, iteration_times.START, {}, {"smoothing": [[100, 200]]})


if __name__ == "__main__":
    for name in sys.argv[1:]:
        check, *arguments = name.split("=", 1)
        globals()[check](*arguments)
    assert "cupy.fft._fft_nvmath" not in sys.modules, "an FFT took a route that a graph does not take"
