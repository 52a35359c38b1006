"""What test_mpi.py runs on each rank.

usage: mpiexec -n N python ranks.py NAME [ARGUMENT ...]
"""

import os
import signal
import sys
from dataclasses import replace

import numpy as np
from analytic import lattice, patch, plane_in_3d, small_survey, small_volume
from mpi4py import MPI
from scipy import sparse

import gpumva
from gpumva import cli, report
from gpumva import operators as op
from gpumva.imaging.plan import MigrationPlan
from gpumva.imaging.shot_gathers import ShotGathers
from gpumva.methods import METHODS
from gpumva.optimize import lbfgs
from gpumva.workflow import sequence
from gpumva.workflow.runs import make_problem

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


def a_3d_survey():
    keys = {"band": (4, 11), "mute_velocity": 0, "method": ["image-wave", "sog"], "stage_iterations": 1}

    def model(backend):
        def stop(step):
            if step.method == "sog":
                raise LookupError(step.model.velocity)

        try:
            gpumva.invert(small_volume(), START, backend=backend, callback=stop, **keys)
        except LookupError as stopped:
            return stopped.args[0]

    shared = model(gpumva.get_backend("cpu", comm=COMM))
    if COMM.rank == 0:
        assert np.abs(shared / model(gpumva.get_backend("cpu", threads=1)) - 1).max() < 1e-3


def shared_shots():
    """Four groups of shots among three ranks: the image, the binned gathers and both ways of their derivative."""
    sources, offsets = patch(lattice(np.arange(8) * 300, np.arange(8) * 300), lattice([-200, 0, 200], [-100, 0, 100]))
    survey = plane_in_3d(sources, sources + offsets, 2000, (0j, 150), 0, 0, gpumva.Axis(30, 0.008), 10)
    found, transformed, streamed = [], [], op.Spectrum.streamed
    op.Spectrum.streamed = lambda self, samples: transformed.append(samples.ctypes.data) or streamed(self, samples)
    for backend in (gpumva.get_backend("cpu", comm=COMM), gpumva.get_backend("cpu", threads=1)):
        problem = make_problem(backend, survey, gpumva.Profile((0,), (2000,), 200), band=(4, 12), mute_velocity=0)
        slowness = backend.asarray(problem.plan.slowness(problem.grid))
        migration = ShotGathers(backend, problem.plan, problem.survey, problem.grid)
        transformed.clear()
        gathers, tomography = migration.migrate(slowness)
        assert len(set(transformed)) == (4 if found else 2)
        remodelled = migration.remodel(slowness, image := migration.stack(slowness)).samples
        found.append((gathers, tomography.forward(slowness), tomography.adjoint(gathers), image, remodelled))
    for shared, alone in zip(*found, strict=True):
        assert np.abs(shared - alone).max() < 1e-4 * np.abs(alone).max()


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
