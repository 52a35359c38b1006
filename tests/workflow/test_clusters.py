"""What differs on a cluster: locks between nodes, launchers, homes that cannot be written, and scratch."""

import os
import sys
import threading
from pathlib import Path

import pytest

from gpumva import InputError
from gpumva.backends.base import BackendUnavailable
from gpumva.backends.communicator import launched_communicator
from gpumva.backends.cuda import CudaLauncher
from gpumva.backends.kernel_cache import cache_directory
from gpumva.core import storage
from gpumva.workflow import lock
from gpumva.workflow.config import Config


@pytest.fixture
def nodes(monkeypatch):
    """A file system whose locks do not reach from one node to another. Gives a function that moves to a node."""
    monkeypatch.setattr(lock.fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(lock, "_BEAT", 0.05)
    return lambda name: monkeypatch.setattr(lock.socket, "gethostname", lambda: name)


def test_a_run_on_another_node_is_kept_out_while_the_owner_lives(tmp_path, nodes, monkeypatch):
    nodes("first")
    with lock.locked(tmp_path):
        nodes("second")
        monkeypatch.setattr(lock, "_BEATS", 400)  # the watch ends at the first sign of life
        with pytest.raises(InputError, match="in use by another run on first"), lock.locked(tmp_path):
            pass
    assert not list(tmp_path.iterdir()) and "gpumva lock" not in [thread.name for thread in threading.enumerate()]


def test_the_lock_of_a_dead_run_is_taken_over_and_one_that_is_lost_stops_the_writing(tmp_path, nodes, monkeypatch):
    (tmp_path / lock.LOCK).write_text("first 0123 57")
    nodes("second")
    with lock.locked(tmp_path) as confirm:
        confirm()
    monkeypatch.setattr(lock, "_BEAT", 60)
    with lock.locked(tmp_path) as confirm:
        (tmp_path / lock.LOCK).write_text("third 4567 0")
        with pytest.raises(InputError, match="another run on third"):
            confirm()
    assert (tmp_path / lock.LOCK).exists()


def test_srun_with_no_pmi_is_refused(monkeypatch):
    monkeypatch.setattr(os, "environ", {"SLURM_NTASKS": "4"})  # a batch script, which runs once
    assert launched_communicator() is None
    os.environ["SLURM_STEP_NUM_TASKS"] = "4"
    with pytest.raises(InputError, match="--mpi=pmi2"):
        launched_communicator()
    os.environ["GPUMVA_MPI"] = "0"
    assert launched_communicator() is None


@pytest.fixture
def cupy(tmp_path, monkeypatch):
    """Gives a function that installs a CuPy with this source, for a user whose home cannot be written."""
    (tmp_path / "a file").touch()
    monkeypatch.setattr(os, "environ", {"HOME": str(tmp_path / "a file" / "home")})
    monkeypatch.setitem(sys.modules, "cupy", None)  # to be put back
    del sys.modules["cupy"]
    monkeypatch.syspath_prepend(tmp_path)
    return (tmp_path / "cupy.py").write_text


def test_a_cupy_that_fails_to_import_gives_its_reason(cupy):
    cupy("import os; os.makedirs(os.environ['CUPY_CACHE_DIR'], exist_ok=True); import libcudart")
    with pytest.raises(BackendUnavailable, match=r"is installed, but .*libcudart"):
        CudaLauncher()
    assert os.access(cache_directory("GPUMVA_CACHE", "~/.cache/gpumva"), os.W_OK)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the process's mappings")
def test_scratch_goes_where_it_is_told(tmp_path, monkeypatch):
    (tmp_path / "node").mkdir()
    monkeypatch.setenv("LOCAL_DISK", str(tmp_path))
    (tmp_path / "job.toml").write_text('[data]\npath = "a"\n[resources]\nscratch = "$LOCAL_DISK/node"')
    with storage.scratch_in(Config(tmp_path / "job.toml").scratch), storage.spilling(2**20, tmp_path):
        assert storage.on_disk(traces := storage.allocate(1000, 100)) and traces.size
        assert f"{tmp_path}/node/" in Path("/proc/self/maps").read_text()
    monkeypatch.setenv("GPUMVA_SCRATCH", str(tmp_path / "missing"))
    with pytest.raises(InputError, match="scratch files"), storage.spilling(None, None):
        pass
