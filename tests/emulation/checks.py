"""What test_emulated_gpu.py runs in a process of its own, since the sanitizer must be loaded first.

usage: python -m emulation.checks NAME ...
"""

import io
import logging
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from analytic import flat_layers, spread
from land import DATUM, land_line
from marine import marine_line

import gpumva
from emulation import double
from emulation.arrays import counts
from emulation.device import PROPERTIES
from gpumva import Axis, Profile, backends
from gpumva import operators as op
from gpumva.backends import GPU_CHECKS, compiled, cuda, reference_backend, sources
from gpumva.backends.compiled import CompiledKernels
from gpumva.backends.graphs import replayed
from gpumva.diagnostics import first_run, selftest
from gpumva.diagnostics.gpu_routes import with_launcher
from gpumva.diagnostics.selftest import disagreement
from gpumva.diagnostics.specimens import OPERATORS, Specimens
from gpumva.gathers.plan import MigrationPlan
from gpumva.methods import METHODS

START = Profile((0,), (2150,), 620)


def survey():
    return flat_layers(*spread(np.arange(0, 601, 100), np.arange(-700, 701, 70)), [450], [2000], Axis(56, 0.016), 7)


def tables(method):
    inversion = {
        "method": method,
        "stage_iterations": 2,
        "smoothing": [[300, 3000]],
        "max_step": 0.03,
        "inner_iterations": 1,
        "iterations": 2,
    }
    migration = {"plane_waves": 4, "spacing": [36, 70], "max_lag": 210, "offset_classes": 4}
    return {"processing": {"band": [4, 13]}, "migration": migration, "inversion": inversion}


def the_double_is_strict():
    xp = gpumva.get_backend("cuda").xp
    device = xp.ones(3)
    for misuse in (
        lambda: device + np.ones(3),
        lambda: np.ones(3) * device,
        lambda: np.asarray(device),
        lambda: np.sum(device),
        lambda: device[np.arange(2)],
        lambda: xp.sum([1, 2]),
        lambda: gpumva.get_backend("cuda").fft.ifft(device, workers=2),
        lambda: xp.fft.ifft(device),
        lambda: xp.busday_count,
        lambda: device.ctypes,
    ):
        with pytest.raises((TypeError, AttributeError, AssertionError)):
            misuse()


def every_kernel():
    failed = [str(check) for check in gpumva.selftest("cuda") if not check.passed]
    assert not failed, failed
    assert counts["launches in opt-in shared memory"]
    in_scratch = [name for name, each in sources.entry_points().items() if "scratch" in str(each.parameters)]
    assert all(counts[f"scratch of {name}"] for name in in_scratch)
    kernels = gpumva.get_backend("cuda").kernels
    values = kernels.launcher.zeros((3, 45))
    kernels.launcher.launch("stream", 3, 0, 32, count=45, values=values)
    kernels.launcher.launch("multiply_add", 3, 0, 32, count=45, rounds=2, factor=0.5, values=values)
    assert (values.host == (np.arange(1, 13) / 4 + 1.5).sum()).all()
    assert all(counts[f"kernel {name}"] for name in sources.entry_points())


def awkward_sizes():
    """Every radix; one wavefield; and workspace within 48 KiB, in more than that, and in global memory."""
    gpu, beyond = gpumva.get_backend("cuda"), compiled.longest_line("backproject", PROPERTIES["sharedMemPerBlockOptin"])
    for columns, waves in ((3, 1), (63, 2), (223, 1), (479, 1), (831, 1), (beyond + 1, 1)):
        for name in ("Migration by lag", "Tomography by lag", "Tomography by pairs", "Encoding"):
            pair = (OPERATORS[name](Specimens(each, 1, (3, columns), waves)) for each in (gpu, reference_backend()))
            assert disagreement(*pair) < 1e-4, (name, columns)
    counts.clear()
    logging.getLogger("gpumva").setLevel(logging.INFO)
    logging.getLogger("gpumva").addHandler(logging.StreamHandler(log := io.StringIO()))
    compiled._note_long_line.cache_clear()
    op.dot_test(OPERATORS["Tomography by lag"](Specimens(gpu, 1, (3, beyond + 1), 1)))
    assert "backproject works in device memory" in log.getvalue() and f"holds {beyond}." in log.getvalue()
    assert counts["kernel scatter"] == counts["kernel backproject"] == 1 and not counts["launches in shared memory"]


def planes_in_batches_of_any_size():
    """With whole histories, with several runs of levels, and with a launch for each pass."""
    gpu = gpumva.get_backend("cuda")
    for limits in ({"memory": 1}, {"memory": 2e6}, {"longest_launch": 1}):
        for name in ("Migration in 3D", "Tomography in 3D under relief", "Extrapolation in 3D under relief"):
            pair = (Specimens(each, 0, (8, 3)) for each in (with_launcher(gpu, **limits), reference_backend()))
            assert disagreement(*map(OPERATORS[name], pair)) < 1e-4, (name, limits)
        solid = Specimens(with_launcher(gpu, **limits), 0, (8, 3)).in_3d()
        down, surface = solid.extrapolation(), solid.wavefields(solid.waves, 1)
        assert np.array_equal(gpu.to_host(down.bottom(surface)), gpu.to_host(down.forward(surface))[:, :, -1]), limits


def _watch(method, seen):
    """Put into `seen` the counts of each iteration, the bytes of its checkpoint, and its model before the guard."""
    run = method.iterate

    def watched(problem, earlier):
        for progress in run(problem, earlier):
            saved = [progress.update, *progress.state.values()]
            if state := progress.optimizer:
                saved += map(np.asarray, state.arrays().values())
            size = sum(values.nbytes for values in saved)
            seen.append((counts.copy(), size, method.model(problem, progress).velocity))
            counts.clear()
            yield progress

    method.iterate = watched


def every_method():
    """Each as on the cpu back end. In its second iteration, only the checkpoint and a few numbers leave the device."""
    every = MigrationPlan.frequencies
    MigrationPlan.frequencies = lambda plan, grid: every(plan, grid)[1::3]  # emulation is slow
    for method in METHODS:
        _watch(METHODS[method], seen := [])
        expected = gpumva.invert(survey(), START, tables(method), backend="cpu")
        on_cpu = np.array([model for *_, model in seen])
        seen.clear()
        found = gpumva.invert(survey(), START, tables(method), backend="cuda")
        models = np.array([model for *_, model in seen])
        assert len(found.history) == 2 and np.abs(models / 2150 - 1).max() > 0.01, method
        assert np.abs(models / on_cpu - 1).max() < 2e-3, method
        assert np.abs(found.velocity / expected.velocity - 1).max() < 2e-3, method
        assert found.flatness == pytest.approx(expected.flatness, abs=0.01), method
        (first, *_), (second, checkpoint, _) = seen[:2]
        numbers_out = second["scalars out"] + max(0, second["bytes out"] - checkpoint) / 4
        assert first["graphs"] or method in ("beam", "image-wave")
        assert second["launches"] and numbers_out < 500, method


def the_demultiple():
    survey = marine_line(air_gun=False, shots=np.arange(1300, 1601, 60))
    found, expected = (gpumva.process(survey, backend=name) for name in ("cuda", "cpu"))
    assert found.config["processing"]["demultiple"]
    assert np.abs(found.survey.samples - expected.survey.samples).max() < 0.01


def the_steps_that_need_a_model():
    survey, model = (
        land_line(statics=0.008, shots=np.arange(500, 1101, 120)),
        gpumva.Profile((0, 900), (2000, 2001), 900),
    )
    keys = {"datum": DATUM, "refraction_statics": False, "residual_statics": True, "radon": True, "band": (4, 12)}
    found, expected = (gpumva.process(survey, model, backend=name, **keys) for name in ("cuda", "cpu"))
    assert np.abs(found.survey.samples - expected.survey.samples).max() < 0.05


def launches_do_not_grow_with_the_batch():
    gpu, tallies = gpumva.get_backend("cuda"), []
    for waves in (2, 11):
        specimens = Specimens(gpu, 0, (3, 20), waves)
        operators = [OPERATORS[name](specimens) for name in OPERATORS if name.startswith(("Enc", "Ext", "Mig", "Tom"))]
        counts.clear()
        for operator in operators:
            operator.adjoint(operator.forward(gpu.xp.zeros(operator.domain.shape, np.float32)))
        passes = sum(count for name, count in counts.items() if name.startswith("kernel") and "plane" in name)
        sweeps = counts["launches"] - counts["kernel multiply_rows"] - passes
        tallies.append((sweeps, passes, counts["operations"], counts["bytes out"]))
    on_planes = [
        name for name in OPERATORS if name.startswith(("Migration in 3D", "Tomography in 3D", "Extrapolation in 3D"))
    ]
    assert tallies[0] == tallies[1] == (2 * (len(operators) - len(on_planes)), *tallies[0][1:3], 0), tallies


def two_way_shots_in_batches():
    """A batch takes one launch for each step, or two if it is elastic.

    One shot at a time, in segments, gives the same gradient.
    """
    born = Specimens(gpumva.get_backend("cuda"), 0, (4, 20)).born()
    observed, steps = np.ones(born.range.shape), born._propagator.steps.count
    counts.clear()
    misfit, gradient = born.gradient(observed)
    assert counts["launches"] == counts["kernel acoustic_steps"] == 2 * steps and not counts["bytes out"]
    counts.clear()
    born._shots._shares.in_a_batch, born._shots._room = 1, 0
    alone, in_segments = born.gradient(observed)
    assert 4 * steps < counts["launches"] < 6 * steps
    assert alone == pytest.approx(misfit, rel=1e-4)
    assert np.abs((in_segments - gradient).host).max() < 1e-4 * gradient.host.max()

    modelling = Specimens(gpumva.get_backend("cuda")).elastic("explosion")
    counts.clear()
    modelling.forward(np.ones(modelling.domain.shape))
    assert counts["launches"] == counts["kernel elastic_steps"] == 2 * modelling._propagator.steps.count
    assert not counts["bytes out"]


def long_work_in_several_launches():
    """For a display's watchdog."""
    gpu, results, launches = gpumva.get_backend("cuda"), [], []
    names = [f"Migration by {kind}" for kind in ("wavefield", "lag", "pairs")]
    for longest in (1e7, 1):
        gpu.kernels.launcher.longest_launch, specimens = longest, Specimens(gpu, 0, (3, 20), 7)
        operators = [OPERATORS[name](specimens) for name in (*names, "GatherContinuation, implicit")]
        operators += [both for each in (specimens.beams(False), specimens.time_migration()) for both in (each, each.H)]
        counts.clear()
        results.append([each.forward(gpu.xp.ones(each.domain.shape, np.float32)).host for each in operators])
        del counts["kernel multiply_rows"]  # which is brief
        launches.append({name: count for name, count in counts.items() if name.startswith("kernel")})
    del gpu.kernels.launcher.longest_launch
    assert all(map(np.array_equal, *results))
    assert len(launches[0]) == 7 and all(launches[1][name] > count for name, count in launches[0].items()), launches


def replays_follow_their_arguments():
    gpu = replace(gpumva.get_backend("cuda"), graph_memory=2**20, graphs={})
    xp, calls = gpu.xp, []

    @replayed
    def scaled(backend, values, factor):
        calls.append(factor)
        return factor * values, values.sum()

    @replayed
    def unsteady(backend, values):
        calls.append(0)
        return len(calls) * values

    kept = [scaled(gpu, xp.arange(size) + n, factor) for size, factor in ((3, 2), (3, 5), (4, 2)) for n in range(3)]
    assert calls == [2, 2, 5, 5, 2, 2]  # a plain call and a recorded one, for each shape and factor
    assert [(values.host.tolist(), int(total)) for values, total in kept[1:3]] == [([2, 4, 6], 6), ([4, 6, 8], 9)]
    assert [float(unsteady(gpu, xp.ones(()))) for _ in range(3)] == [7, 9, 10]  # its graph is found out, and dropped


def one_device_for_each_local_rank():
    first, second, third = (cuda.CudaLauncher(rank).device for rank in range(3))
    assert first == third != second
    assert double.devices_used == [0, 1, 0]


def _plant(old, new):
    source = sources.inlined("encoding.cu")
    assert source.count(old) == 1
    cuda.inlined = lambda file: source.replace(old, new) if file == "encoding.cu" else sources.inlined(file)


def _planted(old, new):
    """The disagreement of encoding, with a fault in its source."""
    _plant(old, new)
    gpu = replace(gpumva.get_backend("cuda"), kernels=CompiledKernels(cuda.CudaLauncher()))
    return disagreement(*(Specimens(backend).encoding() for backend in (gpu, reference_backend())))


def the_first_run():
    """A wrong kernel keeps a GPU from any run, each time. A pass is remembered until CuPy, say, changes."""
    selftest._VALUES, selftest.OPERATORS, selftest.gpu_routes = {}, {"Encoding": OPERATORS["Encoding"]}, list

    def chosen(name="auto"):
        """As by a new process."""
        backends._create.cache_clear(), counts.clear()
        return gpumva.get_backend(name).name

    GPU_CHECKS.append(first_run.verify)
    with tempfile.TemporaryDirectory() as folder:
        first_run.own_cache = lambda: Path(folder)
        _plant("    __syncthreads();\n", "")
        assert chosen() == chosen() == "cpu"
        with pytest.raises(gpumva.InputError, match=r"1 checks of the kernels fail .*Encoding: against NumPy"):
            chosen("cuda")
        assert not gpumva.selftest("cuda")[0].passed
        cuda.inlined = sources.inlined
        assert chosen() == "cuda" and counts["kernel encode"]
        assert chosen() == "cuda" and not counts["launches"]
        sys.modules["cupy"].__version__ = "99"
        assert chosen() == "cuda" and counts["kernel encode"]
    GPU_CHECKS.clear()


def a_missing_barrier():
    assert _planted("    __syncthreads();\n", "    __syncthreads();\n") < 1e-4
    assert not _planted("    __syncthreads();\n", "") < 0.01


def an_index_error():
    _planted("for_each(traces, [=](int t)", "for_each(traces + 1, [=](int t)")


if __name__ == "__main__":
    double.install()
    GPU_CHECKS.clear()  # they are a check of their own here
    for name in sys.argv[1:]:
        globals()[name]()
