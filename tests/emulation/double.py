"""Puts the double in CuPy's place. The installed CuPy, which imports without a driver, says what exists."""

import sys
import time
from contextlib import nullcontext
from types import ModuleType, SimpleNamespace

import cupy as real
import cupyx.scipy.fft as real_fft
import cupyx.scipy.sparse as real_sparse
import numpy as np
from scipy import fft, sparse

from emulation import recording
from emulation.arrays import check_call, computed, counts, ndarray, on_device, outside_a_graph, unwrap
from emulation.device import PROPERTIES, RawModule, resident_blocks

_CREATORS = {"zeros", "ones", "full", "arange"}
devices_used = []


class _Mirror(ModuleType):
    """NumPy's functions on device arrays, where CuPy has them too."""

    def __init__(self, theirs, ours, **own):
        super().__init__(theirs.__name__)
        self._theirs, self._ours = theirs, ours
        for name, value in own.items():
            getattr(theirs, name)
            setattr(self, name, value)

    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        theirs, ours = getattr(self._theirs, name), getattr(self._ours, name)
        if not callable(ours) or isinstance(ours, type):
            return ours
        function = on_device(ours, theirs)

        def strict(first, *args, **options):
            given = first if isinstance(first, list | tuple) else [first]
            if name not in _CREATORS and not isinstance(theirs, real.ufunc):
                assert all(isinstance(value, ndarray) for value in given), f"cupy.{name} takes device arrays"
            return function(first, *args, **options)

        return strict


def _asarray(values, dtype=None, order=None):
    if isinstance(values, ndarray):
        return computed(np.asarray, values, dtype, order)
    outside_a_graph("a copy from the host")
    copy = np.array(values, dtype, order=order or "K")
    counts["bytes in"] += copy.nbytes
    return ndarray(copy)


def _asnumpy(values):
    outside_a_graph("a copy to the host")
    counts["bytes out"] += values.host.nbytes
    return values.host.copy()


def _empty(shape, dtype=float):
    return ndarray(np.full(shape, np.nan if np.dtype(dtype).kind in "fc" else -(2**30), dtype))


class csr_matrix:  # CuPy's name
    def __init__(self, parts, shape=None):
        check_call(real_sparse.csr_matrix, (parts, shape), {})
        self._host = parts if sparse.issparse(parts) else sparse.csr_array(unwrap(parts), shape)
        assert self._host.dtype.char in "fdFD", "cuSPARSE holds floating point only"

    def __getattr__(self, name):
        assert name in ("indptr", "indices", "data")
        return ndarray(getattr(self._host, name))

    @property
    def T(self):
        return csr_matrix(self._host.T)

    def tocsr(self):
        return csr_matrix(self._host.tocsr())


class _Stream(nullcontext):
    def __init__(self, non_blocking=False):
        super().__init__()

    def synchronize(self):
        outside_a_graph("a wait")

    def begin_capture(self):
        recording.current.append(recording.Calls())

    def end_capture(self):
        counts["graphs"] += 1
        return recording.current.pop().end()


class _Event:
    def record(self):
        self.time = time.perf_counter()

    def synchronize(self):
        outside_a_graph("a wait")


def _pool(allocator=None):
    return _namespace(real.cuda.MemoryPool, free_bytes=lambda: 0, malloc=None)


def _namespace(theirs, **own):
    assert all(hasattr(theirs, name) for name in own)
    return SimpleNamespace(**own)


def install():
    runtime = _namespace(
        real.cuda.runtime,
        getDevice=lambda: devices_used[-1] if devices_used else 0,
        runtimeGetVersion=lambda: 13000,
        driverGetVersion=lambda: 13000,
        getDeviceCount=lambda: 2,
        getDeviceProperties=lambda device: PROPERTIES | {"uuid": bytes([device])},
        memGetInfo=lambda: (PROPERTIES["totalGlobalMem"],) * 2,
    )
    cuda = _namespace(
        real.cuda,
        runtime=runtime,
        driver=_namespace(real.cuda.driver, occupancyMaxActiveBlocksPerMultiprocessor=resident_blocks),
        nvrtc=_namespace(real.cuda.nvrtc, getVersion=real.cuda.nvrtc.getVersion),
        Stream=_Stream,
        get_current_stream=_Stream,
        Event=_Event,
        get_elapsed_time=lambda start, end: 1000 * (end.time - start.time),
        MemoryPool=_pool,
        set_allocator=lambda _: None,
        using_allocator=nullcontext,
        Device=lambda index: _namespace(real.cuda.Device, use=lambda: devices_used.append(index)),
    )
    sys.modules["cupy"] = _Mirror(
        real,
        np,
        ndarray=ndarray,
        asarray=_asarray,
        asnumpy=_asnumpy,
        empty=_empty,
        RawModule=RawModule,
        cuda=cuda,
        __version__=real.__version__,
        fft=_namespace(real.fft, config=_namespace(real.fft.config, get_plan_cache=list)),
        linalg=_Mirror(real.linalg, np.linalg),
        get_default_memory_pool=_pool,
    )
    sys.modules["cupyx.scipy.fft"] = _Mirror(real_fft, fft)
    sys.modules["cupyx.scipy.sparse"] = _namespace(real_sparse, csr_matrix=csr_matrix)
