"""Functions of many small launches, which a GPU records once as a CUDA graph and then replays in one launch."""

import itertools
from collections.abc import Callable, Hashable, Iterator
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from gpumva.backends.backend import Backend
from gpumva.backends.base import Graph
from gpumva.core import Array
from gpumva.runtime.logs import logger

log = logger(__name__)

_Function = TypeVar("_Function", bound=Callable)
_MOST_GRAPHS = 64


class _Slot(NamedTuple):
    """What takes the place of a device array in the key of a graph."""

    shape: tuple[int, ...]
    dtype: np.dtype


def _is_on_device(value: Any) -> bool:
    return hasattr(value, "dtype") and not isinstance(value, np.ndarray | np.generic | _Slot)


def _mapped(change: Callable[[Array], Any], value: Any) -> Any:
    """With each device array changed, within any tuples."""
    if isinstance(value, tuple):
        parts = [_mapped(change, each) for each in value]
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    return change(value) if _is_on_device(value) else value


def _arrays(value: Any) -> Iterator[Array]:
    if isinstance(value, tuple):
        for each in value:
            yield from _arrays(each)
    elif _is_on_device(value):
        yield value


def _copied(value: Any) -> Any:
    return _mapped(lambda array: array.copy(), value)


class Recording(NamedTuple):
    """A graph, with the arrays that it reads and writes."""

    graph: Graph
    arguments: tuple
    results: Any

    @property
    def size(self) -> int:
        return self.graph.size + sum(array.nbytes for array in _arrays(self.arguments))

    def replay(self, arguments: tuple) -> Any:
        for own, given in zip(_arrays(self.arguments), _arrays(arguments), strict=True):
            own[...] = given
        self.graph.launch()
        return _copied(self.results)


def _first_call(backend: Backend, function: Callable, arguments: tuple) -> tuple[Any, Recording | None]:
    """The plain call comes first. It fills every cache, and gives the results that the graph must repeat."""
    own, results = _copied(arguments), []
    expected = _copied(function(*own))
    graph = backend.record(function.__qualname__, lambda: results.append(function(*own)))
    if graph is None:
        return expected, None
    graph.launch()
    pairs = zip(_arrays(expected), _arrays(results[0]), strict=True)
    if int(sum(((a != b) & (a == a)).sum() for a, b in pairs)):
        log.info("%s is launched call by call, since its graph gave other results", function.__qualname__)
        return expected, None
    return expected, Recording(graph, own, results[0])


def replayed(function: _Function) -> _Function:
    """On a GPU, `function` becomes a graph for each set of shapes and of other arguments. Elsewhere it is unchanged.

    Its first argument is a back end, or has one as `backend`. The others are device arrays, tuples of them, or hashable
    values. It returns device arrays, or tuples of them. It must not wait for the device, copy from the host, or call
    cuBLAS or cuSPARSE. Any other array that it reads must belong to an argument, and never be replaced.
    """

    @wraps(function)
    def call(*arguments: Any) -> Any:
        backend = getattr(arguments[0], "backend", arguments[0])
        if not backend.records:
            return function(*arguments)
        key: Hashable = function, _mapped(lambda array: _Slot(array.shape, array.dtype), arguments)
        if recording := backend.graphs.get(key):
            return recording.replay(arguments)
        if key in backend.graphs or len(backend.graphs) >= _MOST_GRAPHS:
            return function(*arguments)
        results, backend.graphs[key] = _first_call(backend, function, arguments)
        return results

    return cast(_Function, call)


def recorded(
    backend: Backend, function: Callable[[Array], Array], shape: tuple[int, ...], plain_calls: int = 0
) -> Callable[[Array], Array]:
    """As `replayed`, for a short-lived function of one real array. After its `plain_calls`, it must fill no cache."""
    if not backend.records:
        return function
    # Unlike those of `replayed`, this graph is not compared with a plain call.
    calls, recording = itertools.count(), None

    def call(values: Array) -> Array:
        nonlocal recording
        if next(calls) == plain_calls:
            own, results = backend.xp.empty(shape, backend.real), []
            if graph := backend.record(function.__qualname__, lambda: results.append(function(own))):
                recording = Recording(graph, (own,), results[0])
        return recording.replay((values,)) if recording else function(values)

    return call
