"""What test_mpi.py runs on each rank.

usage: mpiexec -n N python ranks.py NAME [ARGUMENT ...]
"""

import os
import signal
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from analytic import lattice, patch, plane_in_3d, small_survey, small_volume
from mpi4py import MPI
from scipy import sparse

import gpumva
from gpumva import cli, report
from gpumva import operators as op
from gpumva.core.medium import Medium
from gpumva.gathers.gather_positions import Handover, assembled
from gpumva.gathers.plan import MigrationPlan
from gpumva.gathers.shot_gathers import ShotGathers
from gpumva.io import traces
from gpumva.io.options import DataOptions
from gpumva.io.prestack import read_survey
from gpumva.methods import METHODS
from gpumva.operators.strips import Strip
from gpumva.optimize import lbfgs
from gpumva.processing import cleaning
from gpumva.processing.common.matching import matched
from gpumva.processing.pipeline import Components
from gpumva.processing.settings import ProcessingSettings
from gpumva.runtime import storage, trace_exchange
from gpumva.runtime.findings import collected_findings
from gpumva.workflow import sequence
from gpumva.workflow.job import Job
from gpumva.workflow.resuming import identify
from gpumva.workflow.runs import make_problem
from gpumva.workflow.settings import Request

COMM = MPI.COMM_WORLD
TIMES = gpumva.Grid(gpumva.Axis(100, 0.008), gpumva.Axis(20, 50.0))
START = gpumva.Profile((0,), (2150,), 850)


def _drifting(product):
    """As on a GPU, where a sparse product does not repeat; but by far more."""
    return lambda *pair: product(*pair) * np.float32(1 + 1e-3 * COMM.rank)


def every_method():
    """On ranks with unequal budgets, whose sparse products differ."""
    shared, survey, found = gpumva.get_backend("cpu", comm=COMM), small_survey(), {}
    within_budget, exact = sequence.within_budget, sparse.csr_matrix.__matmul__

    def invert(method, backend):
        settings = {"processing": {"band": [4, 16]}, "inversion": {"method": method, "iterations": 2}}
        return gpumva.invert(survey, START, settings, backend=backend)

    sequence.within_budget = lambda *given: replace(within_budget(*given), wavefield_memory=2e6 * 5**COMM.rank)
    sparse.csr_matrix.__matmul__ = _drifting(exact)
    for method in METHODS:
        found[method] = invert(method, shared)
        assert all(np.array_equal(theirs, found[method].velocity) for theirs in COMM.allgather(found[method].velocity))
    sequence.within_budget, sparse.csr_matrix.__matmul__ = within_budget, exact
    assert (shared.sharers, shared.communicator.sharing(COMM.rank // 2)) == (3, 2 - COMM.rank // 2)
    time = op.TimeMigration(replace(shared, wavefield_memory=4e5 * 3**COMM.rank), survey, TIMES, 2000, 20)
    assert np.allclose(time.streamed(survey.samples), whole := time.forward(survey.samples), atol=1e-4 * whole.max())
    for method in list(METHODS)[shared.communicator.share]:
        alone = invert(method, gpumva.get_backend("cpu", threads=1))
        assert np.abs(found[method].velocity / alone.velocity - 1).max() < 1e-3, method
        assert np.abs(found[method].image - alone.image).max() < 0.02 * np.abs(alone.image).max(), method
    MigrationPlan.frequencies = lambda plan, grid: np.array([8.0, 11.0])  # fewer than the ranks
    assert np.abs(invert("dso", shared).velocity / invert("dso", "cpu").velocity - 1).max() < 1e-3


def reverse_time():
    """A line, and a 3D survey with fewer shots than ranks, whose traces they share."""
    sources, offsets = patch(lattice([0], [0]), lattice(np.arange(-400, 401, 80), np.arange(-400, 401, 80)))
    volume = plane_in_3d(sources, sources + offsets, 2000, (0j, 400), 0, 0, gpumva.Axis(40, 0.016), 5)
    jobs = [(small_survey(), {"band": (4, 12)}), (volume, {"band": (3, 9), "mute_velocity": 0, "image_only": True})]
    shared = gpumva.get_backend("cpu", comm=COMM)
    results = [gpumva.migrate(survey, 2000, backend=shared, imager="rtm", **keys) for survey, keys in jobs]
    (survey, keys), result = jobs[COMM.rank], results[COMM.rank]
    alone = gpumva.migrate(survey, 2000, backend=gpumva.get_backend("cpu", threads=1), imager="rtm", **keys)
    for ours, expected in ((result.image, alone.image), (result.gathers, alone.gathers)):
        assert np.abs(ours - expected).max(initial=0) <= 1e-4 * np.abs(expected).max(initial=0)
    assert alone.image.any()


def a_3d_survey():
    """The model of each method, all of a result, and the traffic against its estimate."""
    methods = ["image-wave", {"method": "sog", "max_step": 0.003}, "awemva"]
    methods = [{"iterations": 2} | ({"method": each} if isinstance(each, str) else each) for each in methods]
    keys = {"band": (4, 11), "mute_velocity": 0, "spacing": (45, 66), "method": methods}

    def run(backend):
        def note(step):
            models.append(step.model.velocity)
            sent.append(backend.communicator.traffic)

        models, sent = [], []
        return models, gpumva.invert(small_volume(), START, backend=backend, callback=note, **keys), np.diff(sent)[::2]

    (models, result, sent), own = run(gpumva.get_backend("cpu", comm=COMM)), gpumva.get_backend("cpu", threads=1)
    if COMM.rank == 1:
        planned = [each.traffic for each in gpumva.estimate(small_volume(), result, ranks=3, backend=own, **keys).loads]
        assert all(most / 5 < each < 1.2 * most for each, most in zip(sent, planned, strict=True)), (sent, planned)
    if COMM.rank == 0:
        expected, alone, _ = run(own)
        assert len(models) == 6 and all(np.abs(a / b - 1).max() < 1e-3 for a, b in zip(models, expected, strict=True))
        assert abs(result.flatness - alone.flatness) < 1e-3 and result.gather_grid == alone.gather_grid
        for name in ("gathers/by_offset", "gathers/fold", "uncertainty"):
            found, wanted = (each.datasets[name].values for each in (result, alone))
            assert np.abs(found - wanted).max() < 0.02 * np.abs(wanted).max(), name


def _wide_survey():
    sources, offsets = patch(lattice(np.arange(4) * 300, np.arange(16) * 300), lattice([-200, 0, 200], [-100, 0, 100]))
    return plane_in_3d(sources, sources + offsets, 2000, (0j, 150), 0, 0, gpumva.Axis(30, 0.008), 10)


def shared_shots():
    """Four groups of shots among three ranks: the image, the gathers and both ways of their derivative."""
    survey, found, storage._ROUND_BYTES = _wide_survey(), [], 5000
    for backend in (gpumva.get_backend("cpu", comm=COMM), gpumva.get_backend("cpu", threads=1)):
        keys = {"band": (4, 12), "mute_velocity": 0, "spacing": (40, 55)}
        problem = make_problem(backend, survey, gpumva.Profile((0,), (2000,), 200), **keys)
        medium = Medium.of(problem.grid, backend.asarray(problem.plan.slowness(problem.grid)))
        migration = ShotGathers(backend, problem.plan, problem.survey, problem.grid)
        gathers, tomography, *stacks = migration.migrate(medium)
        remodelled = migration.driver.remodel(medium, image := migration.driver.stack(medium))
        remodelled = matched(remodelled, problem.survey, problem.plan.preprocessing).samples
        if not found:
            rows, count = migration.positions.y.count, len(survey.samples)
            assert gathers.shape[2] < rows / 3 + 1 and migration._handover.domain.shape[2] < 0.6 * rows
            assert len(remodelled.values) == count / 3 and len(migration.driver._traces.values) == count / 2
        strips = gathers, tomography.forward(medium.values)
        whole = (assembled(backend, migration.strip, each, (slice(None),) * 2) for each in strips)
        found.append(
            (
                *whole,
                tomography.adjoint(gathers),
                *stacks,
                migration.coverage.fold,
                image,
                trace_exchange.whole(remodelled),
            )
        )
    for shared, alone in zip(*found, strict=True):
        assert np.abs(shared - alone).max() < 1e-4 * np.abs(alone).max()


def more_ranks_than_rows():
    backend, grid = gpumva.get_backend("cpu", comm=COMM), gpumva.Grid(*TIMES.axes, y=gpumva.Axis(2, 50.0))
    values, strip = np.random.default_rng(0).random((2, *grid.shape), np.float32), Strip(grid, COMM.rank, COMM.size)
    handover = Handover(backend, strip, 2, (slice(0, 2), slice(0, grid.x.count)))
    found = op.Windows(backend, strip, 2, (0.1, 100)) @ handover @ (values / 3)
    assert np.allclose(found, op.Windows(backend, grid, 2, (0.1, 100)) @ values, atol=1e-5)


def two_way_shots():
    """Four shots among three ranks, and two, which leave one rank idle."""
    model, time, rng = (
        gpumva.Model.from_array(np.full((20, 40), 2000.0), 15),
        gpumva.Axis(60, 0.004),
        np.random.default_rng(0),
    )
    for count in (4, 2):
        sources, receivers = np.tile(rng.uniform(0, 285, (count, 2)), (3, 1)), rng.uniform(0, 285, (3 * count, 2))
        wavelets, found = rng.standard_normal((count, time.count)), []
        for backend in (gpumva.get_backend("cpu", comm=COMM), gpumva.get_backend("cpu", threads=1)):
            propagator = op.Acoustic(backend, model, time, (4, 40))
            modelling, born = (
                op.Modelling(propagator, sources, receivers),
                op.Born(propagator, sources, receivers, wavelets),
            )
            modelled = modelling @ wavelets
            image = born.H @ modelled
            rock = gpumva.Model(model.velocity, model.grid, fields={"vs": model.velocity / 1.7})
            elastic = op.ElasticModelling(op.Elastic(backend, rock, time, (4, 25)), sources, receivers)
            acoustic = modelled, modelling.H @ modelled, image, born @ image, *born.gradient(modelled / 2)
            found.append((*acoustic, elastic @ wavelets, elastic.H @ np.stack([modelled, -modelled])))
        for shared, alone in zip(*found, strict=True):
            assert np.abs(shared - alone).max() < 1e-5 * np.abs(alone).max()


def small_cases():
    """In one run, since starting the ranks takes longer than either."""
    more_ranks_than_rows()
    two_way_shots()


def shared_files(folder):
    """Two files of two intervals, in no order, with repeated, dead and corrupt traces."""
    whole, folder, storage._ROUND_BYTES = _wide_survey(), Path(folder), 5000
    paths, ranks = [folder / "a.sgy", folder / "b.sgy"], gpumva.get_backend("cpu", comm=COMM).communicator
    if COMM.rank == 0:
        survey = whole.select(np.random.default_rng(0).permutation(np.r_[: len(whole.samples), 3:400:7]))
        samples = survey.samples * (np.arange(len(survey.samples)) % 50 > 0)[:, None]
        samples[333, 9] = 1e20
        for path, part, skip in zip(paths, np.split(np.arange(len(samples)), [100]), (1, 2), strict=True):
            own = replace(survey, samples=samples[:, skip - 1 :: skip], time=gpumva.Axis(30 // skip, 0.008 * skip))
            gpumva.write_segy(path, own.select(part))
    COMM.Barrier()
    gpumva.register_step("reversed", lambda survey: replace(survey, samples=survey.samples[::-1]))
    blocks, counts, found = traces.TraceFile.blocks, [], []
    traces.TraceFile.blocks = lambda *given: (counts.append(len(each[1])) or each for each in blocks(*given))
    for among in (ranks, None):
        counts.clear()
        with collected_findings() as warnings:
            survey = read_survey(paths, DataOptions(), among)
            edited = cleaning.edited(Components(survey), ProcessingSettings(steps=("reversed",))).survey
        identity = identify(Job(Components(survey), START, Request.read(None)))
        found.append((sum(counts), trace_exchange.whole(edited.samples), edited.stations, identity, list(warnings)))
    (ours, *shared), (every, *alone) = found
    assert abs(ours - every / 3) < 6 and all(map(np.array_equal, shared, alone)) and len(warnings) == 2


def command(config, *flags):
    report.picture, report._FIGURES = lambda result: b"", ()
    sys.exit(cli.main(["invert", config, "--backend", "cpu", *flags]))


def failing(config, how):
    """The last rank fails in its second iteration."""
    iterate, calls = lbfgs.iterate, []

    def faulty(*arguments):
        calls.append(arguments)
        if len(calls) > 1 and COMM.rank == COMM.size - 1:
            if how == "killed":
                os.kill(os.getpid(), signal.SIGKILL)
            raise RuntimeError("the device fell off the bus")
        return iterate(*arguments)

    lbfgs.iterate = faulty
    command(config, "--resume")


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
