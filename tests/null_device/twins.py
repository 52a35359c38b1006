"""A back end on which every call is made twice: by CuPy on the null device, and on the host for its values.

The two must agree on each result's shape and type. CuPy raises its own errors, and `driver.counts` gets its launches.
"""

import dataclasses
import importlib
import operator
import weakref
from functools import partial
from types import ModuleType, SimpleNamespace

import numpy as np
from emulation import recording
from scipy import fft, sparse

import gpumva
from gpumva.backends import Backend
from gpumva.backends.compiled import CompiledKernels
from gpumva.backends.cuda import CudaLauncher
from gpumva.backends.time_steps import Scattering
from null_device import driver

cupy = driver.install()
device_sparse = importlib.import_module("cupyx.scipy.sparse")

_read = []  # by the graph that is being recorded: the address of each array, and its owner


def _side(value, side):
    """With each `Twin` in it replaced by its "host" or its "device" half."""
    if isinstance(value, Twin):
        return getattr(value, side)
    if type(value) in (list, tuple):
        return type(value)(_side(each, side) for each in value)
    if isinstance(value, Scattering):
        return Scattering(*_side(tuple(value), side))
    if isinstance(value, dict):
        return {name: _side(each, side) for name, each in value.items()}
    if dataclasses.is_dataclass(value):
        return dataclasses.replace(value, **_side(vars(value), side))
    return value


def _joined(host, device):
    if type(device) in (list, tuple):
        return type(device)(map(_joined, host, device))
    if isinstance(device, cupy.ndarray):
        host = np.asarray(host)
        assert (host.shape, host.dtype) == (device.shape, device.dtype), (
            f"NumPy gives {host.dtype}, CuPy {device.dtype}"
        )
    elif not sparse.issparse(host):
        return host
    return Twin(host, device)


def _both(on_host, on_device, *args, **options):
    device = on_device(*_side(args, "device"), **_side(options, "device"))
    for array in recording.within(_side((args, options), "device"), cupy.ndarray) if recording.current else ():
        _read.append((array.data.ptr, weakref.ref(array if array.base is None else array.base)))
    return _joined(recording.run(on_host, _side(args, "host"), _side(options, "host")), device)


class Twin:
    """An array, a sparse matrix, a module or the kernels."""

    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, host, device):
        self.host, self.device = host, device

    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        device, host = getattr(self.device, name), getattr(self.host, name)
        if isinstance(device, ModuleType):
            return Twin(host, device)
        return (
            partial(_both, host, device) if callable(device) and not isinstance(device, type) else _joined(host, device)
        )

    def __array__(self, *_, **__):
        return np.asarray(self.device)  # which CuPy refuses

    def __iter__(self):
        return (self[index] for index in range(len(self)))


def _method(function, reflected=False):
    def method(self, *others):
        if function is not operator.getitem and any(hasattr(each, "through") for each in others):  # it is traced
            return NotImplemented
        return _both(function, function, *(self, *others)[:: -1 if reflected else 1])

    return method


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul", "and", "or"):
    setattr(Twin, f"__{_name}__", _method(getattr(operator, f"__{_name}__")))
    setattr(Twin, f"__r{_name}__", _method(getattr(operator, f"__{_name}__"), reflected=True))
    setattr(Twin, f"__i{_name}__", _method(getattr(operator, f"__i{_name}__")))
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert", "getitem", "setitem"):
    setattr(Twin, f"__{_name}__", _method(getattr(operator, f"__{_name}__")))
for _function in (float, int, bool, len):
    setattr(Twin, f"__{_function.__name__}__", _method(_function))


class _Sweeps:
    """Each call gets the slabs as an argument, so that a graph is seen to read them."""

    def __init__(self, kernels, *given):
        self._sides, self._given = (kernels.host, kernels.device), given

    def __getattr__(self, name):
        def sweep(kernels, given, *args):
            return getattr(kernels.sweeps(*given), name)(*args)

        return partial(_both, *(partial(sweep, each) for each in self._sides), self._given)


class _Acoustic(Twin):
    def shots(self, *given):
        return Twin(self.host.shots(*_side(given, "host")), self.device.shots(*_side(given, "device")))


class _Kernels(Twin):
    def acoustic(self, medium):
        return _Acoustic(self.host.acoustic(medium), self.device.acoustic(medium))

    def elastic(self, medium):
        return Twin(self.host.elastic(medium), self.device.elastic(medium))

    def sweeps(self, *given):
        return _Sweeps(self, *given)

    def within(self, memory):
        return _Kernels(self.host.within(memory), self.device.within(memory))

    def breadth(self, waves):
        return self.device.breadth(waves)


class _Gpu:
    """A launcher whose graphs replay the host's calls too."""

    def __init__(self, launcher):
        self._launcher = launcher

    def __getattr__(self, name):
        return getattr(self._launcher, name)

    def record(self, name, work, memory):
        """No graph may fail, or outlive an array that it reads from outside its own pool."""
        own = next(driver.addresses)
        recording.current.append(calls := recording.Calls())

        def strictly():
            try:
                work()
            except (MemoryError, RuntimeError) as error:
                raise AssertionError(f"CuPy refused to record {name}") from error

        _read.clear()
        try:
            graph = self._launcher.record(name, strictly, memory)
        finally:
            recording.current.pop().end()
        needed = [owner for address, owner in _read if 0 < address < own]

        def launch():
            assert all(owner() is not None for owner in needed), f"{name} reads an array that has been freed"
            graph.launch()
            calls.launch()

        return graph._replace(launch=launch)


def _asarray(values, *args, **options):
    """CuPy copies what comes from the host."""
    return _both(np.asarray if isinstance(values, Twin) else np.array, cupy.asarray, values, *args, **options)


def _csr_matrix(parts, shape):
    driver.answers.append(parts[2].host[[0, -1]].tobytes())  # which CuPy reads back
    matrix = _both(sparse.csr_array, device_sparse.csr_matrix, parts, shape)
    assert matrix.host.has_canonical_format, "CuPy would sort this matrix, and sum its repeated entries"
    return matrix


class _Backend(Backend):
    sparse = SimpleNamespace(csr_matrix=_csr_matrix)

    def csr(self, matrix):
        driver.counts["host matrices"] += 1
        return super().csr(matrix)

    def rows(self, matrix):
        driver.counts["host matrices"] += sparse.issparse(matrix)
        return super().rows(matrix)


def backend():
    xp = Twin(np, cupy)
    xp.asarray, xp.asnumpy = _asarray, partial(_both, np.array, cupy.asnumpy)
    xp.cuda, xp.get_default_memory_pool = cupy.cuda, cupy.get_default_memory_pool
    kernels = _Kernels(gpumva.get_backend("cpu", threads=1).kernels, CompiledKernels(launcher := CudaLauncher()))
    return _Backend("cuda", "null device", xp, Twin(fft, launcher.fft), kernels, threads=2, gpu=_Gpu(launcher))
