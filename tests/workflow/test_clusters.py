"""What differs on a cluster: locks between nodes, launchers, homes that cannot be written, and scratch."""

import os
import resource
import socket
import sys
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from gpumva import InputError
from gpumva.backends.base import BackendUnavailable
from gpumva.backends.cuda import CudaLauncher
from gpumva.backends.kernel_cache import cache_directory
from gpumva.runtime import storage
from gpumva.runtime.machine import free_memory
from gpumva.runtime.ranks import launched_communicator
from gpumva.workflow.commands.config_file import Config
from gpumva.workflow.session import lock


@pytest.fixture
def node(monkeypatch):
    """Gives a function that moves to another node, which cannot ask whether the processes of this one are alive."""
    monkeypatch.setattr(lock, "_BEAT", 0.02)
    return lambda name: monkeypatch.setattr(socket, "gethostname", lambda: name)


def test_a_run_on_another_node_is_refused_at_the_owners_first_sign_of_life(tmp_path, node):
    node("first")
    threads, started = threading.active_count(), time.monotonic()
    with lock.locked(tmp_path) as confirm:
        node("second")
        with pytest.raises(InputError, match="in use by another run on first;"), lock.locked(tmp_path):
            pass
        confirm()
    assert time.monotonic() - started < lock._LEASE
    assert not list(tmp_path.iterdir()) and threading.active_count() <= threads


def test_the_lock_of_a_silent_run_is_taken_over_and_that_run_writes_no_more(tmp_path, node, monkeypatch):
    monkeypatch.setattr(lock, "_LEASE", 0.3)
    monkeypatch.setattr(os, "utime", lambda *_, **__: None)  # as if the owner were suspended
    node("first")
    with ExitStack() as first:
        confirm_first = first.enter_context(lock.locked(tmp_path))
        node("second")
        with lock.locked(tmp_path) as confirm:
            with pytest.raises(InputError, match="another run on second"):
                confirm_first()
            first.close()
            confirm()
            assert (tmp_path / lock.LOCK).exists()


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the process's mappings")
@pytest.mark.parametrize(("kind", "name"), [(resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")])
def test_free_memory_is_what_ulimit_leaves_to_each_rank(kind, name):
    words, limits = Path("/proc/self/status").read_text().split(), resource.getrlimit(kind)
    resource.setrlimit(kind, (1024 * int(words[words.index(name) + 1]) + 2**27, limits[1]))
    try:
        free = free_memory(), free_memory(2)
    finally:
        resource.setrlimit(kind, limits)
    assert free == pytest.approx((2**27, 2**27), rel=0.1)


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
