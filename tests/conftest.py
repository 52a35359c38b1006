import os
from pathlib import Path

import numpy as np
import pytest

from gpumva import report
from gpumva.backends import get_backend
from gpumva.errors import InputError
from gpumva.methods import METHODS
from gpumva.processing.settings import STEPS

os.environ["CUPY_PYLOPS"] = "0"  # PyLops would load CUDA libraries that the nvrtc extra lacks
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or idle threads spin on the other worker's core


def backend_or_skip(name, **options):
    try:
        return get_backend(name, **options)
    except InputError as error:
        if name == "cpu" and os.environ.get("CI"):
            raise
        pytest.skip(str(error))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if hasattr(item, "callspec") and any(str(value) == "cuda" for value in item.callspec.params.values()):
            item.add_marker("device")


def taylor_rates(remainder, first):
    """The orders at which remainder(h) falls as h halves."""
    return -np.diff(np.log2([abs(remainder(first / 2**n)) for n in range(4)]))


@pytest.fixture(params=["numpy", "cpu", "cuda"])
def backend(request):
    return backend_or_skip(request.param)


@pytest.fixture(params=["cpu", "cuda"])
def compiled(request):
    """With more threads than some launches have tasks."""
    return backend_or_skip(request.param, threads=5)


def noise(rng, shape, is_complex):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if is_complex else values


@pytest.fixture(scope="session")
def fast():
    """A compiled back end, for tests that would take many minutes in NumPy."""
    backend = get_backend("auto")
    return backend_or_skip("cpu") if backend.name == "numpy" else backend


@pytest.fixture(scope="session")
def double():
    return get_backend("numpy", double=True)


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data, which holds surveys/ and formats/."""
    folder = os.environ.get("GPUMVA_SHARED")
    if not folder or not Path(folder).is_dir():
        pytest.skip("GPUMVA_SHARED does not name the folder of reference data")
    return Path(folder)


@pytest.fixture(autouse=True)
def figures(request, monkeypatch):
    """Drawing takes longer than most inversions here, so only tests marked `draws` do it, and shared fixtures."""
    if not request.node.get_closest_marker("draws"):
        monkeypatch.setattr(report, "picture", lambda result: b"")
        monkeypatch.setattr(report, "_FIGURES", ())
        monkeypatch.setattr(report.processing, "figures", lambda datasets: ())


@pytest.fixture(autouse=True)
def registries():
    """What one test registers, the next does not see."""
    built_in = set(METHODS)
    yield
    STEPS.clear()
    for name in set(METHODS) - built_in:
        del METHODS[name]
