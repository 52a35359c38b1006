"""Device arrays that mix with nothing on the host, and offer only what the installed CuPy's do."""

import inspect
import operator
from collections import Counter

import cupy as real
import numpy as np

from emulation import recording

counts = Counter()
"""Operations, launches and transfers."""


def unwrap(value):
    if isinstance(value, np.ndarray):
        raise TypeError("a host array reached the device")
    if isinstance(value, list | tuple):
        return type(value)(map(unwrap, value))
    if isinstance(value, slice) and any(isinstance(end, ndarray) for end in (value.start, value.stop)):
        raise TypeError("a slice by a device value")
    return value.host if isinstance(value, ndarray) else value


def wrap(value):
    if isinstance(value, list | tuple):
        return type(value)(map(wrap, value))
    return ndarray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


def check_call(theirs, args, options):
    """That CuPy's own function would take these arguments, as far as it lets that be seen."""
    if isinstance(theirs, real.ufunc):
        assert options.keys() <= {"out", "dtype"}, f"cupy.{theirs.__name__} takes no {set(options)}"
        assert not any(isinstance(value, list | tuple) for value in args), f"cupy.{theirs.__name__} takes no lists"
        return
    try:
        signature = inspect.signature(theirs)
    except (TypeError, ValueError):
        declared = theirs.__doc__.strip().splitlines()[0]
        assert all(name in declared for name in options), f"{declared} takes no {set(options)}"
    else:
        signature.bind(*args, **options)


def computed(function, *args, **options):
    """By NumPy."""
    counts["operations"] += 1
    return wrap(recording.run(function, unwrap(args), {name: unwrap(value) for name, value in options.items()}))


def outside_a_graph(what):
    assert not recording.current, f"a graph cannot hold {what}"


def on_device(ours, theirs):
    def call(*args, **options):
        check_call(theirs, args, options)
        return computed(ours, *args, **options)

    return call


class ndarray:  # CuPy's name
    __slots__ = ("host",)
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, host):
        self.host = host

    def __array__(self, *_, **__):
        raise TypeError("implicit conversion of a device array to NumPy")

    def __array_function__(self, function, *_):
        raise TypeError(f"numpy.{function.__name__} was given a device array")

    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        theirs, ours = getattr(real.ndarray, name), getattr(self.host, name)
        if name in ("tolist", "tobytes", "data", "flat"):
            raise TypeError(f"{name} would bring a device array to the host unseen")
        if callable(ours):
            return lambda *args, **options: on_device(getattr(np.ndarray, name), theirs)(self, *args, **options)
        return wrap(ours)

    def item(self):
        assert self.host.size == 1
        outside_a_graph("a wait")
        counts["scalars out"] += 1
        return self.host.item()

    def __float__(self):
        assert self.host.ndim == 0
        return float(self.item())

    def __int__(self):
        assert self.host.ndim == 0
        return int(self.item())

    def __bool__(self):
        return bool(self.item())

    def __len__(self):
        return len(self.host)

    def __iter__(self):
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index):
        return computed(operator.getitem, self, index)

    def __setitem__(self, index, value):
        computed(operator.setitem, self, index, value)


def _operator(function, reflected=False):
    def method(self, *others):
        if any(not isinstance(other, ndarray | np.ndarray | np.generic | int | float | complex) for other in others):
            return NotImplemented
        return computed(function, *(self, *others)[:: -1 if reflected else 1])

    return method


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul", "and", "or"):
    setattr(ndarray, f"__{_name}__", _operator(getattr(operator, f"__{_name}__")))
    setattr(ndarray, f"__r{_name}__", _operator(getattr(operator, f"__{_name}__"), reflected=True))
    setattr(ndarray, f"__i{_name}__", _operator(getattr(operator, f"__i{_name}__")))
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"):
    setattr(ndarray, f"__{_name}__", _operator(getattr(operator, f"__{_name}__")))
