"""Puts a device that does nothing under the installed CuPy, and counts what is asked of it.

CuPy's compiled modules call its runtime and driver through the capsules in `__pyx_capi__`, which they read as they are
imported. So `install` must come before `import cupy`.
"""

import ctypes
import importlib.util
import itertools
import re
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

A100 = {
    "name": b"null device",
    "multiProcessorCount": 108,
    "totalGlobalMem": 40 * 2**30,
    "sharedMemPerBlockOptin": 163 * 1024,
    "sharedMemPerMultiprocessor": 164 * 1024,
    "kernelExecTimeoutEnabled": 0,
    "warpSize": 32,
    "major": 8,
    "minor": 0,
}
_ATTRIBUTES = {75: A100["major"], 76: A100["minor"], 16: A100["multiProcessorCount"]}
_TO_DEVICE, _TO_HOST = 1, 2  # kinds of copy
_TYPES = {
    "int": ctypes.c_int,
    "unsigned int": ctypes.c_uint,
    "CUdevice": ctypes.c_int,
    "float": ctypes.c_float,
    "PyObject *": ctypes.py_object,
}
_LIBRARIES = {  # the extension that links each, and the calls in it that launch kernels
    "libcublas": ("cupy_backends/cuda/libs/cublas", r"[Gg]em[mv]|dot|getr[fs]"),
    "libcusparse": ("cupy_backends/cuda/libs/cusparse", r"Sp(MV|MM)$|Csr2cscEx2$|sort(ByRow)?$|csr2coo|coo2csr"),
    "libcusolver": ("cupy_backends/cuda/libs/cusolver", r"getr[fs]$"),
    "libcufft": ("cupy/cuda/cufft", r"Exec"),
}
_ANSWERS = {  # which argument of these is a pointer to the answer, its type, and its value
    r"cufftMakePlan1d": (4, "long", 0),
    r"cufftMakePlanMany": (11, "long", 0),
    r"cusparseSpMV_bufferSize": (9, "long", 0),
    r"cusparseSpMM_bufferSize": (10, "long", 0),
    r"cusparseCsr2cscEx2_bufferSize": (14, "long", 0),
    r"cusparseX\w+sort_bufferSizeExt": (6, "long", 0),
    r"cublas.getrsBatched": (9, "int", 0),
    r"cusparseGetVersion": (1, "int", 12700),
    r"cublasGetVersion_v2": (1, "int", 130000),
    r"cufftGetVersion": (0, "int", 12000),
}

counts = Counter()
"""Launches, waits for the device, and transfers. A graph is one launch, and what it holds counts as "recorded"."""
capturing = []
"""The number of launches so far, while a stream is captured."""
answers = []
"""The bytes that the next copies to the host get. Otherwise each is 1, so that a flag is true."""
_kept = []


def _launch(*_):
    if capturing:
        capturing[0] += 1
    counts["recorded" if capturing else "launches"] += 1


def _copied(to, _from, size, kind, *_):
    if kind == _TO_HOST:
        ctypes.memmove(to, answers.pop() if answers else b"\1" * size, size)
        counts.update({"syncs": 1, "bytes out": size})
    elif kind == _TO_DEVICE:
        counts.update({"uploads": 1, "bytes in": size})
    else:
        _launch()


def _launched(_function, *shape):
    blocks, threads = shape[:3], shape[3:6]
    _launch()
    if not (min(blocks) > 0 and max(blocks[1:]) < 2**16 and 0 < threads[0] * threads[1] * threads[2] <= 1024):
        counts["invalid launches"] += 1


def _resident_blocks(_function, threads, shared_bytes, *_):
    """Of a kernel with 128 registers."""
    return min(512 // threads, A100["sharedMemPerMultiprocessor"] // (shared_bytes + 1024))


def _pinned(size, *_):
    _kept.append(buffer := ctypes.create_string_buffer(size))
    return ctypes.addressof(buffer)


addresses = itertools.count(2**44, 2**34)
_BEHAVIOUR = {
    "malloc": lambda *_: next(addresses),
    "hostAlloc": _pinned,
    "memcpy": _copied,
    "memcpyAsync": _copied,
    "memset": _launch,
    "memsetAsync": _launch,
    "launchKernel": _launched,
    "streamBeginCapture": lambda *_: capturing.append(0),
    "streamIsCapturing": lambda *_: len(capturing),
    "streamEndCapture": lambda *_: capturing.pop() + 1,  # a graph's handle is one more than its size
    "graphInstantiate": lambda graph, *_: graph,
    "graphLaunch": lambda graph, *_: counts.update(launches=1, replayed=graph - 1),
    "streamCreateWithPriority": lambda *_: 7,
    "deviceSynchronize": lambda *_: counts.update(syncs=1),
    "memGetInfo": lambda *_: (A100["totalGlobalMem"],) * 2,
    "getDeviceProperties": lambda *_: A100,
    "getDeviceCount": lambda *_: 1,
    "deviceGetAttribute": lambda attribute, *_: _ATTRIBUTES.get(attribute, 1),
    "eventElapsedTime": lambda *_: 2.0,
    "eventQuery": lambda *_: 0,
    "occupancyMaxActiveBlocksPerMultiprocessor": _resident_blocks,
    "funcGetAttribute": lambda *_: 1024,
    **dict.fromkeys(("runtimeGetVersion", "driverGetVersion"), lambda *_: 13000),
    **dict.fromkeys(("moduleLoadData", "moduleGetFunction", "ctxGetCurrent", "eventCreateWithFlags"), lambda *_: 1),
}
_KEPT_REAL = ("check_status", "get_build_version", "_getCUDAMajorVersion")


def _replace(module):
    api = ctypes.pythonapi
    api.PyCapsule_GetName.restype, api.PyCapsule_GetName.argtypes = ctypes.c_char_p, [ctypes.py_object]
    api.PyCapsule_New.restype = ctypes.py_object
    api.PyCapsule_New.argtypes = [ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p]
    for name, capsule in list(module.__pyx_capi__.items()):
        signature = api.PyCapsule_GetName(capsule)
        declared = re.fullmatch(r"(PyObject \*|int|float|intptr_t|size_t) ?\((.*)\)", signature.decode())
        if not declared or name in _KEPT_REAL:
            continue
        nothing = None if declared[1] == "PyObject *" else 0
        behaviour = _BEHAVIOUR.get(name, lambda *_, nothing=nothing: nothing)
        kinds = declared[1], *re.sub(r" __pyx_skip_dispatch|void", "", declared[2]).split(", ")
        callback = ctypes.PYFUNCTYPE(*(_TYPES.get(kind, ctypes.c_size_t) for kind in kinds if kind))(behaviour)
        _kept.extend((callback, signature))
        module.__pyx_capi__[name] = api.PyCapsule_New(ctypes.cast(callback, ctypes.c_void_p), signature, None)
        setattr(module, name, behaviour)


def _stub(symbol, launches):
    body = "launched();" * bool(re.search(launches, symbol))
    for pattern, (index, kind, value) in _ANSWERS.items():
        body += f"*({kind}*)a{index} = {value};" * bool(re.fullmatch(pattern, symbol))
    return f"int {symbol}({', '.join(f'long a{index}' for index in range(15))}) {{ {body} return 0; }}"


def _empty_libraries(folder):
    """Each has the symbols that CuPy links, which only report success."""
    packages = Path(importlib.util.find_spec("cupy").origin).parents[1]
    _kept.append(launched := ctypes.PYFUNCTYPE(None)(_launch))
    for library, (extension, launches) in _LIBRARIES.items():
        binary = next(packages.glob(f"{extension}.*.so")).read_bytes()
        linked = re.search(rf"{library}\.so\.\d+".encode(), binary)  # or else nvmath looks up each symbol
        soname = linked[0].decode() if linked else f"{library}.so"
        symbols = {name.decode() for name in re.findall(rf"(?<=[\0_]){library[3:]}[A-Z]\w+(?=\0)".encode(), binary)}
        symbols |= {f"{name}_v2" for name in symbols if library == "libcublas"}
        symbols |= {
            f"cusparse{name}" for name in re.findall(r"\b(?:Sp|Csr2|Create|Destroy|Dn)\w+", binary.decode("latin1"))
        }
        source = "void (*launched)(void);\n" + "\n".join(_stub(symbol, launches) for symbol in symbols)
        (folder / "versions").write_text(f"{soname} {{ global: *; }};")
        flags = [f"-Wl,-soname,{soname},-Bsymbolic,--version-script={folder / 'versions'}", "-o", folder / soname]
        subprocess.run(["cc", "-shared", "-fPIC", "-x", "c", "-", *flags], input=source, text=True, check=True)
        _kept.append(loaded := ctypes.CDLL(folder / soname))
        ctypes.c_void_p.in_dll(loaded, "launched").value = ctypes.cast(launched, ctypes.c_void_p).value
        yield library, SimpleNamespace(_handle_uint=loaded._handle)


def _empty_driver(folder):
    """nvmath asks it for its version."""
    source = "int cuDriverGetVersion(int* version) { *version = 13000; return 0; }"
    flags = ["-Wl,-soname,libcuda.so.1", "-o", folder / "libcuda.so.1"]
    subprocess.run(["cc", "-shared", "-fPIC", "-x", "c", "-", *flags], input=source, text=True, check=True)
    _kept.append(ctypes.CDLL(folder / "libcuda.so.1"))


def install():
    """Returns CuPy. Its own kernels are generated but not compiled, since that takes minutes."""
    assert "cupy" not in sys.modules
    for name in ("runtime", "driver"):
        _replace(importlib.import_module(f"cupy_backends.cuda.api.{name}"))
    with tempfile.TemporaryDirectory() as folder:
        _empty_driver(Path(folder))
        empty = dict(_empty_libraries(Path(folder)))
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(_kept))  # CuPy still calls them while Python exits
    from cuda import pathfinder

    load = pathfinder.load_nvidia_dynamic_lib
    pathfinder.load_nvidia_dynamic_lib = lambda name: empty.get(f"lib{name}") or load(name)
    import cupy
    from cupy._core import _accelerator
    from cupy.cuda import compiler, thrust

    # CUB has a runtime of its own. The other accelerators stay, since they decide the route of an FFT.
    for kind in ("elementwise", "reduction", "routine"):
        others = set(getattr(_accelerator, f"get_{kind}_accelerators")()) - {_accelerator.ACCELERATOR_CUB}
        getattr(_accelerator, f"set_{kind}_accelerators")(list(others))

    def module(*_, **__):
        made = cupy.cuda.function.Module()
        made.load(b"")
        return made

    compiler._compile_module_with_cache = module
    thrust.sort = thrust.argsort = _launch  # Thrust has its own runtime too
    return cupy
